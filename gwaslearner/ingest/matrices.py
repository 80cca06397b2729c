"""What ingest hands on: aligned matrices, and the record of how they were made."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from gwaslearner.errors import InputError, warn
from gwaslearner.ingest.harmonise import Harmonised
from gwaslearner.runtime.atomic import atomic_path

FORMAT_VERSION = 2
"""Version 1 has no `OwnEffects`; they are then taken from the matrices, as for ready ones."""
_POPULATION_FILES = {
    "values": "Y{}",
    "se": "SE{}",
    "cochran_q": "Q{}",
    "i2": "I2_{}",
    "noise_cov": "noise_cov{}",
}
_EFFECT_FILES = {
    "beta": "effects{}_beta",
    "se": "effects{}_se",
    "noise_cov": "noise_cov{}_effects",
    "unscreened_beta": "unscreened{}_beta",
    "unscreened_se": "unscreened{}_se",
    "strong_beta": "strong{}_beta",
    "strong_se": "strong{}_se",
}
_SHARED_FILES = (
    "variants",
    "phenotypes",
    "funnel",
    "file_qc",
    "external",
    "unscreened",
    "losses",
    "qq",
    "sample_weights",
)


@dataclass(frozen=True)
class OwnEffects:
    """A population's effects on every phenotype that it has, whether or not the other populations have it.

    The columns are the matrices' phenotypes, then the rest. No scale is applied, and NaN marks a missing cell.
    """

    beta: pd.DataFrame
    """At the matrices' variants. A ready matrix, or a file of z-scores, gives its values as they are."""
    se: pd.DataFrame | None = None
    """1 for a file of z-scores; None for a ready matrix."""
    noise_cov: pd.DataFrame | None = None
    """Of one variant's beta / se, or of its beta where there is no `se`; None where it is unknown."""
    unscreened_beta: pd.DataFrame | None = None
    unscreened_se: pd.DataFrame | None = None
    """At `Matrices.unscreened`, and None without it. The SE is None for a ready matrix."""
    strong_beta: pd.DataFrame | None = None
    strong_se: pd.DataFrame | None = None
    """Likewise at the strong variants that enrich that sample, and None without `Matrices.sample_weights`."""


@dataclass(frozen=True)
class PopulationMatrix:
    """One population's variants x phenotypes tables, with NaN for a missing cell."""

    name: str
    values: pd.DataFrame
    """On the config's scale. The index is named `variant`; the columns are phenotype ids."""
    se: pd.DataFrame | None = None
    """The standard error of the meta-analysed beta; None for a ready matrix."""
    cochran_q: pd.DataFrame | None = None
    i2: pd.DataFrame | None = None
    """Heterogeneity, where the population has several cohorts; NaN in a cell that only one of them has."""
    noise_cov: pd.DataFrame | None = None
    """Phenotypes x phenotypes, positive definite, on the scale of `values`; None where it is unknown."""
    noise_cov_origin: str = ""
    """For the report: "given in eas_cov.tsv", "estimated from 48,210 variants", or why it is unknown."""
    own: OwnEffects | None = None

    @property
    def effects(self) -> OwnEffects:
        return self.own or OwnEffects(self.values, noise_cov=self.noise_cov)

    def narrowed(self, phenotypes: list[str]) -> "PopulationMatrix":
        """Keep some of the matrices' phenotypes. The others stay in `own`, after these."""

        def pick(tables: object, keys: Iterable[str], names: list[str]) -> dict[str, Any]:
            held = {key: table for key in keys if (table := getattr(tables, key)) is not None}
            return {key: table.loc[names, names] if key == "noise_cov" else table[names] for key, table in held.items()}

        own = self.own
        if own:
            own = replace(own, **pick(own, _EFFECT_FILES, [*dict.fromkeys([*phenotypes, *own.beta.columns])]))
        return replace(self, own=own, **pick(self, _POPULATION_FILES, phenotypes))


@dataclass(frozen=True)
class Matrices:
    target: PopulationMatrix
    sources: list[PopulationMatrix]
    variants: pd.DataFrame
    """In the matrices' row order (by chromosome and position where known), indexed by `variant`: chrom, pos,
    other_allele, effect_allele, rsid (each null where unknown), then maf_0, maf_1, ... by population."""
    phenotypes: pd.DataFrame
    """In the matrices' column order, indexed by `id`: name, icd10, category (null where unknown)."""
    funnel: pd.DataFrame
    """One row for each reason that drops variants, in order: step, reason, dropped, remaining."""
    file_qc: pd.DataFrame
    """One row for each raw file (none for ready matrices): population, cohort, phenotype, file, layout,
    effect_allele, rows_read, rows_used, swapped, strand_flipped, lambda_gc, frequency_agreement,
    p_agreement, notes, then a `dropped_<reason>` count for each reason."""
    external: pd.DataFrame | None = None
    """`model.external`, aligned to the target."""
    candidates: pd.Index | None = None
    """The IDs of the variants that reached the pruning step, for ``plink --extract``."""
    unscreened: pd.DataFrame | None = None
    """chrom and pos, in genome order, of a random sample of the target's variants that no screen, filter or pruning
    has touched. A small study's sample is all of it. None where every population is a ready matrix."""
    losses: pd.DataFrame | None = None
    """What became of each population's and phenotype's hits; see `losses.Losses.table`. None without a screen."""
    qq: pd.DataFrame | None = None
    """Each raw file's points for a QQ plot; see `file_qc.qq_table`."""
    sample_weights: pd.DataFrame | None = None
    """weight: how many variants each row stands for, among the unscreened and then the strong. None if there are no
    strong rows, as where the unscreened sample is all of the study."""
    harmonised: Harmonised | None = None
    """The studies behind matrices that were just built, to spare a later stage settling them again. It is not saved."""


class Funnel:
    """Counts the variants that each step drops. When none is left it stops the run, or with `may_empty` warns."""

    def __init__(self, variants: int, *, may_empty: bool = False) -> None:
        self.remaining, self._may_empty = variants, may_empty
        self._rows = [("input", "variants in any file", 0, variants)]

    def drop(self, step: str, reason: str, count: int, *, mend: str) -> None:
        """Record a reason for dropping variants. `mend` is the advice to give if it drops the last one."""
        self.remaining -= count
        self._rows.append((step, reason, count, self.remaining))
        if self.remaining or (self._may_empty and not count):
            return
        cause = f"“{reason}” dropped the last {count:,}. {mend}."
        if not self._may_empty:
            raise InputError(f"No variant is left: {cause}")
        warn(f"No variant is left for LEARNER, so only the genome-wide results are given: {cause}")

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=["step", "reason", "dropped", "remaining"])


def save_matrices(matrices: Matrices, folder: Path) -> None:
    """Write each table as Parquet with its labels in the first column, and last of all matrices.json."""
    populations = [matrices.target, *matrices.sources]
    tables = {name: getattr(matrices, name) for name in _SHARED_FILES}
    for number, population in enumerate(populations):
        tables |= {name.format(number): getattr(population, key) for key, name in _POPULATION_FILES.items()}
        tables |= {name.format(number): getattr(population.own, key, None) for key, name in _EFFECT_FILES.items()}
    tables = {name: table for name, table in tables.items() if table is not None}

    contents = folder / "matrices.json"
    contents.unlink(missing_ok=True)
    for name, table in tables.items():
        labelled = table.index.name in ("variant", "id")
        with atomic_path(folder / f"{name}.parquet") as scratch:
            (table.reset_index() if labelled else table).to_parquet(scratch, index=name.startswith("noise_cov"))
    if matrices.candidates is not None:
        with atomic_path(folder / "candidates.txt") as scratch, scratch.open("w", encoding="utf-8") as file:
            file.writelines(f"{name}\n" for name in matrices.candidates)
    record = {
        "format_version": FORMAT_VERSION,
        "populations": [{"name": p.name, "noise_cov_origin": p.noise_cov_origin} for p in populations],
        "tables": {name: table.index.name for name, table in tables.items()},
        "candidates": matrices.candidates is not None,
    }
    with atomic_path(contents) as scratch:
        scratch.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")


def load_matrices(folder: Path) -> Matrices:
    """Read what `save_matrices` wrote."""
    try:
        record = json.loads((folder / "matrices.json").read_text(encoding="utf-8"))
        if record["format_version"] > FORMAT_VERSION:
            raise ValueError(f"their format is version {record['format_version']}, newer than {FORMAT_VERSION}")
        tables = {name: _load_table(folder, name, index) for name, index in record["tables"].items()}
        listed = (folder / "candidates.txt").read_text(encoding="utf-8") if record["candidates"] else None
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{folder}: cannot load the matrices ({error}). Run ingest again.") from error

    def own(number: int) -> OwnEffects | None:
        found = {key: tables.get(name.format(number)) for key, name in _EFFECT_FILES.items()}
        return None if found["beta"] is None else OwnEffects(**found)

    target, *sources = (
        PopulationMatrix(
            population["name"],
            own=own(number),
            noise_cov_origin=population["noise_cov_origin"],
            **{key: tables.get(name.format(number)) for key, name in _POPULATION_FILES.items()},
        )
        for number, population in enumerate(record["populations"])
    )
    shared = {name: tables.get(name) for name in _SHARED_FILES}
    return Matrices(target, sources, **shared, candidates=None if listed is None else pd.Index(listed.splitlines()))


def _load_table(folder: Path, name: str, index: str | None) -> pd.DataFrame:
    table = pd.read_parquet(folder / f"{name}.parquet")
    return table.set_index(index) if index in table else table
