"""The config's keys for the populations' data and for the choice of variants."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from gwaslearner.config.values import (
    Conflicts,
    Count,
    File,
    Flag,
    Numeric,
    Positive,
    Section,
    Several,
    Share,
    Switch,
    Text,
    Whole,
    repeated,
)

BUILD_NAMES = {"hg19": "GRCh37", "grch37": "GRCh37", "hg38": "GRCh38", "grch38": "GRCh38"}


def _spell_build(name: Any) -> Any:
    return BUILD_NAMES.get(str(name).lower(), name)


Build = Annotated[Literal["GRCh37", "GRCh38"], BeforeValidator(_spell_build)]


class Cohort(Section):
    """One study's summary statistics, a file for each phenotype."""

    name: Text
    """Names the cohort in tables and messages."""
    files: File | Annotated[dict[Text, File], Field(min_length=1)]
    """A pattern that holds {phenotype}, or a mapping from phenotype to file. Either may hold {chrom}."""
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
        for name in repeated(cohort.name for cohort in self.cohorts):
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
    """LD pruning, as by PLINK 1.9's --indep-pairwise; or pruning by a list or by distance."""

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
    kb: Positive | None = None
    """Prunes by distance, which needs no panel: the strongest variant stays, and no other within this many kb."""

    def conflicts(self) -> Conflicts:
        if self.kb and (others := [name for name in ("samples", "list") if getattr(self, name)]):
            yield ("kb",), f"prunes by distance, which has no use for {others[0]}. Keep one of the two"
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
