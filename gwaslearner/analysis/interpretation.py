"""Tables that follow from the fits alone: contribution scores, gene scores, distances and matched factors."""

from collections.abc import Iterator, Mapping
from itertools import combinations, permutations

import numpy as np
import pandas as pd
from scipy import sparse

from gwaslearner.analysis.run_fits import space_distances
from gwaslearner.errors import warn
from gwaslearner.model.factors import Factors, match_factors
from gwaslearner.model.fit import Fit
from gwaslearner.results import ALIKE


def each_rotation(fits: Mapping[str, Fit]) -> Iterator[tuple[str, str, Factors]]:
    """Yield each method's name, each rotation's name, and the factors."""
    for method, fit in fits.items():
        yield method, "none", fit.factors
        yield method, "varimax", fit.rotated_factors


def _stack(parts: Mapping[tuple[str, str], Mapping[str, pd.DataFrame]], item: str) -> pd.DataFrame:
    """Turn items x factors tables, by method and rotation and then by name, into one long table."""
    tables = []
    for (method, rotation), columns in parts.items():
        index, factors = next(iter(columns.values())).axes
        keys = {
            "method": _repeat(method, len(index) * len(factors), [name for name, _ in parts]),
            "rotation": _repeat(rotation, len(index) * len(factors), ["none", "varimax"]),
            "factor": np.repeat(factors, len(index)),
            item: pd.Categorical.from_codes(np.tile(np.arange(len(index)), len(factors)), index),
        }
        tables.append(pd.DataFrame(keys | {name: table.to_numpy().ravel("F") for name, table in columns.items()}))
    return pd.concat(tables, ignore_index=True)


def _repeat(value: str, count: int, among: list[str]) -> pd.Categorical:
    categories = list(dict.fromkeys(among))
    return pd.Categorical.from_codes(np.full(count, categories.index(value), dtype=np.int8), categories)


def factor_table(fits: Mapping[str, Fit]) -> pd.DataFrame:
    rows = [
        (method, rotation, *row)
        for method, rotation, each in each_rotation(fits)
        for row in zip(each.phenotype_loadings.columns, each.singular_values, each.variance_explained, strict=True)
    ]
    return pd.DataFrame(rows, columns=["method", "rotation", "factor", "singular_value", "variance_explained"])


def score_table(fits: Mapping[str, Fit], item: str) -> pd.DataFrame:
    """Return the loadings, scores and squared cosines of each `item`, which is variant or phenotype."""
    fields = {"loading": f"{item}_loadings", "score": f"{item}_scores", "cos2": f"{item}_cos2"}
    return _stack(
        {
            (method, rotation): {column: getattr(factors, field) for column, field in fields.items()}
            for method, rotation, factors in each_rotation(fits)
        },
        item,
    )


def gene_table(fits: Mapping[str, Fit], variants: pd.DataFrame, genes: pd.DataFrame, flank: int) -> pd.DataFrame:
    """Return each gene's score, the sum of its variants' (Tanigawa et al. 2019). Genes without one are left out."""
    codes, names = pd.factorize(genes["gene"], sort=True)
    placed = variants.reset_index(drop=True).dropna(subset=["chrom", "pos"]).sort_values("pos")
    pairs = [np.empty((2, 0), dtype=int)]
    for chrom, here in placed.groupby("chrom", observed=True):
        on_chrom = (genes["chrom"] == chrom).to_numpy()
        positions = here["pos"].to_numpy(dtype=int)
        first = np.searchsorted(positions, genes["start"].to_numpy()[on_chrom] - flank)
        counts = np.searchsorted(positions, genes["end"].to_numpy()[on_chrom] + flank, side="right") - first
        within = np.arange(counts.sum()) + np.repeat(first - counts.cumsum() + counts, counts)
        pairs.append(np.array([np.repeat(codes[on_chrom], counts), here.index.to_numpy()[within]]))
    # A gene may have several intervals that hold the same variant, which counts once.
    gene, variant = np.unique(np.hstack(pairs), axis=1)
    if not len(gene):
        warn(
            "No variant lies in a gene, so there are no gene scores. They need variants with positions, and "
            "genes.file on the build of the analysis."
        )
        return pd.DataFrame()
    used, rows = np.unique(gene, return_inverse=True)
    membership = sparse.csr_array((np.ones(len(rows), dtype=int), (rows, variant)), (len(used), len(variants)))

    def total(table: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(membership @ table.to_numpy(), names[used], table.columns)

    return _stack(
        {
            (method, rotation): {"variants": total(each.variant_scores.notna()), "score": total(each.variant_scores)}
            for method, rotation, each in each_rotation(fits)
        },
        "gene",
    )


def distance_table(fits: Mapping[str, Fit]) -> pd.DataFrame:
    rows = [(a, b, *space_distances(fits[a], fits[b])) for a, b in combinations(fits, 2)]
    return pd.DataFrame(rows, columns=["method", "other_method", "d_u", "d_v"])


def match_table(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Pair each method's factors with each other method's, by the congruence of their phenotype loadings."""
    rows = []
    for (method, rotation, own), (other_method, other_rotation, other) in permutations(each_rotation(fits), 2):
        if rotation != other_rotation:
            continue
        on_variants = np.abs(own.variant_loadings.to_numpy().T @ other.variant_loadings.to_numpy()).clip(max=1)
        pairs = match_factors(own.phenotype_loadings.to_numpy(), other.phenotype_loadings.to_numpy())
        found = {i: (j + 1, congruence, on_variants[i, j]) for i, j, congruence in zip(*pairs, strict=True)}
        for i in range(len(own.singular_values)):
            rows.append((rotation, method, i + 1, other_method, *found.get(i, (None, np.nan, np.nan))))
    columns = ["rotation", "method", "factor", "other_method", "other_factor", "congruence", "variant_congruence"]
    table = pd.DataFrame(rows, columns=columns).astype({"other_factor": "Int64"})
    return table.assign(shared=table["congruence"] >= ALIKE)
