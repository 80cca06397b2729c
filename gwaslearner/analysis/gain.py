"""From scores to the gain of each transfer method over itself without the source, and to a verdict."""

import numpy as np
import pandas as pd

from gwaslearner.analysis.genome_blocks import margin_of_error, mean_and_influence
from gwaslearner.analysis.scores import Scores
from gwaslearner.model.arrays import Array
from gwaslearner.results import Reason

# Below the first p-value a source counts as related to the target, and above the second as unrelated.
_RELATED, _UNRELATED = 0.01, 0.05
_NEGLIGIBLE, _LARGE = 0.01, 0.1


def error_table(scores: Scores) -> pd.DataFrame:
    """Return method, mse and its 95% interval. An unbiased estimate can be negative, and is then given as 0."""
    rows, unsure = [], _unsure(scores)[0]
    for name, sums in scores.errors.items():
        mse, influence = mean_and_influence(sums[:, :1], scores.cells[:, :1])
        ends = mse + np.array([0, -1, 1]) * margin_of_error(influence) - [0, unsure, 0]
        rows.append((name, *ends.clip(min=0)))
    return pd.DataFrame(rows, columns=["method", "mse", "mse_low", "mse_high"])


def gain_table(scores: Scores, phenotypes: pd.Index, allowance: float) -> pd.DataFrame:
    """Return the fall in each transfer method's error, with a 95% interval, as a share of that without the source.

    The blocks do not show how much two fits differ by the luck of their tuning. `allowance` is the share added for it.
    """
    tables, unsure = [], _unsure(scores)
    for method, candidates in scores.controls.items():
        # A fit that does worse than zero is no control.
        control = min([*candidates, scores.errors["zero"]], key=lambda sums: sums[:, 0].sum())
        without, base = mean_and_influence(control, scores.cells)
        saved, change = mean_and_influence(control - scores.errors[method], scores.cells)
        gain, low, high = _ratio(saved, without, change, base, allowance)
        _, lower, higher = _ratio(saved, without - unsure, change, base, allowance)
        low, high = np.where(low > 0, low, np.minimum(low, lower)), np.where(high < 0, high, np.maximum(high, higher))
        errors = {"mse": (without - saved).clip(min=0), "mse_without_source": without.clip(min=0)}
        shares = {"gain": gain, "gain_low": low, "gain_high": high}
        tables.append(pd.DataFrame({"method": method, "phenotype": [None, *phenotypes], **errors, **shares}))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _unsure(scores: Scores) -> Array:
    """Return how much lower the errors of a method that shrinks would be, if all that may be noise were."""
    return mean_and_influence(scores.unsure + 0 * scores.cells, scores.cells)[0]


def _ratio(saved: Array, without: Array, change: Array, base: Array, allowance: float) -> tuple[Array, Array, Array]:
    """Return saved / without and Fieller's interval, which excludes zero exactly when that of `saved` does.

    `change` and `base` are the blocks' influences on the two. Where the error without the source cannot be told from
    zero, the interval is open on one side or both. It then ends at 1, and at -1 or below.
    """
    squares = np.square(change).sum(axis=0)
    t2 = np.square(margin_of_error(change)) / np.maximum(squares, 1e-300)
    doubt, without = np.square(base).sum(axis=0), without.clip(min=0)
    # A share g is inside the interval where a g^2 - 2 b g + c <= 0.
    a, b = without**2 - t2 * doubt, saved * without - t2 * (change * base).sum(axis=0)
    c = saved**2 - t2 * squares - np.square(allowance * without)
    share = saved / np.maximum.reduce([without, np.sqrt(doubt), np.full_like(saved, 1e-150)])
    gain = share.clip(max=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        root = np.sqrt((b * b - a * c).clip(min=0))
        low = np.select([(c > 0) & (saved > 0), a > 0], [c / (b + root), (b - root) / a], np.minimum(2 * gain, -1))
        high = np.select([(c > 0) & (saved < 0), a > 0], [c / (b - root), (b + root) / a], 1.0)
    # An error that is estimated below zero gives a share above 1. The interval shrinks with it, and keeps its width.
    low = np.where(low > 0, low / share.clip(min=1), low)
    return gain, np.minimum(low, gain), np.clip(high, gain, 1)


def worse_than(baseline: str, scores: Scores) -> list[str]:
    """Name the transfer methods whose error is clearly above a baseline's."""
    names = []
    for name in scores.controls if baseline in scores.errors else ():
        excess, influence = mean_and_influence(scores.errors[name] - scores.errors[baseline], scores.cells)
        if excess[0] > margin_of_error(influence)[0]:
            names.append(name)
    return names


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
