"""From a file's rows to its cache entry: lifted, completed, keyed, sorted and free of duplicates."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from gwaslearner.cache.key_order import in_key_order
from gwaslearner.cache.store import EntrySummary
from gwaslearner.config import Cohort
from gwaslearner.errors import InputError
from gwaslearner.formats import variant_keys as k
from gwaslearner.formats.cells import CHROMOSOMES
from gwaslearner.formats.sumstats.options import ReadOptions
from gwaslearner.formats.sumstats.parts import study_files
from gwaslearner.formats.sumstats.reader import Sumstats, open_sumstats
from gwaslearner.ingest.z_quantiles import count_z, quantiles
from gwaslearner.reference.liftover import Chain, read_chain
from gwaslearner.reference.panel import Panel, rs_key

FREQUENCY_UNIT = 10**9
"""Frequencies are stored as whole billionths, so that turning one round is exact; -1 is unknown."""

_COMPLETED = {"positions": "pos", "other allele": "other_allele"}
_MAX_Z = 1e6
_OTHER_BUILD = (
    "Most likely it is on another genome build than the config says. Give its cohort the true `build` and a `chain`."
)
_OTHER_NAMES = (
    "It has no positions, and the panel lacks its rsIDs or has other alleles for them. Set reference.genotypes to a "
    "panel with these rsIDs, or check columns.rsid and the allele columns."
)
_MENDS = {
    "no_position": "Set reference.genotypes to a panel in which to look up its rsIDs",
    "not_in_panel": "Set reference.genotypes to a panel whose IDs are rsIDs, and which covers its chromosomes",
    "alleles_unlike_panel": "Check columns.effect_allele and columns.other_allele",
    "not_lifted": "Set its cohort's chain to one that starts from its build",
    "conflicting_duplicate": "If it holds several traits or tests, choose one with `exclude`",
}


@dataclass(frozen=True)
class RawFile:
    """A summary statistics file as a source for the cache."""

    path: Path
    """With {chrom}, it stands for a file for each chromosome."""
    options: ReadOptions
    chain: Path | None
    panel: Panel | None

    @classmethod
    def of(cls, cohort: Cohort, phenotype: str, path: Path, chromosome_x: bool, panel: Panel | None) -> "RawFile":
        options = ReadOptions(
            layout=cohort.layout,
            columns=cohort.columns,
            exclude=cohort.exclude,
            population=cohort.population,
            trait=cohort.trait.get(phenotype) if isinstance(cohort.trait, dict) else cohort.trait,
            chromosome_x=chromosome_x,
        )
        return cls(path, options, cohort.chain, panel)

    def describe(self) -> str:
        return f"{self.options.describe()} {'lifted' if self.chain else 'not lifted'}"

    def inputs(self, summary: EntrySummary) -> list[Path]:
        filesets = self.panel.filesets if self.panel and summary.get("incomplete") else []
        chain = [self.chain] if self.chain else []
        return [*study_files(self.path), *chain, *(fileset.variants for fileset in filesets)]

    def open(self) -> Sumstats:
        """Read the header, refusing a file that lacks what no panel is there to supply."""
        sumstats = open_sumstats(self.path, self.options)
        if "effect_allele" not in sumstats.fields:
            raise InputError(
                f"{self.path}: has no effect allele, so its signs mean nothing. Set columns.effect_allele, "
                "or add the alleles to the file."
            )
        lacks = [text for text, field in _COMPLETED.items() if field not in sumstats.fields]
        if lacks and not self.panel:
            raise InputError(
                f"{self.path}: has no {' and no '.join(lacks)}. Set reference.genotypes to a panel from "
                "which to complete it or, if the file does have such a column, name it under `columns`."
            )
        return sumstats

    def parse(self, summary: EntrySummary, folder: Path) -> Iterator[pl.DataFrame]:
        sumstats, dropped = self.open(), Counter[str]()
        effect = ["beta", "se"] if "beta" in sumstats.fields else ["z"]
        frequency = "maf" if "maf" in sumstats.fields and "eaf" not in sumstats.fields else "eaf"
        incomplete = "other_allele" not in sumstats.fields or sumstats.head()["pos"].has_nulls()
        fields = ["chrom", "pos", "rs_number", "other_allele", "effect_allele", *effect, frequency, "n"]
        fields += ["rsid"] if incomplete else []
        chain = read_chain(self.chain) if self.chain else None
        with closing(sumstats.chunks(fields, as_ref_alt=True)) as raw:
            chunks: Iterable[pl.DataFrame] = (_place(rows, chain, dropped) for rows in raw)
            if incomplete and self.panel:
                chunks = _complete(chunks, self.path, self.panel, folder, dropped)
            yield from _entry_rows(chunks, self.options.chromosome_x, summary, folder, dropped)

        unusable = dropped["no_position"] + dropped["conflicting_duplicate"]
        if not sum(summary["by_chromosome"]) or unusable > sumstats.rows_read / 2 + 5:
            reason, count = dropped.most_common(1)[0]
            raise InputError(
                f"{self.path}: too few of its {sumstats.rows_read:,} rows can be used, as {count:,} are "
                f"dropped as “{reason.replace('_', ' ')}”. "
                f"{_MENDS.get(reason, 'Check its columns')}."
            )
        summary |= {
            name: getattr(sumstats, name)
            for name in ("layout", "effect_allele", "names_reference", "scale", "build", "usual_build", "rows_read")
        }
        summary |= {
            "dropped": dict(Counter(sumstats.dropped) + dropped),
            "p_agreement": sumstats.p_agreement,
            "notes": sumstats.notes + (["Completed from the panel."] if incomplete and self.panel else []),
            "warnings": sumstats.warnings,
            "incomplete": incomplete,
            "has_positions": "pos" in sumstats.fields and (not incomplete or sumstats.head()["pos"].count() > 0),
            "z_only": effect == ["z"],
            "has_eaf": "eaf" in sumstats.fields,
            # A file on the wrong strand shows it here, if it names only one allele.
            "hidden_flips": 0 if "other_allele" in sumstats.fields else dropped["alleles_unlike_panel"],
        }


@dataclass(frozen=True)
class MatrixColumn:
    """A column of a ready matrix as a source for the cache, so that it is harmonised like a file."""

    path: Path
    phenotype: str
    rows: pl.DataFrame
    """chrom, pos, other_allele, effect_allele, and the values as z."""

    def describe(self) -> str:
        # The rows were read earlier than the file is hashed, so they speak for themselves.
        return f"column {self.phenotype} {self.rows.hash_rows().bitwise_xor()!r}"

    def inputs(self, summary: EntrySummary) -> list[Path]:
        return [self.path]

    def parse(self, summary: EntrySummary, folder: Path) -> Iterator[pl.DataFrame]:
        unknown = pl.lit(None, pl.Float64)
        rows = self.rows.drop_nans("z").with_columns(rs_number=pl.lit(0, pl.UInt32), eaf=unknown, n=unknown)
        yield from _entry_rows([rows], True, summary, folder, Counter())
        summary |= {"z_only": True, "has_eaf": False, "hidden_flips": 0, "build": None, "usual_build": None}
        summary["names_reference"] = False


def _keep(rows: pl.DataFrame, wanted: pl.Series, reason: str, dropped: Counter[str]) -> pl.DataFrame:
    if wanted.all():
        return rows
    dropped[reason] += len(rows) - int(wanted.sum())
    return rows.filter(wanted)


def _place(rows: pl.DataFrame, chain: Chain | None, dropped: Counter[str]) -> pl.DataFrame:
    """Drop impossible rows, and put those that have a position on the build of the analysis."""
    z = rows["z"] if "z" in rows else rows["beta"] / rows["se"]
    rows = _keep(rows, z.abs() < _MAX_Z, "z_too_large", dropped)
    rows = _keep(rows, rows["pos"].fill_null(0) <= k.MAX_POSITION, "position_too_large", dropped)
    if chain is None:
        return rows
    placed = rows["pos"].is_not_null()
    lifted = pl.concat([chain.lift(rows.filter(placed)), rows.filter(~placed)])
    dropped["not_lifted"] += len(rows) - len(lifted)
    return lifted


def _complete(
    chunks: Iterable[pl.DataFrame], path: Path, panel: Panel, folder: Path, dropped: Counter[str]
) -> Iterator[pl.DataFrame]:
    """Fill in positions by rsID, and other alleles by position, by merging with the panel's indexes."""

    def keyed(rows: pl.DataFrame) -> pl.DataFrame:
        sites = pl.Series(k.site_keys(rows.select(pl.col("chrom").fill_null("1"), pl.col("pos").fill_null(0))))
        key = pl.when(pl.col("pos").is_null()).then(rs_key(pl.col("rsid"))).otherwise(sites)
        rows = rows.with_columns(pl.col("chrom").to_physical(), key=key)
        return _keep(rows, rows["key"].is_not_null(), "not_in_panel", dropped)

    found = 0
    possible = Counter[str]()
    for region in in_key_order(map(keyed, chunks), folder):
        placed, paired = region["pos"].is_not_null(), region["other_allele"].is_not_null()
        parts = [region.filter(placed & paired)]
        for by, rows in (("rsid", region.filter(~placed)), ("site", region.filter(placed & ~paired))):
            if len(rows):
                known, in_range = panel.look_up(rows["key"].to_numpy(), by)
                parts.append(_match(rows, known, dropped))
                found += len(parts[-1])
                possible[by] += min(len(rows), in_range)
        rows = pl.concat(parts, how="vertical_relaxed")
        yield rows.drop("key").with_columns(chrom=k.chromosomes(rows["chrom"].to_numpy()))
    # Chance matches on the wrong build would look like a small, sound file from here on.
    if found < k.MIN_OVERLAP * possible.total():
        cause = _OTHER_BUILD if possible["site"] > possible["rsid"] else _OTHER_NAMES
        raise InputError(
            f"{path}: poor overlap with {panel.prefix}, which completes only {found:,} of its rows. {cause}"
        )


def _match(rows: pl.DataFrame, known: pl.DataFrame, dropped: Counter[str]) -> pl.DataFrame:
    """Complete the rows whose alleles fit exactly one of the panel's variants with the same key."""
    effect, other, ref, alt = map(pl.col, ("effect_allele", "other_allele", "ref", "alt"))
    pairs = rows.drop("chrom", "pos").with_row_index("row").join(known, on="key")
    in_panel = pairs["row"].n_unique()
    partner = pl.when(effect == alt).then(ref).when(effect == ref).then(alt)
    flipped = pl.when(k.complement(effect) == alt).then(ref).when(k.complement(effect) == ref).then(alt)
    fits = (other.is_null() & partner.is_not_null()) | (other == partner) | (k.complement(other) == flipped)
    pairs = pairs.filter(fits).with_columns(other.fill_null(partner)).unique(["row", "chrom", "pos", "other_allele"])
    dropped["not_in_panel"] += len(rows) - in_panel
    dropped["alleles_unlike_panel"] += in_panel - pairs["row"].n_unique()
    single = pairs.filter(pl.col("row").is_unique())
    dropped["ambiguous_in_panel"] += pairs["row"].n_unique() - len(single)
    return single.select(rows.columns)


def _entry_rows(
    chunks: Iterable[pl.DataFrame], chromosome_x: bool, summary: EntrySummary, folder: Path, dropped: Counter[str]
) -> Iterator[pl.DataFrame]:
    def keyed(rows: pl.DataFrame) -> pl.DataFrame:
        rows = _keep(rows, rows["pos"].is_not_null(), "no_position", dropped)
        if not chromosome_x:
            rows = _keep(rows, rows["chrom"].to_physical() != CHROMOSOMES.index("X"), "chromosome_x", dropped)
        return _orient(rows)

    counts, palindromic, z_counts = np.zeros(len(CHROMOSOMES), np.int64), 0, count_z(np.empty(0))
    for rows in in_key_order(map(keyed, chunks), folder):
        rows = _without_duplicates(rows, dropped)
        counts += k.count_by_chromosome(rows["key"].to_numpy())
        palindromic += int(np.count_nonzero(k.is_palindromic(rows["key"].to_numpy())))
        z_counts += count_z(rows["beta"].to_numpy() / rows["se"].to_numpy())
        yield rows
    summary |= {"by_chromosome": counts.tolist(), "palindromic": palindromic, "z_quantiles": quantiles(z_counts)}


def _orient(rows: pl.DataFrame) -> pl.DataFrame:
    """Key the rows and turn their effects and frequencies to the stored allele. A lone z has an SE of 1."""
    spelled = k.encode(rows)
    sign = k.signs(spelled["flags"].to_numpy())
    frequency = np.rint(rows["eaf" if "eaf" in rows else "maf"].to_numpy() * FREQUENCY_UNIT)
    frequency = frequency * sign + (sign < 0) * FREQUENCY_UNIT
    return spelled.hstack(
        [
            pl.Series("beta", rows["beta" if "beta" in rows else "z"].to_numpy() * sign),
            rows["se"] if "se" in rows else pl.Series("se", np.ones(len(rows))),
            pl.Series("frequency", np.fmax(frequency, -1).astype(np.int32)),
            pl.Series("n", rows["n"].to_numpy()),
            rows["rs_number"].alias("rsid"),
        ]
    )


def _without_duplicates(rows: pl.DataFrame, dropped: Counter[str]) -> pl.DataFrame:
    """Keep one of a variant's rows where they all agree on beta and SE, and none where they do not."""
    keys = rows["key"].to_numpy()
    again = keys[1:] == keys[:-1]
    if not again.any():
        return rows
    shared = np.append(again, False) | np.append(False, again)
    agree = (pl.col("beta").n_unique() == 1) & (pl.col("se").n_unique() == 1)
    repeats = rows.with_row_index("row").filter(shared).filter(agree.over("key"))
    # The choice among repeats must not depend on their order in the file.
    chosen = repeats.sort("frequency", "rsid", -pl.col("n"), "flags", descending=[True, True, False, False])
    chosen = chosen.unique("key", keep="first")
    dropped["conflicting_duplicate"] += int(shared.sum()) - len(repeats)
    dropped["exact_duplicate"] += len(repeats) - len(chosen)
    shared[chosen["row"].to_numpy()] = False
    return rows.filter(~shared)
