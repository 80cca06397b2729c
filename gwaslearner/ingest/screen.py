"""The one pass over whole files: which variants every population has, and which of those pass the screen."""

from collections.abc import Sequence
from functools import partial
from statistics import NormalDist

import numpy as np
import polars as pl

from gwaslearner.cache.key_ranges import Span, span_of
from gwaslearner.config import Config
from gwaslearner.formats import variant_keys as k
from gwaslearner.ingest.blocks import Block, genome_spans, read_blocks
from gwaslearner.ingest.harmonise import Harmonised
from gwaslearner.ingest.losses import Hits, hit_table
from gwaslearner.ingest.matrices import Funnel
from gwaslearner.ingest.standardise import FREQUENCY_UNIT
from gwaslearner.ingest.studies import Study
from gwaslearner.runtime.tasks import map_tasks

TASK_VARIANTS = 1 << 19
"""Each task takes a range of about this many variants through every file, which bounds its memory."""


def screen_variants(harmonised: Harmonised, config: Config) -> tuple[pl.DataFrame, Funnel, pl.DataFrame]:
    """Return the variants that pass, in order, with the funnel so far and each phenotype's hits (see `losses`).

    The columns are key, chrom, pos, complemented, alleles, rsid and, for each population, the files' mean
    `maf_<n>` and the number of phenotypes that have the variant, `cells_<n>`.
    """
    spans = genome_spans(harmonised, TASK_VARIANTS)
    task = partial(_screen_span, studies=[study for study in harmonised.studies if study.paired], config=config)
    counts, tables, hits = zip(*map_tasks(task, spans, compute=config.compute, description="Screening"), strict=True)
    seen, shared, usable, passed = np.sum(counts, axis=0).tolist()

    funnel = Funnel(seen, may_empty=bool(config.genomewide))
    funnel.drop("harmonise", "absent from a population", seen - shared, mend="Check each cohort's build")
    mend = "If all the files are on one strand, set variants.palindromic to keep"
    funnel.drop("harmonise", "A/T or C/G SNP, strand unsure", shared - usable, mend=mend)
    if screen := config.variants.screen:
        where = "both target and source" if screen.require == "both" else "target or source"
        reason = f"no p < {screen.p:g} with SE < {screen.se:g} in {where}"
        mend = "Raise variants.screen.p or variants.screen.se, or set variants.screen.require to either"
        funnel.drop("screen", reason, usable - passed, mend=mend)
    return pl.concat(tables), funnel, pl.concat(hits)


def _screen_span(span: Span, studies: Sequence[Study], config: Config) -> tuple[list[int], pl.DataFrame, pl.DataFrame]:
    screen, populations = config.variants.screen, range(studies[-1].population + 1)
    # The variants seen in each population, apart for the studies whose palindromic SNPs are not used.
    seen = {(population, trusted): k.NO_KEYS for population in populations for trusted in (True, False)}
    passing: dict[bool, k.Keys] = {}
    hits = []
    for block in read_blocks(studies, span, ["beta", "se"] if screen else []):
        for study, rows in zip(block.studies, block.rows, strict=True):
            own, group = rows["key"].to_numpy(), (study.population, study.palindromes)
            if study.palindromes and len(study.unsure):
                seen[study.population, False] = k.union([seen[study.population, False], own])
                own = study.usable(own)
            seen[group] = k.union([seen[group], own])
        if screen and block.studies[0].cohort:
            in_target = block.population == 0
            hits.append(_hits(block, screen.p, screen.se))
            passing[in_target] = k.union([passing.get(in_target, k.NO_KEYS), hits[-1].keys[hits[-1].precise]])

    keys = k.union(list(seen.values()))
    held = {group: k.among(own, keys) for group, own in seen.items()}
    shared = np.logical_and.reduce([held[n, True] | held[n, False] for n in populations])
    trusted = np.logical_and.reduce([held[n, True] for n in populations])
    passed = usable = keys[shared & (trusted | ~k.is_palindromic(keys))]
    if screen:
        combine = np.logical_and if screen.require == "both" else np.logical_or
        passed = usable[combine.reduce([k.among(own, usable) for own in passing.values()])]
    counts = [len(keys), int(shared.sum()), len(usable), len(passed)]
    return counts, _describe(passed, studies), hit_table(hits, usable, passed)


def _hits(block: Block, p: float, se: float) -> Hits:
    """Apply the Wald test to the meta-analysis of one phenotype's cohorts."""
    keys = block.passing(-NormalDist().inv_cdf(max(p / 2, 5e-324)))
    pooled = block.pooled(keys)
    precise = (pooled.se < se) | block.z_only
    return Hits(block.population, block.phenotype, keys, np.abs(pooled.beta / pooled.se), precise)


def _describe(keys: k.Keys, studies: Sequence[Study]) -> pl.DataFrame:
    cells, maf_sums, maf_counts = np.zeros((3, studies[-1].population + 1, len(keys)), np.int64)
    strand_votes, rsid = np.zeros(len(keys), np.int64), np.zeros(len(keys), np.uint32)
    alleles, unspelled = pl.Series("alleles", dtype=pl.String).clear(len(keys)), ~k.is_snv(keys)
    wanted = ["flags", "frequency", "rsid"] + ["alleles"] * bool(unspelled.any())
    for block in read_blocks(studies, span_of(keys), wanted, only=keys):
        present = np.zeros(len(keys), bool)
        for study, rows in zip(block.studies, block.usable_rows(keys), strict=True):
            places, frequency = keys.searchsorted(rows["key"].to_numpy()), rows["frequency"].to_numpy()
            present[places] = True
            maf_sums[study.population, places] += np.minimum(frequency, FREQUENCY_UNIT - frequency).clip(0)
            maf_counts[study.population, places] += frequency >= 0
            strand_votes[places] += np.where(rows["flags"].to_numpy() & k.COMPLEMENTED, study.vote, -study.vote)
            rsid[places] = np.where(rsid[places], rsid[places], rows["rsid"].to_numpy())
            if (new := unspelled[places]).any():
                alleles.scatter(places[new], rows["alleles"].filter(new))
                unspelled[places] = False
        cells[block.population] += present
    mafs = maf_sums / np.where(maf_counts, maf_counts * FREQUENCY_UNIT, np.nan)
    return pl.DataFrame(
        {"key": keys, **k.places(keys), "complemented": strand_votes > 0, "alleles": alleles, "rsid": rsid}
        | {f"maf_{population}": maf for population, maf in enumerate(mafs)}
        | {f"cells_{population}": count.astype(np.uint32) for population, count in enumerate(cells)}
    ).with_columns(rsid="rs" + pl.col("rsid").replace(0, None).cast(pl.String))
