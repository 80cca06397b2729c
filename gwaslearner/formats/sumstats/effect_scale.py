"""The scale of a file's effects, as its layout and its standard errors show it."""

from typing import NamedTuple

import numpy as np
import polars as pl

from gwaslearner.formats.sumstats.layouts import EffectKind

_LEAST_LOG_ODDS_SE = 0.001
"""A smaller `unit_se` of a log odds ratio would take over two million cases and as many controls."""
_COMMON_SD = 0.68
"""sqrt(2pq) at the commonest variants."""


class EffectScale(NamedTuple):
    kind: EffectKind
    unit_se: float | None
    """The typical SE * sqrt(2pq), which is the same for common and rare variants."""
    n: float | None

    @classmethod
    def of(cls, rows: pl.DataFrame, kind: EffectKind) -> "EffectScale":
        se, maf, n = (rows[name].to_numpy() for name in ("se", "maf", "n"))
        if np.isnan(se).all():
            return cls(kind, None, None)
        scaled = (se * np.sqrt(2 * maf * (1 - maf)))[maf > 0.01]
        unit_se = np.median(scaled) if len(scaled) >= 5 else _COMMON_SD * np.quantile(se, 0.1)
        return cls(kind, float(unit_se), float(np.median(n[n > 0])) if (n > 0).any() else None)

    @property
    def trait_sd(self) -> float | None:
        """The trait's SD that the SEs imply: at most 0.5 for a linear model of a disease, at least 2 for log odds."""
        return self.unit_se * float(np.sqrt(self.n)) if self.unit_se and self.n else None

    def is_finer_than(self, other: "EffectScale") -> bool:
        """Tell whether these effects are on a smaller scale than another file's, beyond what sample size explains."""
        if (self.kind, other.kind) == ("linear", "log_odds"):
            return True
        if not self.unit_se or not other.unit_se or (ratio := other.unit_se / self.unit_se) < 2:
            return False
        if self.trait_sd and other.trait_sd:
            return self.trait_sd < 1.5 and other.trait_sd > 3.5 * self.trait_sd
        if self.trait_sd and self.trait_sd < 0.6 and other.kind == "log_odds":
            return True
        if self.unit_se < _LEAST_LOG_ODDS_SE:
            return ratio > 4 or other.kind == "log_odds"
        # A twentyfold SE takes a cohort 400 times smaller.
        return ratio > 20 and self.kind != "log_odds"
