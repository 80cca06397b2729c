"""From scores to the gain of each transfer method over itself without the source, and to a verdict."""

import numpy as np
import pandas as pd

from gwaslearner.analysis.genome_blocks import mean_and_margin
from gwaslearner.analysis.scores import Scores
from gwaslearner.results import Reason

# Below the first p-value a source counts as related to the target, and above the second as unrelated.
_RELATED, _UNRELATED = 0.01, 0.05
_NEGLIGIBLE, _LARGE = 0.01, 0.1


def error_table(scores: Scores) -> pd.DataFrame:
    """Return method and mse. An unbiased estimate of a small error can be negative, and is then given as 0."""
    rows = [(name, max(sums[:, 0].sum() / scores.cells[:, 0].sum(), 0.0)) for name, sums in scores.errors.items()]
    return pd.DataFrame(rows, columns=["method", "mse"])


def gain_table(scores: Scores, phenotypes: pd.Index, allowance: float) -> pd.DataFrame:
    """Return the fall in each transfer method's error, with a 95% interval, as a share of that without the source.

    The blocks do not show how much two fits differ by the luck of their tuning. `allowance` is the share added for it.
    """
    tables = []
    for method, candidates in scores.controls.items():
        # A fit that does worse than zero is no control.
        control = min([*candidates, scores.errors["zero"]], key=lambda sums: sums[:, 0].sum())
        without, doubt = mean_and_margin(control, scores.cells)
        saved, margin = mean_and_margin(control - scores.errors[method], scores.cells)
        # An error that cannot be told from 0 would make any share possible.
        scale = np.maximum.reduce([without, doubt / 2, saved, np.full_like(saved, 1e-300)])
        margin = np.hypot(margin, allowance * scale)
        columns = {
            "method": method,
            "phenotype": [None, *phenotypes],
            "mse": (without - saved).clip(min=0),
            "mse_without_source": without.clip(min=0),
            "gain": saved / scale,
            "gain_low": (saved - margin) / scale,
            "gain_high": ((saved + margin) / scale).clip(max=1),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def worse_than(baseline: str, scores: Scores) -> list[str]:
    """Name the transfer methods whose error is clearly above a baseline's."""
    if baseline not in scores.errors:
        return []
    excess = {
        name: mean_and_margin(scores.errors[name] - scores.errors[baseline], scores.cells) for name in scores.controls
    }
    return [name for name, (mean, margin) in excess.items() if mean[0] > margin[0]]


def judge(
    gains: pd.DataFrame, errors: pd.DataFrame, unrelated_p: float, *, concordant: bool, allowance: float
) -> tuple[Reason, str | None]:
    """Return the reason for the verdict, and the method that it rests on.

    `concordant` is whether the interval of some source's concordance excludes zero.
    """
    if gains.empty:
        return "no_method", None
    overall = gains[gains["phenotype"].isna()].set_index("method").sort_values("mse", kind="stable")
    baseline = errors.loc[errors["method"].isin(["unshrunk", "zero"]), "mse"].min()
    # A method that does no better than the raw data, or than zero, helps no one whatever it gains on itself.
    usable = overall[overall["mse"] < baseline]
    gaining = usable[(usable["gain_low"] > 0) & (usable["gain"] >= _NEGLIGIBLE)]
    if unrelated_p > _UNRELATED and not concordant and not (usable["gain_high"] >= _LARGE).any():
        return "unrelated", None
    if len(gaining):
        return "gain" if unrelated_p <= _RELATED else "barely_related", gaining.index[0]
    if usable.empty:
        return "no_better_than_raw", overall.index[0]
    possible = usable[usable["gain_high"] >= _NEGLIGIBLE + allowance]
    return ("uncertain", possible.index[0]) if len(possible) else ("no_gain", usable.index[0])
