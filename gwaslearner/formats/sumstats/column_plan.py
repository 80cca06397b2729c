"""The decisions on how one table is read, made from its first rows and applied to all."""

from dataclasses import dataclass, field

from gwaslearner.formats.sumstats.layouts import EffectKind, Layout

CHROM_POS = r"(?i)^(?:chr)?0?([0-9]{1,2}|X|Y|MT?)[:_-]([0-9]+)(?:$|[:_\[-])"
ADDITIVE = ("ADD", "ADD-CONDTL")


@dataclass
class ColumnPlan:
    """How to turn a table's columns, given by index, into fields."""

    layout: Layout
    columns: dict[str, int] = field(default_factory=dict)
    pair: tuple[int, ...] = ()
    """Two columns of alleles, of which the one that is not the effect allele is the other allele."""
    marker: int | None = None
    """A column of chrom:pos labels, in a file with no positions of its own."""
    frequencies: list[int] = field(default_factory=list)
    """Frequencies of one allele, of which the first that a row has is taken."""
    frequency_of: int | None = None
    """The column of that allele, unless it is the effect allele."""
    se_from: list[str] = field(default_factory=list)
    """What SE is recovered from, in order of preference, where the file has none."""
    ln_p: bool = False
    log_interval: bool = False
    exclude: dict[int, list[str]] = field(default_factory=dict)
    failed: dict[int, list[str]] = field(default_factory=dict)
    kind: EffectKind = "unknown"
    notes: list[str] = field(default_factory=list)

    def has(self, *fields: str) -> bool:
        """Tell whether the file has any of these fields."""
        return any(name in self.columns for name in fields)

    @property
    def effect(self) -> str:
        """The field that gives the effect."""
        return next(name for name in ("beta", "odds_ratio", "z") if self.has(name))
