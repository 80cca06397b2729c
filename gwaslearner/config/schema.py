"""Every key of an analysis config. Once loaded, paths are absolute."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from gwaslearner.config.values import (
    Count,
    File,
    Flag,
    Key,
    NonNegative,
    Numeric,
    Positive,
    Section,
    Switch,
    Text,
    Whole,
)

BUILD_NAMES = {"hg19": "GRCh37", "grch37": "GRCh37", "hg38": "GRCh38", "grch38": "GRCh38"}


def _spell_build(name: Any) -> Any:
    return BUILD_NAMES.get(str(name).lower(), name)


Build = Annotated[Literal["GRCh37", "GRCh38"], BeforeValidator(_spell_build)]
Method = Literal["learner", "dlearner", "target_svd", "source_svd", "empirical_bayes"]
Penalty = NonNegative | Annotated[list[NonNegative], Field(min_length=1)]
Share = Annotated[float, Field(gt=0, le=1), Numeric]
Several = Annotated[int, Field(ge=2), Numeric]
Conflicts = Iterator[tuple[Key, str]]


class Cohort(Section):
    """One study's summary statistics, a file for each phenotype."""

    name: Text
    """Names the cohort in tables and messages."""
    files: File | Annotated[dict[Text, File], Field(min_length=1)]
    """A pattern that holds {phenotype}, or a mapping from phenotype to file."""
    layout: Text | None = None
    """Forces a layout in place of detection."""
    columns: dict[Text, Text] = {}
    """The file's column for each field that detection cannot know, such as {beta: lnor}."""
    exclude: dict[Text, str | list[str]] = {}
    """Drops the rows where a column holds this value, or one of these."""
    build: Build | None = None
    """The files' genome build, where it is not that of the analysis."""
    chain: File | None = None
    """A UCSC chain file from the files' build to that of the analysis."""
    population: Text | None = None
    """The study to read from a file that holds several, such as EUR in Pan-UKB."""
    trait: Text | dict[Text, Text] | None = None
    """The trait to read from a file that holds several (GWAS-VCF), or a mapping from phenotype to trait."""

    def conflicts(self) -> Conflicts:
        if isinstance(self.files, Path) and "{phenotype}" not in str(self.files) and not isinstance(self.trait, dict):
            yield (
                ("files",),
                "holds no {phenotype}. Add it, or map phenotypes to files, as in {T2D: t2d.tsv.gz}",
            )


class Population(Section):
    """A population's summary statistics, or its ready matrix."""

    name: Text
    """Names the population in tables and figures."""
    cohorts: list[Cohort] = []
    """Summary statistics, meta-analysed where there are several cohorts."""
    matrix: File | None = None
    """A labelled variants x phenotypes table (TSV, CSV or Parquet), in place of cohorts."""
    noise_cov: File | None = None
    """A labelled phenotypes x phenotypes covariance of one variant's noise, in place of the estimate."""
    samples: File | None = None
    """This population's samples in the reference panel, for its MAF."""

    def conflicts(self) -> Conflicts:
        if self.cohorts and self.matrix:
            yield ("matrix",), "stands in place of cohorts. Keep one of the two"
        if not self.cohorts and not self.matrix:
            yield ("cohorts",), "the population has no data. Give it cohorts or a matrix"
        for name in _repeated(cohort.name for cohort in self.cohorts):
            yield ("cohorts",), f"two cohorts are named {name}. Give each its own name"


class Reference(Section):
    """A genotype panel on the build of the analysis."""

    genotypes: File
    """A PLINK bed or pgen prefix; with {chrom}, one per chromosome."""


class Screen(Section):
    """The Wald test that a variant must pass, on each population's meta-analysed statistics."""

    p: Share = 0.001
    """A variant needs a Wald p below this for some phenotype."""
    se: Positive = 0.2
    """The same cell needs a standard error below this."""
    require: Literal["both", "either"] = "both"
    """Whether the target and a source must both pass, or one of them."""


class Prune(Section):
    """LD pruning, as by PLINK 1.9's --indep-pairwise."""

    window: Several = 50
    """The variants in a window."""
    step: Count = 5
    """The variants by which the window moves."""
    r2: Annotated[float, Field(ge=0, le=1), Numeric] = 0.1
    """The largest squared correlation between two variants that both stay."""
    samples: File | None = None
    """The panel samples in which LD is measured; all of them by default."""
    list: File | None = None
    """A .prune.in file of the variants to keep, in place of built-in pruning."""

    def conflicts(self) -> Conflicts:
        if self.step > self.window:
            yield ("step",), f"{self.step} would skip variants. Write at most the window, {self.window}"


class Variants(Section):
    """Which variants enter the matrices."""

    screen: Annotated[Screen | Literal[False], Switch] = Screen()
    """Keeps the variants with some signal; false keeps all."""
    min_maf: Annotated[float, Field(ge=0, le=0.5), Numeric] = 0.005
    """The minor allele frequency that a variant needs in every population."""
    exclude_mhc: Flag = True
    """Drops the variants of the major histocompatibility complex."""
    mhc: tuple[Whole, Whole] = (25_000_000, 34_000_000)
    """The MHC's first and last base on chromosome 6."""
    prune: Annotated[Prune | Literal[False], Switch] = Prune()
    """Drops variants in LD with another; false keeps all."""
    max_missing: Annotated[float, Field(ge=0, le=1), Numeric] = 0.1
    """The largest share of a variant's cells that may be missing, in any population."""
    palindromic: Literal["infer", "keep", "drop"] = "infer"
    """A/T and C/G SNPs: `infer` keeps them where a file's other SNPs show its strand."""
    chromosome_x: Flag = False
    """Reads chromosome X as well as the autosomes."""

    def conflicts(self) -> Conflicts:
        if self.mhc[0] >= self.mhc[1]:
            yield ("mhc",), "ends before it starts. Write [first base, last base]"


class Model(Section):
    """The estimators and their tuning."""

    rank: Count | Literal["auto", "target"] = "auto"
    """The rank of the target's fits; `auto` is ScreeNOT on the source, and `target` on the target."""
    source_rank: Count | Literal["auto"] | None = None
    """The rank of the sources' latent spaces, where it differs from `rank`."""
    max_rank: Count | None = None
    """ScreeNOT's upper bound; a third of the shorter side by default."""
    methods: Annotated[list[Method], Field(min_length=1)] | None = None
    """The estimators to fit; by default all, with empirical_bayes where the noise covariance is known."""
    lambda1: Penalty | None = None
    """The penalty on leaving the source's latent spaces. A number fixes it and a list is its grid."""
    lambda1_phenotypes: Penalty | Literal["auto", "same"] | None = None
    """The phenotype space's penalty, which leaves `lambda1` to the variants; `same` ties the two. By default
    it is tuned apart (`auto`) where thinning or an external sample picks `lambda1` from the default grid."""
    lambda2: Penalty | None = None
    """The penalty that balances the two factors. A number fixes it and a list is its grid."""
    tuning: Literal["entries", "thinning", "external"] | None = None
    """By default `external` if given, `thinning` if the noise covariance is known, else `entries`."""
    folds: Several = 4
    """The folds of entry-wise cross-validation."""
    external: File | None = None
    """A labelled matrix from an independent sample of the target population."""
    solver: Literal["auto", "alternating", "simultaneous"] = "auto"
    """`auto` needs no step size, `alternating` is the paper's Algorithm 1, `simultaneous` its packages'."""
    step_size: Positive | None = None
    """The step of the `alternating` and `simultaneous` solvers."""
    max_iter: Count | None = None
    """The most iterations that a solver may take."""
    source_weights: Literal["equal", "similarity"] | list[NonNegative] = "equal"
    """How several sources are weighted: equally, by their likeness to the target, or by a number each."""
    whiten: Flag = False
    """Selects the rank and fits in coordinates where the noise is white."""
    resamples: Whole = 100
    """Resamples of the variants behind LEARNER's stability; 0 for none."""
    false_sign_rate: Annotated[float, Field(gt=0, le=0.5), Numeric] = 0.05
    """The largest local false sign rate in the table of associations that transfer supports."""

    def needing_noise_cov(self) -> list[str]:
        """Name the settings that cannot work without the target's noise covariance."""
        needs = {
            "model.whiten": self.whiten,
            "model.tuning: thinning": self.tuning == "thinning",
            "empirical_bayes in model.methods": "empirical_bayes" in (self.methods or ()),
        }
        return [setting for setting, needed in needs.items() if needed]

    def conflicts(self) -> Conflicts:
        if self.tuning == "external" and not self.external:
            yield ("tuning",), "needs a matrix to tune on. Set model.external"
        if self.step_size and self.solver == "auto":
            yield ("step_size",), "the auto solver takes none. Remove it, or set model.solver to alternating"
        for method in _repeated(self.methods or ()):
            yield ("methods",), f"lists {method} twice. Keep one"
        if isinstance(self.source_weights, list) and not any(self.source_weights):
            yield ("source_weights",), "gives no source any weight. Make one of them positive"


class Evaluation(Section):
    """The comparison of the methods."""

    folds: Several = 5
    """The folds of held-out cells."""
    downsample: list[Annotated[float, Field(gt=0, lt=1), Numeric]] = [0.5]
    """Each c mimics a cohort c^2 the size. Needs the noise covariance."""


class Genes(Section):
    """Genes, for their contribution scores."""

    file: File
    """BED or GTF, on the build of the analysis."""
    flank: Whole = 0
    """Bases added to each end of a gene."""


class Report(Section):
    """The tables, the figures and report.html."""

    title: Text | None = None
    """The report's heading."""
    top: Count = 4
    """Phenotypes listed for each factor."""
    top_variants: Count = 10
    """Variants listed for each factor."""
    factor_names: dict[str, list[str]] = {}
    """Names in factor order, under a method (`learner`) or its rotation (`learner_varimax`)."""
    formats: list[Literal["png", "pdf"]] = ["png", "pdf"]
    """The file formats of the figures."""
    tsv: Flag = False
    """Also writes the matrices and estimates as TSV."""

    def conflicts(self) -> Conflicts:
        for name in self.factor_names:
            if name.removesuffix("_varimax") not in get_args(Method):
                methods = ", ".join(get_args(Method))
                yield ("factor_names", name), f"no such method. Write one of {methods}, or add _varimax to it"


class Compute(Section):
    """Where the work is done. These keys change no result."""

    workers: Count | None = None
    """Tasks at a time on this machine; its cores by default."""
    scheduler: Text | None = None
    """A Dask scheduler's address, such as tcp://127.0.0.1:8786."""
    cache: File | None = None
    """Where parsed files are kept; `cache` in the run folder by default."""


class Config(Section):
    """A gwaslearner analysis. Paths are relative to this file."""

    output: File | None = None
    """The run folder; by default `reports/NAME` beside a config called NAME.yaml."""
    build: Build = "GRCh37"
    """The genome build of the analysis. A cohort on another build needs a chain."""
    seed: Whole = 0
    """Seeds every random choice: folds, thinning and resamples."""
    phenotypes: File | None = None
    """A table of id, name and icd10 or category, which selects, labels and orders the phenotypes."""
    reference: Reference | None = None
    """A genotype panel for MAF and LD. Without it, MAF comes from the files' own frequencies."""
    target: Population
    """The population whose associations are estimated."""
    sources: Annotated[list[Population], Field(min_length=1)]
    """The populations that lend their latent spaces."""
    variants: Variants = Variants()
    """Which variants enter the matrices. The defaults are the paper's."""
    scale: Literal["z", "maf", "beta"] = "z"
    """What a cell holds: beta/SE, beta * sqrt(MAF(1 - MAF)), or beta."""
    missing: Literal["model", "zero"] = "model"
    """Whether missing cells are left out of the fits, or set to zero as in the paper."""
    model: Model = Model()
    """The rank, the methods and the penalties."""
    evaluation: Annotated[Evaluation | Literal[False], Switch] = Evaluation()
    """Compares the methods on held-out cells; false skips it."""
    genes: Genes | None = None
    """Adds gene contribution scores."""
    report: Report = Report()
    """What the report shows, and in which formats."""
    compute: Compute = Compute()
    """Workers, a cluster and the cache."""

    def conflicts(self) -> Conflicts:
        populations: dict[Key, Population] = {("target",): self.target}
        populations |= {("sources", i): source for i, source in enumerate(self.sources)}
        for name in _repeated(population.name for population in populations.values()):
            yield ("sources",), f"two populations are named {name}. Give each its own name"
        for key, population in populations.items():
            if population.samples and not self.reference:
                yield (
                    (*key, "samples"),
                    "picks samples of a panel, and there is none. Set reference.genotypes",
                )
            for i, cohort in enumerate(population.cohorts):
                place = (*key, "cohorts", i)
                if cohort.build not in (None, self.build) and not cohort.chain:
                    cause = f"the files are on {cohort.build} and the analysis on {self.build}"
                    yield (*place, "build"), f"{cause}. Set chain to a UCSC chain file between the two"
                if cohort.build in (None, self.build) and cohort.chain:
                    cause = f"the files are taken to be on {self.build} already"
                    yield (*place, "chain"), f"{cause}. Set this cohort's build, or remove the chain"
        if self.variants.prune and self.variants.prune.samples and not self.reference:
            yield ("variants", "prune", "samples"), "there is no panel to pick from. Set reference.genotypes"
        weights = self.model.source_weights
        if isinstance(weights, list) and len(weights) != len(self.sources):
            yield ("model", "source_weights"), f"give one weight for each source: {len(self.sources)} in all"


def _repeated(names: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]
