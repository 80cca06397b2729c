"""A run's genome-wide results as files for other programs: GWAS-SSF summary statistics, and score weights."""

import gzip
import hashlib
import re
import zlib
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from gwaslearner.config import Compute
from gwaslearner.errors import InputError, warn
from gwaslearner.formats.bgzip import END_OF_FILE, write_bgzip
from gwaslearner.formats.variant_keys import LABEL
from gwaslearner.genomewide.storage import StoredGenomewide
from gwaslearner.ingest.z_quantiles import neg_log10_p
from gwaslearner.runtime.atomic import atomic_path
from gwaslearner.runtime.messages import counted, listing
from gwaslearner.runtime.tasks import checkpoint, map_tasks

_LAST_COLUMNS = {".tsv.gz": b"\tposterior_sd\tlfsr\n", ".score.tsv": b"\teffect_weight\tplink_id\n"}
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Exported:
    phenotype: str
    name: str
    """What its files' names begin with."""
    variants: int
    weights: int
    without_frequency: int
    repeated: int
    """The weights that are left out: of z-scores, for want of a frequency; and for sharing an ID with a larger one."""
    unnamed: bool
    """Whether the panel has no ID for some weight's variant, which is then named by its position and alleles."""


def export(stored: StoredGenomewide, phenotypes: Sequence[str], output: Path) -> list[Exported]:
    """Write NAME.tsv.gz and NAME.score.tsv for each phenotype. Only an earlier export is ever replaced."""
    stored.check(phenotypes)
    names = file_names(stored.contents.phenotypes)
    tasks = [(phenotype, names[phenotype]) for phenotype in dict.fromkeys(phenotypes)]
    if taken := [name + end for _, name in tasks for end in _LAST_COLUMNS if _is_foreign(output / (name + end), end)]:
        raise InputError(
            f"{output}: holds {listing(taken, 3)}, which no export wrote. Nothing was changed. Choose another --output."
        )
    output.mkdir(parents=True, exist_ok=True)
    task = partial(_export_phenotype, stored=stored, output=output)
    exported = list(map_tasks(task, tasks, compute=Compute(), description="Exporting"))
    if z_only := [each.phenotype for each in exported if each.phenotype in stored.contents.z_only]:
        warn(
            f"The files of {listing(z_only)} have only z-scores, so the posterior is that of z. Score weights are "
            "divided by sqrt(2f(1 - f)), where f is the allele's frequency."
        )
    if lacking := sum(each.without_frequency for each in exported):
        warn(f"Left out: {counted(lacking, 'score weight')} of z-scores, as no file or panel gives their frequency.")
    if repeated := sum(each.repeated for each in exported):
        warn(
            f"Left out: {counted(repeated, 'score weight')} with the same ID as a larger one, which PLINK would "
            "refuse. To keep them, give the panel's variants distinct IDs."
        )
    return exported


def file_names(phenotypes: Sequence[str]) -> dict[str, str]:
    """Keep each id that is safe in a path and a shell. The others lose their odd characters and gain a digest."""
    names, spellings = {}, Counter(phenotype.casefold() for phenotype in phenotypes)
    for phenotype in phenotypes:
        safe = re.fullmatch(r"\w[\w.+-]*", phenotype) and len(phenotype.encode()) <= _LONGEST_NAME
        # Two ids that differ only in case would be one file on macOS and Windows.
        if safe and spellings[phenotype.casefold()] == 1:
            names[phenotype] = phenotype
        else:
            plain = "_".join(re.findall(r"[A-Za-z0-9]+", phenotype))[:60] or "phenotype"
            names[phenotype] = f"{plain}-{hashlib.sha256(phenotype.encode()).hexdigest()[:8]}"
    return names


def _is_foreign(path: Path, end: str) -> bool:
    with suppress(OSError, EOFError, zlib.error), gzip.open(path) if end.endswith(".gz") else path.open("rb") as file:
        return not file.readline(1000).endswith(_LAST_COLUMNS[end])
    return path.exists()


def _export_phenotype(task: tuple[str, str], stored: StoredGenomewide, output: Path) -> Exported:
    (phenotype, name), variants = task, 0
    with atomic_path(output / f"{name}.tsv.gz") as scratch, scratch.open("wb") as file:
        for number, rows in enumerate(stored.stretches(phenotype)):
            checkpoint()
            table = _summary_statistics(rows, z_only=phenotype in stored.contents.z_only)
            write_bgzip(file, table.write_csv(separator="\t", null_value="#NA", include_header=not number).encode())
            variants += len(rows)
        file.write(END_OF_FILE)
    # An index of the earlier file would now give wrong rows.
    for index in ("tbi", "csi"):
        (output / f"{name}.tsv.gz.{index}").unlink(missing_ok=True)

    stored_weights = stored.weights(phenotype)
    known = stored_weights.drop_nans("weight")
    weights = _score_file(known)
    with atomic_path(output / f"{name}.score.tsv") as scratch:
        weights.write_csv(scratch, separator="\t", null_value="NA")  # PLINK would skip an empty cell
    left_out = len(stored_weights) - len(known), len(known) - len(weights)
    return Exported(phenotype, name, variants, len(weights), *left_out, stored_weights["unnamed"].any())


def _summary_statistics(rows: pl.DataFrame, *, z_only: bool) -> pl.DataFrame:
    effect = {"z_score": "beta", "standard_error": pl.lit(None)} if z_only else {"beta": "beta", "standard_error": "se"}
    return rows.select(
        chromosome=pl.col("chrom").replace("X", "23"),
        base_pair_location="pos",
        effect_allele="effect_allele",
        other_allele="other_allele",
        **effect,
        effect_allele_frequency="eaf",
        p_value=_probabilities(neg_log10_p(rows["beta"].to_numpy() / rows["se"].to_numpy().astype(float))),
        rsid="rsid",
        n=pl.col("n").round().cast(pl.Int64, strict=False),
        posterior_beta=_five_digits("posterior_beta"),
        posterior_sd=_five_digits("posterior_sd"),
        lfsr=_probabilities(rows["neg_log10_lfsr"].to_numpy().astype(float)),
    )


def _five_digits(column: str) -> pl.Expr:
    return pl.col(column).cast(pl.Float64).round_sig_figs(5).cast(pl.Float32)


def _probabilities(neg_log10: np.ndarray) -> pl.Series:
    """Write probabilities as text, in which even 1e-5000 is not zero."""
    text = pl.Series(10**-neg_log10).round_sig_figs(5).cast(pl.Float32).cast(pl.String)
    tiny = np.flatnonzero(neg_log10 > 30)
    powers = np.ceil(neg_log10[tiny])
    parts = zip((10 ** (powers - neg_log10[tiny])).tolist(), powers.tolist(), strict=True)
    return text.scatter(tiny, pl.Series([f"{digits:.5g}e-{power:.0f}" for digits, power in parts], dtype=pl.String))


def _score_file(weights: pl.DataFrame) -> pl.DataFrame:
    weights = weights.with_columns(pl.coalesce("id", LABEL))
    # PLINK refuses an ID twice, as the alleles of one site may have it.
    largest = pl.int_range(pl.len()).over("id") == pl.col("weight").abs().arg_max().over("id")
    return weights.filter(largest).select(
        rsID="rsid",
        chr_name="chrom",
        chr_position="pos",
        effect_allele="effect_allele",
        other_allele="other_allele",
        effect_weight=_five_digits("weight"),
        plink_id="id",
    )
