"""The arguments of `empirical_bayes` and `predict`, checked and aligned as arrays."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gwaslearner.errors import InputError, warn
from gwaslearner.model.arrays import Array, Labels, Matrix, as_array
from gwaslearner.model.frames import (
    find_labels,
    one_each,
    only_column,
    require_unique,
    warn_if_by_position,
    warn_of_extra,
    with_labels,
)
from gwaslearner.runtime.messages import counted, listing


class Estimates(NamedTuple):
    """One population's values and SEs at the target's variants. `phenotypes` is None for a plain array."""

    name: str
    beta: Array
    se: Array | None
    phenotypes: pd.Index | None


def read_populations(
    target: Matrix, source: Any, target_se: Any, source_se: Any, column: Hashable | None = None
) -> tuple[list[Estimates], Labels]:
    """Return the target and then the sources, and the target's labels. `column` names a target that is a Series."""
    target = with_labels(target, column)
    labels = Labels(*target.axes) if isinstance(target, pd.DataFrame) else Labels()
    sources = one_each(source, only_column(target))
    errors = for_each(source_se, "source_se", len(sources), only_column(target))
    populations = [_read(target, target_se, "target", "target_se", labels.variants)]
    for number, (matrix, se) in enumerate(zip(sources, errors, strict=True)):
        suffix = f" {number + 1}" * (len(sources) > 1)
        warn_if_by_position(target, matrix, f"source{suffix}")
        populations.append(_read(matrix, se, f"source{suffix}", f"source_se{suffix}", labels.variants))
        if (rows := len(populations[-1].beta)) != len(populations[0].beta):
            raise InputError(
                f"source{suffix} has shape {populations[-1].beta.shape}, with {rows:,} rows where the target has "
                f"{len(populations[0].beta):,}. Give arrays the same variants, or pass DataFrames, which are aligned."
            )
    return populations, labels


def for_each(matrices: Any, name: str, count: int, column: Hashable | None = None) -> list[Any]:
    """Return an optional argument as a list with an entry for each source."""
    found = one_each(matrices, column) or [None] * count
    if len(found) != count:
        raise InputError(f"{name} needs one matrix for each of the {count} sources.")
    return found


def known_columns(population: Estimates, known: pd.Index | None) -> Estimates:
    """Leave out the phenotypes that a prior does not have."""
    name, beta, se, given = population
    if given is None or known is None or (kept := given.isin(known)).all():
        return population
    unknown = f"The fit knows nothing of {listing(given[~kept])} in {name}."
    if not kept.any():
        raise InputError(f"{unknown} Its phenotypes there are {listing(known)}.")
    warn(f"{unknown} Of {counted(len(given), 'column')}, that leaves {np.count_nonzero(kept):,}.")
    return Estimates(name, beta[:, kept], None if se is None else se[:, kept], given[kept])


def in_columns(population: Estimates, wanted: pd.Index | None, width: int) -> tuple[Array, Array | None, np.ndarray]:
    """Return the values and SEs in the order of a prior's phenotypes, and where the given columns went."""
    name, beta, se, given = population
    if given is None or wanted is None:
        if beta.shape[1] != width:
            raise InputError(f"{name} has {counted(beta.shape[1], 'column')}, and the fit was made with {width}.")
        return beta, se, np.arange(width)
    if given.equals(wanted):
        return beta, se, np.arange(width)
    require_unique(given, name, "column")
    places = wanted.get_indexer(given)
    wide = np.full((1 if se is None else 2, len(beta), width), np.nan)
    wide[:, :, places] = [beta] if se is None else [beta, se]
    return wide[0], None if se is None else wide[1], places


def _read(matrix: Any, se: Any, name: str, se_name: str, variants: pd.Index | None) -> Estimates:
    if matrix is None:
        raise InputError(f"{name} is None. Give a matrix, with NaN for what it lacks.")
    labelled = isinstance(matrix, pd.DataFrame)
    beta, errors = as_array(matrix, name), None
    if se is not None:
        se = with_labels(se, only_column(matrix))
        warn_if_by_position(matrix, se, se_name)
        if labelled and isinstance(se, pd.DataFrame):
            for axis, kind in enumerate(("row", "column")):
                if not se.axes[axis].equals(matrix.axes[axis]):
                    find_labels(se.axes[axis], matrix.axes[axis], se_name, kind, owner=name)
                    se = se.reindex(matrix.axes[axis], axis=axis)
        errors = _check_se(as_array(se, se_name), beta, name, se_name)
    if labelled and variants is not None and not matrix.index.equals(variants):
        rows = _match_rows(matrix.index, variants, name)
        beta = np.where(rows[:, None] < 0, np.nan, beta[rows])
        errors = None if errors is None else errors[rows]
    return Estimates(name, beta, errors, matrix.columns if labelled else None)


def _check_se(se: Array, beta: Array, name: str, se_name: str) -> Array:
    if se.shape != beta.shape:
        raise InputError(f"{se_name} has shape {se.shape}, and {name} has {beta.shape}. Give each cell its SE.")
    observed = ~np.isnan(beta)
    if faulty := int(np.sum(observed & (se <= 0))):
        raise InputError(f"{se_name} is 0 or less in {counted(faulty, 'cell')}. Set such cells of {name} to NaN.")
    if unknown := int(np.sum(observed & np.isnan(se))):
        warn(f"{se_name} is NaN in {counted(unknown, 'cell')} where {name} has a value. Such cells count as missing.")
    return se


def _match_rows(found: pd.Index, wanted: pd.Index, name: str) -> np.ndarray:
    rows = find_labels(found, wanted, name, "row")
    if lacking := np.count_nonzero(rows < 0):
        example = wanted[rows < 0].tolist()[0]
        warn(f"{name} lacks {lacking:,} of the target's rows, such as {example!r}. They count as missing.")
    warn_of_extra(found, wanted, name, "row")
    return rows


def phenotype_labels(populations: list[Estimates]) -> list[pd.Index | None]:
    """Return each population's phenotypes. A source goes by position unless both it and the target have labels."""
    target, *sources = populations
    found = [target.phenotypes]
    for name, beta, _, labels in sources:
        if labels is None or target.phenotypes is None:
            if beta.shape != target.beta.shape:
                raise InputError(
                    f"{name} has shape {beta.shape} where {target.beta.shape} is needed. Give arrays the same "
                    "phenotypes (columns), or pass DataFrames, which are aligned by label and may differ in them."
                )
            labels = target.phenotypes
        elif not labels.equals(target.phenotypes):
            require_unique(labels, name, "column")
            require_unique(target.phenotypes, "target", "column")
            if not labels.isin(target.phenotypes).any():
                example = target.phenotypes.tolist()[0]
                warn(f"{name} has none of the target's phenotypes, such as {example!r}. Check its labels.")
        found.append(labels)
    return found
