"""Each file's row of the QC table, and the warnings that follow from it."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from scipy.special import betaincinv

from gwaslearner.config import Config
from gwaslearner.errors import warn
from gwaslearner.formats import variant_keys as k
from gwaslearner.ingest.standardise import FREQUENCY_UNIT
from gwaslearner.ingest.studies import Study, populations_of
from gwaslearner.ingest.z_quantiles import neg_log10_p
from gwaslearner.runtime.messages import counted, listing

QC_COLUMNS = (
    *("population", "cohort", "phenotype", "file", "layout", "effect_allele", "rows_read", "rows_used"),
    *("swapped", "strand_flipped", "lambda_gc", "frequency_agreement", "p_agreement", "notes"),
)
_MEDIAN_CHI_SQUARED = 0.454936423119572


def row_counts(study: Study, swapped: int, flipped: int) -> dict[str, Any]:
    """Account for a file's rows."""
    summary = study.summary
    palindromic = len(study.unsure) if study.palindromes else summary["palindromic"]
    dropped = summary["dropped"] | ({"palindromic": palindromic} if palindromic else {})
    return {
        "rows_read": summary["rows_read"],
        "rows_used": summary["rows"] - palindromic,
        "swapped": swapped,
        "strand_flipped": flipped,
    } | {f"dropped_{reason}": count for reason, count in dropped.items()}


def qc_statistics(study: Study, rows: pl.DataFrame, consensus: pl.DataFrame) -> dict[str, Any]:
    summary, agreement = study.summary, np.nan
    if (column := f"frequency_{study.population}") in consensus and summary["has_eaf"]:
        places, found = k.locate(consensus["key"].to_numpy(), rows["key"].to_numpy())
        own, panel = rows["frequency"].to_numpy()[found], consensus[column].to_numpy()[places]
        known = (own >= 0) & ~np.isnan(panel)
        agreement = np.mean(np.abs(own / FREQUENCY_UNIT - panel)[known] <= 0.2) if known.any() else np.nan
    reversal = ["Its alleles are all in the reverse order of the other files', so its indels were turned too."]
    return {
        "phenotype": study.phenotype,
        "file": study.path.name,
        "layout": summary["layout"],
        "effect_allele": summary["effect_allele"],
        "lambda_gc": np.median(np.square(rows["beta"].to_numpy() / rows["se"].to_numpy())) / _MEDIAN_CHI_SQUARED,
        "frequency_agreement": agreement,
        "p_agreement": np.nan if summary["p_agreement"] is None else summary["p_agreement"],
        "notes": " ".join(summary["notes"] + reversal * study.reversed),
    }


def qq_table(studies: Sequence[Study], config: Config) -> pd.DataFrame:
    """Return each file's -log10 p at some ranks, beside the median and 95% range of that rank among null p-values."""
    names = [population.name for population in populations_of(config)]
    rows = [
        (names[study.population], study.cohort.name, study.phenotype, study.summary["rows"], *point)
        for study in studies
        if study.cohort
        for point in study.summary.get("z_quantiles", ())
    ]
    table = pd.DataFrame(rows, columns=["population", "cohort", "phenotype", "rows", "rank", "z"])
    size, rank, z = (table.pop(name).to_numpy(float) for name in ("rows", "rank", "z"))
    expected, low, high = -np.log10(betaincinv(rank, size + 1 - rank, np.c_[[0.5, 0.975, 0.025]]))
    return table.assign(expected=expected, observed=neg_log10_p(z), low=low, high=high)


def warn_of_files(studies: Sequence[Study], file_qc: pd.DataFrame, config: Config) -> None:
    doubtful = dict.fromkeys(s.path for s in studies if not s.palindromes and s.summary["palindromic"])
    if doubtful and config.variants.palindromic == "infer":
        warn(
            f"A/T and C/G SNPs were dropped from {listing(doubtful, 3)}, whose other SNPs do not show the same "
            "strand as the panel or the target. If you know the strand to be the same, set "
            "variants.palindromic to keep."
        )
    if patchy := [study for study in studies if len(study.unsure)]:
        warn(
            f"{counted(sum(len(study.unsure) for study in patchy), 'row')} of A/T and C/G SNPs were dropped from "
            f"{listing(dict.fromkeys(study.path for study in patchy), 3)}, because a neighbouring SNP is on the other "
            "strand, as after a liftover of positions alone. The other SNPs there were turned to match."
        )
    files = [study.path for study in studies if study.cohort]
    if unlike := list(compress(files, file_qc["frequency_agreement"] < 0.5)):
        warn(
            f"Most allele frequencies in {listing(unlike, 3)} are far from the panel's. If the allele columns "
            "are the wrong way round, so is every sign: check columns.effect_allele and the population's "
            "samples."
        )
