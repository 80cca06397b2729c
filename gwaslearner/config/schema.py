"""Every key of an analysis config. Once loaded, paths are absolute."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict

Build = Literal["GRCh37", "GRCh38"]
Method = Literal["learner", "dlearner", "target_svd", "source_svd", "empirical_bayes"]
Penalty = float | list[float]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)


class Cohort(Section):
    name: str
    files: Path | dict[str, Path]
    """A pattern that holds {phenotype}, or a mapping from phenotype to file."""
    layout: str | None = None
    """Forces a layout in place of detection."""
    columns: dict[str, str] = {}
    """The file's column for each field that detection cannot know, such as {beta: lnor}."""
    exclude: dict[str, str | list[str]] = {}
    """Drops the rows where a column holds this value, or one of these."""
    build: Build | None = None
    """The files' genome build, where it is not that of the analysis."""
    chain: Path | None = None
    """A UCSC chain file from the files' build to that of the analysis."""
    population: str | None = None
    """The study to read from a file that holds several, such as EUR in Pan-UKB."""
    trait: str | dict[str, str] | None = None
    """The trait to read from a file that holds several (GWAS-VCF), or a mapping from phenotype to trait."""


class Population(Section):
    name: str
    cohorts: list[Cohort] = []
    """Summary statistics, meta-analysed where there are several cohorts."""
    matrix: Path | None = None
    """A labelled variants x phenotypes table (TSV, CSV or Parquet), in place of cohorts."""
    noise_cov: Path | None = None
    """A labelled phenotypes x phenotypes covariance of one variant's noise, in place of the estimate."""
    samples: Path | None = None
    """This population's samples in the reference panel, for its MAF."""


class Reference(Section):
    genotypes: Path
    """A PLINK bed or pgen prefix; with {chrom}, one per chromosome."""


class Screen(Section):
    p: float = 0.001
    """A variant needs a Wald p below this for some phenotype."""
    se: float = 0.2
    """The same cell needs a standard error below this."""
    require: Literal["both", "either"] = "both"
    """Whether the target and a source must both pass, or one of them."""


class Prune(Section):
    window: int = 50
    step: int = 5
    r2: float = 0.1
    samples: Path | None = None
    """The panel samples in which LD is measured; all of them by default."""
    list: Path | None = None
    """A .prune.in file of the variants to keep, in place of built-in pruning."""


class Variants(Section):
    screen: Screen | Literal[False] = Screen()
    min_maf: float = 0.005
    exclude_mhc: bool = True
    mhc: tuple[int, int] = (25_000_000, 34_000_000)
    """The MHC's first and last base on chromosome 6."""
    prune: Prune | Literal[False] = Prune()
    max_missing: float = 0.1
    """The largest share of a variant's cells that may be missing, in any population."""
    palindromic: Literal["infer", "keep", "drop"] = "infer"
    """A/T and C/G SNPs: `infer` keeps them where a file's other SNPs show its strand."""
    chromosome_x: bool = False


class Model(Section):
    rank: int | Literal["auto"] = "auto"
    """The rank of the target's fits; `auto` is ScreeNOT on the source."""
    source_rank: int | Literal["auto"] | None = None
    """The rank of the sources' latent spaces, where it differs from `rank`."""
    max_rank: int | None = None
    """ScreeNOT's upper bound; a third of the shorter side by default."""
    methods: list[Method] | None = None
    """The estimators to fit; by default all, with empirical_bayes where the noise covariance is known."""
    lambda1: Penalty | None = None
    """The penalty on leaving the source's latent spaces. A number fixes it and a list is its grid."""
    lambda1_phenotypes: Penalty | Literal["auto"] | None = None
    """A separate penalty for the phenotype space, which leaves `lambda1` to the variants."""
    lambda2: Penalty | None = None
    """The penalty that balances the two factors."""
    tuning: Literal["entries", "thinning", "external"] | None = None
    """By default `external` if given, `thinning` if the noise covariance is known, else `entries`."""
    folds: int = 4
    external: Path | None = None
    """A labelled matrix from an independent sample of the target population."""
    solver: Literal["auto", "alternating", "simultaneous"] = "auto"
    step_size: float | None = None
    max_iter: int | None = None
    source_weights: Literal["equal", "similarity"] | list[float] = "equal"
    whiten: bool = False
    """Selects the rank and fits in coordinates where the noise is white."""
    resamples: int = 100
    """Resamples of the variants behind LEARNER's stability; 0 for none."""
    false_sign_rate: float = 0.05
    """The largest local false sign rate in the table of associations that transfer supports."""


class Evaluation(Section):
    folds: int = 5
    downsample: list[float] = [0.5]
    """Each c mimics a cohort c^2 the size. Needs the noise covariance."""


class Genes(Section):
    file: Path
    """BED or GTF, on the build of the analysis."""
    flank: int = 0
    """Bases added to each end of a gene."""


class Report(Section):
    title: str | None = None
    top: int = 4
    """Phenotypes listed for each factor."""
    top_variants: int = 10
    factor_names: dict[str, list[str]] = {}
    """Names in factor order, under a method (`learner`) or its rotation (`learner_varimax`)."""
    formats: list[Literal["png", "pdf"]] = ["png", "pdf"]
    tsv: bool = False
    """Also writes the matrices and estimates as TSV."""


class Compute(Section):
    workers: int | None = None
    """Tasks at a time on this machine; its cores by default."""
    scheduler: str | None = None
    """A Dask scheduler's address, such as tcp://127.0.0.1:8786."""
    cache: Path | None = None
    """Where parsed files are kept; `cache` in the run folder by default."""


class Config(Section):
    output: Path | None = None
    build: Build = "GRCh37"
    seed: int = 0
    phenotypes: Path | None = None
    """A table of id, name and icd10 or category, which selects, labels and orders the phenotypes."""
    reference: Reference | None = None
    target: Population
    sources: list[Population]
    variants: Variants = Variants()
    scale: Literal["z", "maf", "beta"] = "z"
    missing: Literal["model", "zero"] = "model"
    model: Model = Model()
    evaluation: Evaluation | Literal[False] = Evaluation()
    genes: Genes | None = None
    report: Report = Report()
    compute: Compute = Compute()
