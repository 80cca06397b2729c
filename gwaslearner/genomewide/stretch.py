"""A stretch of the genome: every variant that the target has there, with each population's effects."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.cache.key_ranges import Span
from gwaslearner.formats import variant_keys as k
from gwaslearner.ingest.blocks import Block, read_blocks
from gwaslearner.ingest.meta_analysis import meta_analyse
from gwaslearner.ingest.standardise import FREQUENCY_UNIT
from gwaslearner.ingest.studies import Study
from gwaslearner.ingest.z_quantiles import SIGNIFICANT_Z
from gwaslearner.reference.panel import Panel

Cells = np.ndarray
"""Phenotypes x variants, in either precision, with NaN for a missing cell."""
Columns = dict[str, np.ndarray]
"""Some of one study's rows."""

DESCRIPTION = ("chrom", "pos", "rsid", "effect_allele", "other_allele")


@dataclass(frozen=True)
class Stretch:
    """Effects and frequencies are those of `effect_allele`. Each list has the target first."""

    variants: pl.DataFrame
    """In genome order: site (a position along the whole genome) and `DESCRIPTION`. From the cache they also have
    key, sign (which turns the stored effect into that of `effect_allele`) and any `Panel.entries`."""
    beta: list[Cells]
    se: list[Cells | None]
    """None for a ready matrix."""
    eaf: dict[str, Cells]
    n: dict[str, Cells]
    """The target's, for the phenotypes that are written."""
    significant: dict[str, NDArray[np.int64]]
    """By phenotype, the sorted sites at which a source is significant, whether or not the target has the variant."""


def read_stretch(
    studies: Sequence[Study], span: Span, phenotypes: list[list[str]], chosen: Sequence[str], panel: Panel | None
) -> Stretch:
    """Read each population's `phenotypes`, at the variants that the target has for a `chosen` one."""
    target, sources = ([study for study in studies if bool(study.population) == side] for side in (False, True))
    blocks = read_blocks(target, span, ["beta", "se", "frequency", "n", "flags", "rsid"])
    held = {block.phenotype: (block.studies, _usable(block)) for block in blocks}
    keys = k.union([rows["key"] for name in chosen for rows in held[name][1]])
    for name, (cohorts, tables) in held.items():
        held[name] = cohorts, [_placed(rows, keys) for rows in tables]
    variants = _describe(keys, [pair for name in chosen for pair in zip(*held[name], strict=True)], span, panel)
    sign = variants["sign"].to_numpy()

    cells = [np.empty((2, len(names), len(keys)), np.float32) for names in phenotypes]
    eaf, n, significant = {}, {}, dict.fromkeys(chosen, k.NO_KEYS)
    for column, name in enumerate(phenotypes[0]):
        cohorts, tables = held.pop(name)
        cells[0][:, column] = _pooled(tables, sign)
        if name in chosen:
            eaf[name], n[name] = _frequency_and_size(cohorts, tables, sign)
    for block in read_blocks(sources, span):
        name, tables = block.phenotype, [_placed(rows, keys) for rows in _usable(block)]
        cells[block.population][:, phenotypes[block.population].index(name)] = _pooled(tables, sign)
        if name in chosen and block.studies[0].cohort:
            significant[name] = np.union1d(significant[name], block.passing(SIGNIFICANT_Z) >> k.ALLELE_BITS)
    with_se = {study.population for study in studies if study.cohort}
    errors = [own[1] if population in with_se else None for population, own in enumerate(cells)]
    return Stretch(variants, [own[0] for own in cells], errors, eaf, n, significant)


def _usable(block: Block) -> list[Columns]:
    """Return each cohort's usable rows, in single precision."""
    tables = []
    for study, frame in zip(block.studies, block.rows, strict=True):
        rows = {own.name: (own.cast(pl.Float32) if own.dtype.is_float() else own).to_numpy() for own in frame}
        if len(usable := study.usable(rows["key"])) < len(frame):
            kept = k.among(usable, rows["key"])
            rows = {name: values[kept] for name, values in rows.items()}
        tables.append(rows)
    return tables


def _placed(rows: Columns, keys: k.Keys) -> Columns:
    """Keep the rows that are among `keys`, with their `place` there instead of their key."""
    places, found = k.locate(keys, rows.pop("key"))
    kept = slice(None) if len(places) == len(found) else np.flatnonzero(found)
    return {name: values[kept] for name, values in rows.items()} | {"place": places}


def _laid_out(tables: list[Columns], column: str, variants: int) -> Cells:
    """Return a column as cohorts x variants."""
    cells = np.full((len(tables), variants), np.nan, np.float32 if len(tables) == 1 else float)
    for row, rows in zip(cells, tables, strict=True):
        row[rows["place"]] = rows[column]
    return cells


def _pooled(tables: list[Columns], sign: NDArray[np.int8]) -> tuple[Cells, Cells]:
    beta, se = (_laid_out(tables, column, len(sign)) for column in ("beta", "se"))
    pooled = (beta[0], se[0]) if len(tables) == 1 else meta_analyse(beta, se)
    return pooled[0] * sign, pooled[1]


def _frequency_and_size(cohorts: list[Study], tables: list[Columns], sign: NDArray[np.int8]) -> tuple[Cells, Cells]:
    """Pool the cohorts' frequencies, weighted by their sample sizes where all are known, and add up those."""
    for study, rows in zip(cohorts, tables, strict=True):
        # A file may give only a MAF, which does not say whose frequency it is.
        known, turn = (rows["frequency"] >= 0) & study.summary["has_eaf"], sign[rows["place"]]
        rows["eaf"] = np.where(known, rows["frequency"] / FREQUENCY_UNIT * turn + (turn < 0), np.nan)
    eaf, n = (_laid_out(tables, column, len(sign)) for column in ("eaf", "n"))
    if len(tables) == 1:
        return eaf[0], n[0]
    total = np.where(np.isnan(_laid_out(tables, "beta", len(sign))), 0, n).sum(axis=0)
    weights = np.where(np.isnan(eaf), 0, np.where(total > 0, n, 1))
    pooled = np.nansum(weights * eaf, axis=0) / np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
    return pooled.astype(np.float32), total.astype(np.float32)


def _describe(keys: k.Keys, studies: list[tuple[Study, Columns]], span: Span, panel: Panel | None) -> pl.DataFrame:
    """Spell the variants as the matrices do: on the panel's strand, or else on that of most files."""
    votes, rsid, unspelled = np.zeros(len(keys), np.int32), np.zeros(len(keys), np.uint32), ~k.is_snv(keys)
    alleles = pl.Series("alleles", dtype=pl.String).clear(len(keys))
    for study, rows in studies:
        places = rows["place"]
        votes[places] += np.where(rows["flags"] & k.COMPLEMENTED, np.int8(1), np.int8(-1))
        unnamed = np.flatnonzero(rsid[places] == 0)
        rsid[places[unnamed]] = rows["rsid"][unnamed]
        if len(new := places[unspelled[places]]):
            alleles.scatter(new, study.rows_at(keys[new], ["alleles"], span)["alleles"])
            unspelled[new] = False
    variants = pl.DataFrame({"key": keys, "complemented": votes > 0, "alleles": alleles, "rsid": rsid})
    variants = variants.with_columns(rsid="rs" + pl.col("rsid").replace(0, None).cast(pl.String))
    if panel:
        variants = variants.join(panel.entries(keys), on="key", how="left", maintain_order="left").with_columns(
            complemented=pl.coalesce((pl.col("flags") & k.COMPLEMENTED) != 0, "complemented"),
            rsid=pl.coalesce(pl.col("id").str.extract(r"^(rs\d+)"), "rsid"),
        )
    spelled = k.decode(variants).drop("variant")
    return variants.drop("complemented", "alleles").with_columns(*spelled, **k.places(keys), site=keys >> k.ALLELE_BITS)
