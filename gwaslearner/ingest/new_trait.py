"""One more GWAS file, harmonised to the variants of a finished run."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from gwaslearner.cache.key_ranges import select
from gwaslearner.cache.store import Store
from gwaslearner.config import Cohort, Compute
from gwaslearner.errors import InputError, warn
from gwaslearner.formats import variant_keys as k
from gwaslearner.ingest.file_qc import row_counts
from gwaslearner.ingest.fill_matrices import on_scale
from gwaslearner.ingest.harmonise import settle_strand
from gwaslearner.ingest.standardise import RawFile
from gwaslearner.ingest.strand_stretches import beside_flipped
from gwaslearner.ingest.studies import Study, effects
from gwaslearner.ingest.variant_overlap import build_warning, overlap_fault, without_blame_on_build
from gwaslearner.reference.panel import Panel


@dataclass(frozen=True)
class Aligned:
    values: pd.Series
    """On the run's scale and for its effect alleles, with NaN where the file lacks the variant."""
    counts: dict[str, int]
    """rows_read, rows_used, dropped_<reason>; of the run's variants, matched, swapped and strand_flipped."""


def read_aligned(
    cohort: Cohort,
    path: Path,
    variants: pd.DataFrame,
    *,
    build: str,
    scale: str,
    population: int = 0,
    palindromic: str = "infer",
    reference: Path | None = None,
) -> Aligned:
    """Read a file as `cohort` says, and align it with a run's `variants` table.

    Parameters
    ----------
    build, scale, palindromic
        The run's settings.
    population
        Whose MAF standardises the effects on the maf scale; 0 is the target.
    reference
        A panel's prefix, for a file that lacks positions or other alleles.
    """
    parts = k.parse_labels(variants.index)
    if (labelled := np.flatnonzero(parts["effect_allele"].is_not_null())).size < len(variants) / 2:
        raise InputError(
            f"{path}: cannot be aligned with a run whose labels, such as {variants.index[0]!r}, give no "
            "effect allele. Label the rows of the run's matrices chrom:pos:other:effect, and run it again."
        )
    if (cohort.build or build) != build and not cohort.chain:
        raise InputError(f"{path}: is on {cohort.build} and the run on {build}. Give a chain from one to the other.")
    spelled = k.encode(parts[labelled])
    known = spelled.unique("key").sort("key")
    keys = known["key"].to_numpy()

    with tempfile.TemporaryDirectory() as folder:
        panel = Panel.at(reference, Path(folder), Compute()) if reference else None
        file = RawFile.of(cohort, "", path, bool((parts["chrom"] == "X").any()), panel)
        store = Store(file, Path(folder))
        study = Study(population, "", cohort, store, store.prepare())
        if study.summary["z_only"] and scale != "z":
            raise InputError(f"{path}: has z-scores but no beta and SE, which the run's {scale} scale needs.")
        everything = np.concatenate([rows["key"].to_numpy() for rows in study.read([])])
        if cause := overlap_fault(everything, keys, 0):
            cause = without_blame_on_build(cause, [study])
            raise InputError(f"{path}: poor overlap with the run's variants, which are on {build}. {cause}")
        study, swapped, flipped = settle_strand(study, select(study.read(["flags"]), keys), known, palindromic, 0)
        if palindromic == "infer" and study.palindromes:
            own = select(study.read(["flags"]), keys)
            study = replace(study, unsure=beside_flipped(own["key"].to_numpy(), own["flags"].to_numpy(), known))
        # The labels' alphabetical order of alleles says nothing about how the file writes its indels.
        rows = replace(study, reversed=False).rows_at(keys, ["beta", "se"])

    stated = build_warning(path, study.summary["build"], cohort.build or build)
    for message in filter(None, [*study.summary["warnings"], stated]):
        warn(message)
    beta, se = np.full((2, len(variants)), np.nan)
    beta[labelled], se[labelled] = effects(rows, keys)[:, keys.searchsorted(spelled["key"].to_numpy())]
    beta[labelled] *= k.signs(spelled["flags"].to_numpy())
    values = pd.Series(on_scale(beta, se, variants[f"maf_{population}"].to_numpy(float), scale), variants.index)
    if values.isna().all():
        raise InputError(
            f"{path}: none of the run's variants has both an effect here and what the {scale} scale needs."
        )
    return Aligned(values, {"matched": int(values.count())} | row_counts(study, swapped, flipped))
