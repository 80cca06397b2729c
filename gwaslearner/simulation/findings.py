"""The paper's findings and this project's aims, each checked scenario by scenario against a study's results."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from gwaslearner.simulation.scenarios import SCENARIO_KEYS

# The paper's d_U and d_V, by variants, phenotypes, rank and similarity.
_DISTANCES = {
    (5000, 50, 4, "moderate"): (0.40, 0.42),
    (5000, 50, 8, "moderate"): (0.57, 0.54),
    (500, 500, 4, "moderate"): (0.40, 0.41),
    (500, 500, 8, "moderate"): (0.57, 0.57),
    (5000, 50, 4, "low"): (0.78, 0.83),
    (5000, 50, 8, "low"): (1.11, 1.05),
    (500, 500, 4, "low"): (0.78, 0.80),
    (500, 500, 8, "low"): (1.10, 1.10),
}


class Check(NamedTuple):
    """A claim that `values`, one for each scenario that it covers, lie between `low` and `high`."""

    finding: str
    values: pd.Series
    low: float = 0.0
    high: float = float("inf")


def check_findings(summary: pd.DataFrame) -> pd.DataFrame:
    """Return source, finding, measured, holds and exceptions, for the claims on which the study has scenarios."""
    methods = [
        "target_svd",
        "dlearner",
        "published",
        "learner",
        "learner_entries",
        "learner_one_penalty",
        "empirical_bayes",
    ]
    columns = pd.MultiIndex.from_product([["error", "mse", "lowest_rank", "highest_rank", "d_u", "d_v"], methods])
    table = summary.set_index([*SCENARIO_KEYS, "method"]).unstack("method").reindex(columns=columns)
    rows = []
    for source, checks in (("paper", _paper(table)), ("project", _project(table)), ("limits", _limits(table))):
        for finding, values, low, high in checks:
            if len(values := values.dropna()):
                failed = values[~values.between(low, high)]
                least, most = (f"{value:.3g}" for value in (values.min(), values.max()))
                holds = f"in {len(values) - len(failed)} of {len(values)}" if len(failed) else f"in all {len(values)}"
                if len(values) == 1:
                    holds, failed = "no" if len(failed) else "yes", failed.iloc[:0]
                exceptions = [f"{_describe(failed.index.names, key)}: {value:.3g}" for key, value in failed.items()]
                rows.append((source, finding, least if least == most else f"{least} to {most}", holds, exceptions))
    return pd.DataFrame(rows, columns=["source", "finding", "measured", "holds", "exceptions"])


INDEPENDENT = "correlation == 0 and overlap == 0 and not external"
CORRELATED = "correlation > 0 and overlap == 0 and not external"
EXTERNAL = "correlation > 0 and overlap == 0 and external"
_NAMES = {"published": "LEARNER", "dlearner": "D-LEARNER", "target_svd": "the target SVD"}
_DEFAULTS = {
    "learner": "The default",
    "learner_one_penalty": "The default with one lambda1",
    "learner_entries": "The default without noise_cov",
}
_VERBS = {
    "beats": (0.0, 1.0),
    "often beats": (0.0, 1.0),
    "gains up to 20% on": (0.8, 1.0),
    "is within 10% of": (0.9, 1.1),
    "loses to": (1.0, float("inf")),
}
_BOTH_WIN = [("published", "beats", "target_svd"), ("dlearner", "beats", "target_svd")]
_COMPARISONS = [
    ("High similarity", INDEPENDENT, ["high"], [*_BOTH_WIN, ("published", "is within 10% of", "dlearner")]),
    ("Moderate similarity", INDEPENDENT, ["moderate"], _BOTH_WIN),
    (
        "Low similarity",
        INDEPENDENT,
        ["low"],
        [("published", "gains up to 20% on", "target_svd"), ("dlearner", "loses to", "target_svd")],
    ),
    ("Correlated noise, high similarity", CORRELATED, ["high"], [*_BOTH_WIN, ("dlearner", "beats", "published")]),
    (
        "Correlated noise, moderate or low similarity",
        CORRELATED,
        ["moderate", "low"],
        [(method, "often beats", other) for method, _, other in _BOTH_WIN],
    ),
]


def _rows(table: pd.DataFrame, where: str, *similarities: str) -> pd.DataFrame:
    scenarios = table.index.to_frame()
    chosen = scenarios.eval(where)
    return table[chosen & scenarios["similarity"].isin(similarities) if similarities else chosen]


def _ratio(rows: pd.DataFrame, method: str, other: str, measure: str = "error") -> pd.Series:
    return rows[measure, method] / rows[measure, other]


def _paper(table: pd.DataFrame) -> Iterator[Check]:
    """LEARNER here is the published protocol, and every ratio is one of mean Frobenius errors."""
    independent, correlated, external = (_rows(table, where) for where in (INDEPENDENT, CORRELATED, EXTERNAL))
    stated = pd.DataFrame(_DISTANCES, index=["d_u", "d_v"]).T.rename_axis(SCENARIO_KEYS[:4])
    for name, symbol in (("d_u", "d_U"), ("d_v", "d_V")):
        measured = independent[name, "dlearner"].groupby(SCENARIO_KEYS[:4]).mean()
        yield Check(f"{symbol} is as stated (ours / the paper's, within 10%)", measured / stated[name], 0.9, 1.1)
    for rows, noise, extra in ((independent, "independent", 0), (correlated, "correlated", 1)):
        due = rows.index.get_level_values("rank") + extra
        off = (rows["highest_rank", "published"] - due).abs() + (rows["lowest_rank", "published"] - due).abs()
        finding = f"With {noise} noise, ScreeNOT always picks the true rank{' plus one' * extra} (ranks off)"
        yield Check(finding, off, high=0)

    for setting, where, similarities, claims in _COMPARISONS:
        rows = _rows(table, where, *similarities)
        for method, verb, other in claims:
            finding = f"{setting}: {_NAMES[method]} {verb} {_NAMES[other]}"
            yield Check(finding, _ratio(rows, method, other), *_VERBS[verb])
    best = external["error"][["target_svd", "dlearner"]].min(axis=1)
    yield Check(
        "External tuning: LEARNER is within 5% of the better benchmark",
        external["error", "published"] / best,
        high=1.05,
    )
    errors = independent["error", "published"]
    yield Check(
        "LEARNER's error falls with the source's noise (least / most noisy)", _ends(errors, "noise_ratio"), high=1
    )
    yield Check("LEARNER's error grows with the rank (highest / lowest rank)", _ends(errors, "rank"), low=1)


def _project(table: pd.DataFrame) -> Iterator[Check]:
    independent = _rows(table, INDEPENDENT)
    unlike = _rows(table, INDEPENDENT, "moderate", "low")
    for method, name in _DEFAULTS.items():
        yield Check(
            f"{name} is at most 1.02 x the published protocol", _ratio(independent, method, "published"), high=1.02
        )
        average = pd.Series(
            [_ratio(unlike, method, "published").mean()], pd.Index(["moderate and low"], name="similarity")
        )
        yield Check(f"{name} is on average at most 0.92 x it at moderate and low similarity", average, high=0.92)
    yield Check(
        "With external tuning the default is at most 1.05 x D-LEARNER",
        _ratio(_rows(table, EXTERNAL), "learner", "dlearner"),
        high=1.05,
    )
    for setting, rows, bound in (
        ("at high similarity", _rows(table, INDEPENDENT, "high"), 1.2),
        ("at low similarity with overlap", _rows(table, "overlap > 0 and correlation == 0", "low"), 0.7),
    ):
        finding = f"Empirical Bayes's MSE is at most {bound} x the default's {setting}"
        yield Check(finding, _ratio(rows, "empirical_bayes", "learner", "mse"), high=bound)


def _limits(table: pd.DataFrame) -> Iterator[Check]:
    """Tuning on the target alone takes noise that variants share for signal. These measure what that costs."""
    correlated = _rows(table, CORRELATED)
    for method, name in _DEFAULTS.items():
        yield Check(f"{name} beats the target SVD", _ratio(correlated, method, "target_svd"), high=1)
    yield Check("The default beats D-LEARNER", _ratio(correlated, "learner", "dlearner"), high=1)


def _ends(errors: pd.Series, key: str) -> pd.Series:
    """Return the error at the highest value of `key` over that at its lowest, all else being equal."""
    wide = errors.unstack(key).sort_index(axis=1)
    return wide.iloc[:, -1] / wide.iloc[:, 0] if wide.shape[1] > 1 else errors.iloc[:0]


def _describe(names: list[str], key: object) -> str:
    values = dict(zip(names, key if isinstance(key, tuple) else (key,), strict=True))
    values.pop("external", None)
    shape = [f"{values.pop('variants')} x {values.pop('phenotypes')}"] if "variants" in values else []
    return ", ".join(shape + [f"{name.replace('_', ' ')} {value}" for name, value in values.items() if value])
