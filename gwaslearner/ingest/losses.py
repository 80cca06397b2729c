"""What each filter costs each phenotype. A hit is a variant whose p in that phenotype is below `screen.p`."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl

from gwaslearner.config import Config
from gwaslearner.errors import warn
from gwaslearner.formats import variant_keys as k
from gwaslearner.ingest.blocks import read_blocks
from gwaslearner.ingest.meta_analysis import Floats
from gwaslearner.ingest.studies import Study, populations_of
from gwaslearner.ingest.z_quantiles import SIGNIFICANT_P, SIGNIFICANT_Z
from gwaslearner.runtime.messages import listing

STEPS = ("harmonise", "screen_se", "screen_require", "panel", "maf", "prune", "missingness", "mhc")

_FATE = pl.Enum([*STEPS, "kept"])
_HITS = {"population": pl.UInt16, "phenotype": pl.Categorical, "key": pl.Int64, "z": pl.Float32, "fate": _FATE}
_FEWEST_STRONG = 3
_CAUSES = {
    "harmonise": "are absent from another population. Check that its files cover the same variants",
    "screen_se": "have an SE above variants.screen.se. Raise it, unless those variants are too rare to trust",
    "panel": "are absent from the panel. Set reference.genotypes to a panel with more variants",
}
"""The steps that are not meant to remove a phenotype's signal. The others remove a variant on purpose."""


class Hits(NamedTuple):
    """One phenotype's hits in one population, over a stretch of the genome."""

    population: int
    phenotype: str
    keys: k.Keys
    z: Floats
    precise: k.Mask
    """Whether the SE is below `screen.se`."""


def hit_table(found: Sequence[Hits], usable: k.Keys, passed: k.Keys) -> pl.DataFrame:
    """List hits with their fate at the screen, given the variants that reached it and those that passed."""
    if not found:
        return pl.DataFrame(schema=_HITS)  # type: ignore[arg-type]
    column = np.repeat(np.arange(len(found)), [len(hits.keys) for hits in found])
    keys, z, precise = (np.concatenate([getattr(hits, name) for hits in found]) for name in ("keys", "z", "precise"))
    fate = np.select([k.among(passed, keys), ~k.among(usable, keys), ~precise], [len(STEPS), 0, 1], 2)
    labels = pl.DataFrame([hits[:2] for hits in found], schema=["population", "phenotype"], orient="row")
    rows = labels[column].with_columns(key=keys, z=z, fate=_FATE.categories.gather(fate))
    return rows.cast(_HITS)  # type: ignore[arg-type]


class Losses:
    """Follows the hits through the filters."""

    def __init__(self, hits: pl.DataFrame) -> None:
        self._hits = hits

    def after(self, step: str, variants: pl.DataFrame) -> pl.DataFrame:
        """Blame a step for the hits that are not among its `variants`, and hand those on."""
        gone = (pl.col("fate") == "kept") & ~pl.col("key").is_in(variants["key"].implode())
        self._hits = self._hits.with_columns(fate=pl.when(gone).then(pl.lit(step, _FATE)).otherwise("fate"))
        return variants

    def table(self, config: Config, phenotypes: Sequence[str]) -> pd.DataFrame:
        """Return population, phenotype, threshold, hits, `lost_<step>` for each of STEPS, and kept.

        Each phenotype has a row for its hits, and one for those of them with p below 5e-8.
        """
        screen, names = config.variants.screen, [population.name for population in populations_of(config)]
        tally = self._hits.group_by("population", "phenotype", "fate").agg(
            pl.len(), (pl.col("z") > SIGNIFICANT_Z).sum()
        )
        counts = {(number, name, fate): both for number, name, fate, *both in tally.iter_rows()}
        thresholds = list(enumerate([screen.p, SIGNIFICANT_P][: 1 + (screen.p > SIGNIFICANT_P)])) if screen else []
        records = []
        for number, population in enumerate(populations_of(config)):
            for name in phenotypes if population.cohorts else ():
                for level, threshold in thresholds:
                    fates = [counts.get((number, name, fate), (0, 0))[level] for fate in _FATE.categories]
                    records.append([names[number], name, threshold, sum(fates), *fates])
        columns = ["population", "phenotype", "threshold", "hits", *(f"lost_{step}" for step in STEPS), "kept"]
        return pd.DataFrame(records, columns=columns)


def loss_warnings(table: pd.DataFrame, imprecise: Collection[str]) -> Iterator[str]:
    """Describe the phenotypes that lose nearly all their genome-wide significant variants at one step.

    Those in `imprecise` have had their warning.
    """
    strong = table[(table["threshold"] <= SIGNIFICANT_P) & (table["hits"] >= _FEWEST_STRONG)]
    strong = strong[~(strong["phenotype"] + " in " + strong["population"]).isin(list(imprecise))]
    for step, cause in _CAUSES.items():
        if len(lost := strong[strong[f"lost_{step}"] > 0.9 * strong["hits"]]):
            names = (f"{row.phenotype} in {row.population} ({row.hits:,})" for row in lost.itertuples())
            yield (
                f"Nearly all the genome-wide significant variants of {listing(names, 5)} were dropped, because they "
                f"{cause}. tables/losses.tsv has each filter's losses by phenotype."
            )


def warn_of_imprecise(studies: Sequence[Study], config: Config) -> list[str]:
    """Warn of the phenotypes in which next to every SE is above `screen.se`, and list each as "name in population"."""
    if not (screen := config.variants.screen):
        return []
    smallest = {}
    for block in read_blocks([s for s in studies if s.paired and s.cohort and not s.summary["z_only"]], None):
        # Pooling only lowers an SE, so it is needed only where no cohort passes alone.
        if all(np.mean(rows["se"].to_numpy() < screen.se) < 0.01 for rows in block.rows if len(rows)):
            se = block.pooled(k.union([rows["key"].to_numpy() for rows in block.rows])).se
            if len(se := se[~np.isnan(se)]) and np.mean(se < screen.se) < 0.01:
                smallest[f"{block.phenotype} in {populations_of(config)[block.population].name}"] = se.min()
    if smallest:
        names = (f"{name} (SE from {se:.2g})" for name, se in smallest.items())
        warn(
            f"Next to no variant of {listing(names, 5)} can pass variants.screen.se, which is {screen.se:g}, so the "
            "screen ignores its signal. For a trait in raw units, divide beta and SE by the trait's standard "
            "deviation, or raise variants.screen.se. For a disease, this means very few cases."
        )
    return list(smallest)
