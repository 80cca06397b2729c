"""Loci as a reader meets them: named, told apart by who found them, and laid along the genome."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gwaslearner.results import Loci

KIND_NAMES = {"new": "New to all", "source": "Known in source", "target": "Target alone"}
"""Who finds a locus. Transfer adds the first two, which the target's own statistics miss."""
SERIES = {"posterior": 1, "target": -1}
"""The sides of a Miami plot, upwards and downwards."""
UNPLACED = "?"
LABELS, LABEL_LENGTH, CHARACTER_WIDTH = 10, 22, 0.0085
"""The most labels over a Miami plot, their most characters, and a character's share of the plot's width."""


def highlights(rows: pd.DataFrame, count: int) -> pd.DataFrame:
    """Return the surest loci that transfer adds, each variant once, taking the two kinds in turn."""
    kinds = rows["kind"].to_numpy()
    added = np.flatnonzero(kinds != "target")
    added = added[~rows["variant"].iloc[added].duplicated().to_numpy()]
    new = kinds[added] == "new"
    return rows.iloc[added[np.lexsort((~new, np.where(new, new.cumsum(), (~new).cumsum())))[:count]]]


class LocusLabel(NamedTuple):
    text: str
    kind: str
    x: float
    height: float
    place: float
    """Where the text goes along the axis, clear of the other labels."""


def labels(rows: pd.DataFrame) -> list[LocusLabel]:
    """Return the labels of one phenotype's loci, from left to right: the nearest gene, or else the variant."""
    from scipy.optimize import isotonic_regression  # slow to import, and ingest's tables need none of this

    chosen = highlights(rows, LABELS)
    texts = [name if pd.isna(gene) else gene for name, gene in zip(chosen["name"], chosen["gene"], strict=True)]
    texts = [text if len(text) <= LABEL_LENGTH else text[: LABEL_LENGTH - 1] + "…" for text in texts]
    widths = np.array([len(text) + 1.5 for text in texts]) * CHARACTER_WIDTH
    kinds, x, heights = (chosen[column].to_numpy() for column in ("kind", "x", "neg_log10_lfsr"))
    order = np.argsort(x[widths.cumsum() <= 1])
    if not len(order):
        return []
    packed = widths[order].cumsum() - widths[order] / 2
    places = packed + isotonic_regression(x[order] - packed).x.clip(0, 1 - widths[order].sum())
    return [LocusLabel(texts[n], kinds[n], x[n], heights[n], place) for n, place in zip(order, places, strict=True)]


@dataclass(frozen=True)
class LocusView:
    loci: Loci
    variants: pd.Index
    """The matrices' rows, whose numbers stand in for positions that are not known."""

    @cached_property
    def _places(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The chrom and pos of the points, and those of the leads."""
        points, table = self.loci.points, self.loci.table
        chrom = points["chrom"].astype(object).where(points["chrom"].notna(), UNPLACED)
        placed = table["chrom"].isin(chrom.unique()) & table["pos"].notna()
        leads = {
            "chrom": table["chrom"].astype(object).where(placed, UNPLACED),
            "pos": np.where(placed, table["pos"].astype(float), self.variants.get_indexer(table["variant"]) + 1),
        }
        return pd.DataFrame({"chrom": chrom, "pos": points["pos"].astype(float)}), pd.DataFrame(leads)

    @cached_property
    def _positions(self) -> dict[str, NDArray[np.float64]]:
        """Each chromosome's distinct positions, all in genome order."""
        chrom, pos = (np.concatenate([part[column].to_numpy() for part in self._places]) for column in ("chrom", "pos"))
        codes, names = pd.factorize(chrom)
        order = sorted(enumerate(names), key=lambda item: (item[1] == UNPLACED, item[1] == "X", item[1].zfill(2)))
        return {name: np.unique(pos[codes == code]).astype(float) for code, name in order}

    @cached_property
    def longest_gap(self) -> float:
        """The most bases between neighbours that the axis shows. It is finite only for files of a few regions."""
        gaps = np.concatenate([np.diff(pos, prepend=pos[0]) for pos in self._positions.values()] or [np.zeros(1)])
        limit = max(20 * gaps.mean(), 1)
        return float(limit) if gaps.clip(max=limit).sum() < gaps.sum() / 2 else np.inf

    @cached_property
    def _offsets(self) -> dict[str, NDArray[np.float64]]:
        """How far each of `_positions` is drawn from its chromosome's start."""
        gaps = {name: np.diff(pos, prepend=pos[0] - 0.5) for name, pos in self._positions.items()}
        return {name: own.clip(max=self.longest_gap).cumsum() for name, own in gaps.items()}

    @cached_property
    def chromosomes(self) -> pd.DataFrame:
        """Each one's `first` and `last` position, its `length` as drawn, and its `left` and `width` from 0 to 1."""
        rows = [(pos[0], pos[-1], self._offsets[name][-1] + 0.5) for name, pos in self._positions.items()]
        table = pd.DataFrame(rows, list(self._positions), ["first", "last", "length"], dtype=float)
        whole = table["length"].sum()
        width, gap = table["length"].clip(lower=0.008 * whole), 0.004 * whole
        total = (width + gap).sum() + gap
        return table.assign(left=((width + gap).cumsum() - width) / total, width=width / total)

    def _along(self, places: pd.DataFrame) -> NDArray[np.float64]:
        x, pos = np.zeros(len(places)), places["pos"].to_numpy()
        for name, rows in places.groupby("chrom").indices.items():
            own, offsets = self.chromosomes.loc[name], np.interp(pos[rows], self._positions[name], self._offsets[name])
            x[rows] = own["left"] + own["width"] * offsets / own["length"]
        return x

    @property
    def bin_share(self) -> float:
        """The width on the axis of the bins whose highest points are kept; none where the rows have no positions."""
        placed = self.chromosomes.drop(index=UNPLACED, errors="ignore")
        return float((placed["width"] / placed["length"]).min() * self.loci.bin_width) if len(placed) else 0

    @cached_property
    def points(self) -> dict[tuple[str, str], tuple[NDArray[np.float64], NDArray[np.float64]]]:
        """The places along the axis, in order, and the heights, by phenotype and series."""
        table = self.loci.points
        x, height = self._along(self._places[0]), table["height"].to_numpy(float)
        groups = table.groupby(["phenotype", "series"], observed=True).indices
        ordered = {key: rows[np.argsort(x[rows])] for key, rows in groups.items()}
        finite = {key: rows[np.isfinite(height[rows])] for key, rows in ordered.items()}
        return {key: (x[rows], height[rows]) for key, rows in finite.items()}

    @cached_property
    def table(self) -> pd.DataFrame:
        """The loci, surest first, with each lead's `name`, its `kind` and its place `x` along the axis."""
        table = self.loci.table.astype({"phenotype": object})
        kind = np.select(
            [table["found_by"] == "target", table["in_source"].to_numpy(bool)], ["target", "source"], "new"
        )
        name = table["rsid"].astype(object).where(table["rsid"].notna(), table["variant"].astype(object))
        table = table.assign(name=name, kind=kind, x=self._along(self._places[1]))
        return table.sort_values(["neg_log10_lfsr", "best_neg_log10_p"], ascending=False, ignore_index=True)

    @cached_property
    def counts(self) -> pd.DataFrame:
        """The loci of each kind in each phenotype that was searched, those with most added by transfer first."""
        searched = list(dict.fromkeys(phenotype for phenotype, _ in self.points))
        found = self.table.groupby(["phenotype", "kind"]).size().to_dict()
        rows = [[found.get((phenotype, kind), 0) for kind in KIND_NAMES] for phenotype in searched]
        counts = pd.DataFrame(rows, searched, list(KIND_NAMES), dtype=int)
        return counts.iloc[np.lexsort((-counts["target"], -counts["new"] - counts["source"]))]

    def side(self, phenotype: str, series: str) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        return self.points.get((phenotype, series), (np.empty(0), np.empty(0)))

    def top(self, phenotype: str) -> float:
        """Return the height that a phenotype's Miami plot must reach, on either side."""
        heights = [self.side(phenotype, series)[1] for series in SERIES]
        rows = self._rows.get(phenotype, np.empty(0, np.intp))
        leads = [self.table[column].to_numpy(float)[rows] for column in ("neg_log10_lfsr", "best_neg_log10_p")]
        return float(np.nanmax(np.concatenate([*heights, *leads, [1 - np.log10(self.loci.p_threshold)]])))

    def of(self, phenotype: str) -> pd.DataFrame:
        return self.table.iloc[self._rows.get(phenotype, [])]

    @cached_property
    def _rows(self) -> dict[str, NDArray[np.intp]]:
        return self.table.groupby("phenotype").indices
