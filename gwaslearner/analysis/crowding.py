"""Whether the variants, or a factor, crowd into one locus."""

import numpy as np
import pandas as pd

from gwaslearner.analysis.genome_blocks import locus_starts
from gwaslearner.errors import warn
from gwaslearner.model.fit import Fit
from gwaslearner.runtime.messages import listing


def _name(variants: pd.DataFrame, starts: np.ndarray, locus: int) -> str:
    rows = variants.iloc[starts[locus] : [*starts, len(variants)][locus + 1]]
    first, last = (f"{pos / 1e6:.1f}" for pos in rows["pos"].iloc[[0, -1]])
    span = first if first == last else f"{first}\N{EN DASH}{last}"
    return f"chr{rows['chrom'].iloc[0]}:{span} Mb"


def fullest_locus(variants: pd.DataFrame) -> tuple[str | None, int]:
    """Return the locus with most variants, and their number; None and 0 where no two variants share one."""
    starts = locus_starts(variants)
    counts = np.diff([*starts, len(variants)])
    if counts.max(initial=0) < 2:
        return None, 0
    return _name(variants, starts, int(counts.argmax())), int(counts.max())


def check_factor_loci(variants: pd.DataFrame, fit: Fit, *, pruned: bool) -> None:
    """Warn of the factors that have over half of their variant scores in a locus with under half of the variants."""
    starts = locus_starts(variants)
    counts, shares = np.diff([*starts, len(variants)]), np.add.reduceat(np.asarray(fit.factors.variant_scores), starts)
    carried = [
        f"factor {factor + 1} ({shares[locus, factor]:.0%} from {counts[locus]:,} variants at "
        f"{_name(variants, starts, locus)})"
        for factor, locus in enumerate(shares.argmax(axis=0))
        if shares[locus, factor] > 0.5 and 1 < counts[locus] < len(variants) / 2
    ]
    if carried:
        mend = "" if pruned else " Prune the variants for LD with variants.prune."
        warn(
            f"One locus carries most of unrotated {listing(carried, 4, last=' and ')}. Such a factor describes that "
            f"locus, and not a pattern across the genome.{mend}"
        )
