"""An analysis config as a whole. Once loaded, paths are absolute."""

from typing import Annotated, Literal, get_args

from pydantic import Field

from gwaslearner.config.genome_wide import Genomewide
from gwaslearner.config.inputs import Build, Population, Reference, Variants
from gwaslearner.config.modelling import EvaluationSettings, Method, Model
from gwaslearner.config.values import Conflicts, Count, File, Flag, Key, Section, Switch, Text, Whole, repeated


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
    """Seeds every random choice: folds, simulated noise and bootstrap resamples."""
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
    evaluation: Annotated[EvaluationSettings | Literal[False], Switch] = EvaluationSettings()
    """Compares the methods on held-out cells; false skips it."""
    genomewide: Annotated[Genomewide | Literal[False], Switch] = False
    """Applies empirical Bayes to every variant of the target, and finds loci."""
    genes: Genes | None = None
    """Adds gene contribution scores."""
    report: Report = Report()
    """What the report shows, and in which formats."""
    compute: Compute = Compute()
    """Workers, a cluster and the cache."""

    def conflicts(self) -> Conflicts:
        populations: dict[Key, Population] = {("target",): self.target}
        populations |= {("sources", i): source for i, source in enumerate(self.sources)}
        for name in repeated(population.name for population in populations.values()):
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
