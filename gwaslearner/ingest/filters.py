"""The steps after the screen: MAF, LD pruning, missingness and the MHC.

Each takes a table with a row for each variant, and returns the rows that stay.
"""

from pathlib import Path

import numpy as np
import polars as pl

from gwaslearner.config import Config
from gwaslearner.errors import InputError, warn
from gwaslearner.formats import variant_keys as k
from gwaslearner.formats.id_lists import read_lines
from gwaslearner.ingest.matrices import Funnel
from gwaslearner.ingest.studies import populations_of
from gwaslearner.reference.panel import Panel
from gwaslearner.runtime.messages import listing

NAMING_FLAGS = "--set-missing-var-ids '@:#:$r:$a' --new-id-max-allele-len 1000 missing"


def _keep(variants: pl.DataFrame, wanted: pl.Expr, funnel: Funnel, step: str, reason: str, mend: str) -> pl.DataFrame:
    kept = variants.filter(wanted)
    funnel.drop(step, reason, len(variants) - len(kept), mend=mend)
    return kept


def match_panel(variants: pl.DataFrame, panel: Panel, config: Config, funnel: Funnel) -> pl.DataFrame:
    """Keep the panel's variants, and take from it their MAFs, strand and IDs."""
    keys = variants["key"].to_numpy()
    known = panel.find(keys, [population.samples for population in populations_of(config)])
    funnel.drop("maf", "absent from the panel", len(keys) - len(known), mend="Check the panel's build")
    if len(known) < len(keys) / 2:
        warn(f"{panel.prefix} lacks {len(keys) - len(known):,} of {len(keys):,} screened variants, which are dropped.")
    return (
        variants[keys.searchsorted(known["key"].to_numpy())]
        .with_columns(
            *known.select(pl.exclude("^frequency_.*$")),
            complemented=(known["flags"] & k.COMPLEMENTED) != 0,
        )
        .with_columns(rsid=pl.coalesce(pl.col("id").str.extract(r"^(rs\d+)"), "rsid"))
    )


def filter_maf(variants: pl.DataFrame, config: Config, funnel: Funnel) -> pl.DataFrame:
    least = config.variants.min_maf
    for number, population in enumerate(populations_of(config)):
        maf, name = pl.col(f"maf_{number}"), population.name
        unknown = variants[f"maf_{number}"].is_nan().sum()
        if unknown and (config.reference or (config.scale == "maf" and population.cohorts)):
            mend = "Set reference.genotypes and the population's samples, or columns.eaf"
            variants = _keep(variants, maf.is_not_nan(), funnel, "maf", f"no MAF in {name}", mend)
        elif unknown and least and population.cohorts:
            warn(
                f"{unknown:,} variants have no frequency in the files of {name}, and so pass its MAF filter "
                "untested. Set reference.genotypes or columns.eaf."
            )
        reason = f"MAF below {least:g} in {name}"
        variants = _keep(variants, maf.is_nan() | (maf >= least), funnel, "maf", reason, "Lower variants.min_maf")
        if config.scale == "maf" and not least:
            variants = _keep(variants, maf != 0, funnel, "maf", f"monomorphic in {name}", "Set another scale")
    return variants


def candidate_ids(variants: pl.DataFrame) -> pl.Series:
    """Name variants as the panel does, or without one by rsID. The rest are chrom:pos and the two alleles."""
    ids = variants["id"].replace(".", None) if "id" in variants else variants["rsid"].clone()
    unnamed = variants.filter(ids.is_null())
    spelled = k.decode(unnamed)
    labels = spelled["variant"]
    if "id" in variants:
        # REF comes first, as from PLINK 2's --set-missing-var-ids.
        turned = pl.concat_str(
            *k.places(unnamed["key"].to_numpy()).values(), "effect_allele", "other_allele", separator=":"
        )
        same = pl.Series(spelled["sign"].to_numpy() == k.signs(unnamed["flags"].to_numpy()))
        labels = labels.zip_with(same, spelled.select(turned).to_series())
    return ids.scatter(ids.is_null().arg_true(), labels)


def _warn_of_unnamed(variants: pl.DataFrame, panel: Panel, consequence: str) -> None:
    if unnamed := (variants["id"] == ".").sum():
        warn(
            f"{panel.prefix}: {unnamed:,} of the candidates for pruning have no ID in this panel, so {consequence}. "
            f"If you prune with PLINK, use PLINK 2 and add {NAMING_FLAGS}, which gives them the names that they "
            "have in matrices/candidates.txt."
        )


def pruning_fault(config: Config) -> str | None:
    """Describe pruning that has no panel to work on, which is an error if the config spells it out."""
    prune = config.variants.prune
    if not prune or prune.list or prune.kb or config.reference:
        return None
    mend = "Set variants.prune to {kb: 250} to prune by distance, or to false; or set reference.genotypes."
    if "prune" in config.variants.model_fields_set:
        raise InputError(f"variants.prune needs genotypes, and there is no reference panel. {mend}")
    return f"Variants are not pruned for LD, because there is no reference panel. {mend}"


def prune_variants(variants: pl.DataFrame, panel: Panel | None, config: Config, funnel: Funnel) -> pl.DataFrame:
    settings = config.variants.prune
    if settings and settings.list:
        listed = _listed(variants, settings.list)
        if panel and not (listed & (variants["id"] == ".")).any():
            _warn_of_unnamed(variants, panel, f"{settings.list.name} names none of them, and all were dropped")
        return _keep(variants, pl.lit(listed), funnel, "prune", f"not in {settings.list.name}", "Check the list")
    if not settings and panel:
        _warn_of_unnamed(variants, panel, "PLINK's --extract cannot find them")
    if settings and panel and not settings.kb:
        kept = pl.lit(pl.Series(k.among(panel.prune(variants, settings), variants["key"].to_numpy())))
        reason = f"in LD (window {settings.window}, step {settings.step}, r² {settings.r2:g})"
        return _keep(variants, kept, funnel, "prune", reason, "Check that the panel's samples vary at them")
    return variants


def read_variant_list(path: Path) -> list[str]:
    if not (ids := [line[0] for line in read_lines(path) if line[0] != "."]):
        raise InputError(f"{path}: is empty. Set variants.prune.list to a .prune.in file, with one variant a line.")
    return ids


def _listed(variants: pl.DataFrame, path: Path) -> pl.Series:
    """Match a list by the panel's ID, by rsID, by label, by position and alleles, or by position alone."""
    ids = read_variant_list(path)
    named = pl.any_horizontal(pl.col(name).is_in(ids) for name in ("id", "rsid", "variant") if name in variants)
    listed = variants.select(named.fill_null(False)).to_series()
    if "id" in variants:
        listed |= candidate_ids(variants).is_in(ids)
    if "key" in variants:
        keys = variants["key"].to_numpy()
        parts = k.parse_labels(ids).drop_nulls("pos")
        sites = k.site_keys(parts.filter(pl.col("effect_allele").is_null()))
        full = k.encode(parts.drop_nulls())["key"].to_numpy()
        listed |= pl.Series(np.isin(keys, full) | np.isin(keys >> k.ALLELE_BITS, sites >> k.ALLELE_BITS))
    # Even a list pruned hard over the whole genome keeps a few variants in a hundred.
    if listed.sum() < 0.01 * min(len(ids), len(variants)):
        own = candidate_ids(variants[:2]) if "key" in variants else variants["variant"]
        raise InputError(
            f"{path}: poor overlap: only {listed.sum():,} of its {len(ids):,} IDs ({listing(ids[:2])}, ...) "
            f"name a candidate ({listing(own[:2])}, ...). Most likely one side has rsIDs "
            "and the other chr:pos, or their builds differ. Prune the IDs in matrices/candidates.txt, "
            "which a run with `prune: false` writes, or set reference.genotypes to the panel that the list "
            "came from."
        )
    return listed


def filter_missing(variants: pl.DataFrame, phenotypes: int, most: float, funnel: Funnel) -> pl.DataFrame:
    """Keep variants with at most this share of cells missing, and at least one cell, in every population."""
    fewest = pl.min_horizontal("^cells_.*$")
    complete = (fewest > 0) & (phenotypes - fewest <= most * phenotypes + 1e-9)
    reason = f"over {most * 100:g}% of cells missing" if most < 1 else "every cell missing"
    mend = "Raise variants.max_missing, or leave out the phenotypes whose files have few variants"
    return _keep(variants, complete, funnel, "missingness", f"{reason} in a population", mend)


def filter_mhc(variants: pl.DataFrame, config: Config, funnel: Funnel) -> pl.DataFrame:
    first, last = config.variants.mhc
    inside = ((pl.col("chrom") == "6") & pl.col("pos").is_between(first, last)).fill_null(False)
    reason = f"in the MHC (6:{first:,}-{last:,})"
    return _keep(variants, ~inside, funnel, "mhc", reason, "Set variants.exclude_mhc to false")
