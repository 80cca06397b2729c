"""Labels that pack a variant's position and alleles, such as 1:1000:C:T, chr1:1000_C/T or chr1_1000_C_T_b38."""

import polars as pl

from gwaslearner.formats import cells

_BUILD = r"(?:b|hg|grch)(?:19|3[78])"
# R puts an X before a name that starts with a digit.
# Only a label with alleles may have a point or a comma after the chromosome, since 1.000 is a number.
_PLACE = r"(?i)^(?:chr|X)?0*([0-9]{1,2}|X|Y|MT?)(?:[:_-]([0-9]+)(?:$|[\W_]|[ACGT]+[\W_][ACGT])|\W([0-9]+)[\W_]+[ACGT])"
_ALLELE = r"[A-Z]+|<[^>]*>|\*"
_MARK = r"(?:[^\w<*]|_)"
_ALLELES = (
    rf"(?i)^(?:[A-Z0-9]+[\W_][0-9]+(?:[\W_]{_BUILD})?{_MARK}*|\[\W*)({_ALLELE}){_MARK}+({_ALLELE})"
    r"([\W_]+[ACGT]+(?:$|[\W_]))?(?:$|[\W_])"
)


def label_places(labels: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Return the text of each label's chromosome and position, or null."""
    parts = cells.apply(cells.tidy, labels).str.extract_groups(_PLACE).struct
    return parts[0], parts[1].fill_null(parts[2])


def label_alleles(labels: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Return the text of the two alleles in each label, or in each of Hail's lists such as ["C","T"].

    A third allele is joined to the second by a comma, as in a VCF.
    """
    parts = cells.apply(cells.tidy, labels).str.extract_groups(_ALLELES).struct
    return parts[0], (parts[1] + "," + parts[2]).fill_null(parts[1])


def label_build(labels: pl.Series) -> str:
    """Return the genome build that the first labels name, if they all name the same."""
    builds = cells.present(labels.head(100)).str.extract(rf"(?i)[\W_]({_BUILD})(?:$|[\W_])").drop_nulls().unique()
    return builds[0] if len(builds) == 1 else ""
