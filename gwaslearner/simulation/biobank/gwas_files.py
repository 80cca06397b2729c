"""A simulated GWAS as each biobank would lay it out."""

import io
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
from isal import igzip
from scipy.special import log_ndtr

from gwaslearner.runtime.atomic import write_if_changed

AF, BETA, SE, N, CASE_SHARE = map(pl.col, ["af", "beta", "se", "n", "case_share"])
VARIANT = pl.concat_str("chrom", "pos", "ref", "alt", separator=":")
AF_CASES = (AF + BETA * AF * (1 - AF) * (1 - CASE_SHARE)).clip(0, 1)
AF_CONTROLS = (AF - BETA * AF * (1 - AF) * CASE_SHARE).clip(0, 1)
NEG_LOG10_P = (BETA / SE).map_batches(
    lambda z: pl.Series(-(np.log(2) + log_ndtr(-np.abs(z.to_numpy()))) / np.log(10)), return_dtype=pl.Float64
)
P = 10**-NEG_LOG10_P


def saige(gwas: pl.DataFrame) -> pl.DataFrame:
    """SAIGE's columns, as BioBank Japan released them in hum0197."""
    columns: dict[str, pl.Expr | str | int] = {
        "v": VARIANT,
        "CHR": "chrom",
        "POS": "pos",
        "SNPID": "rsid",
        "Allele1": "ref",
        "Allele2": "alt",
        "AC_Allele2": 2 * N * AF,
        "AF_Allele2": AF,
        "imputationInfo": 1,
        "N": N,
        "BETA": BETA,
        "SE": SE,
        "Tstat": BETA / SE**2,
        "p.value": P,
        "p.value.NA": P,
        "Is.SPA.converge": 1,
        "varT": SE**-2,
        "varTstar": SE**-2,
        "AF.Cases": AF_CASES,
        "AF.Controls": AF_CONTROLS,
    }
    return gwas.select(**columns)


def hum0197_meta(gwas: pl.DataFrame) -> pl.DataFrame:
    """The meta-analysis of UK Biobank and FinnGen in hum0197."""
    return gwas.select(
        v=pl.concat_str(pl.col("chrom").cast(pl.String).str.zfill(2), "pos", "ref", "alt", separator=":"),
        CHR="chrom",
        POS="pos",
        Allele1="ref",
        Allele2="alt",
        AF_Allele2_UKB=AF,
        AF_Allele2_FG=AF,
        Direction=pl.when((BETA > 0) == (pl.col("alt") < pl.col("ref"))).then(pl.lit("++")).otherwise(pl.lit("--")),
        BETA=BETA.round(4),
        SE=SE.round(4),
        **{"p.value": P},
    )


def neale(gwas: pl.DataFrame) -> pl.DataFrame:
    """The Neale lab's round 2, whose betas come from a linear model of the 0/1 trait."""
    maf, to_linear = pl.min_horizontal(AF, 1 - AF), CASE_SHARE * (1 - CASE_SHARE)
    return gwas.select(
        variant=VARIANT,
        minor_allele=pl.when(AF > 0.5).then("ref").otherwise("alt"),
        minor_AF=maf,
        expected_case_minor_AC=2 * N * CASE_SHARE * maf,
        low_confidence_variant=2 * N * CASE_SHARE * maf < 25,
        n_complete_samples=N,
        AC=2 * N * AF,
        ytx=2 * N * CASE_SHARE * AF_CASES,
        beta=BETA * to_linear,
        se=SE * to_linear,
        tstat=BETA / SE,
        pval=P,
    )


def finngen(gwas: pl.DataFrame) -> pl.DataFrame:
    """FinnGen's release 12."""
    return gwas.select(
        pl.col("chrom").alias("#chrom"),
        "pos",
        "ref",
        "alt",
        rsids="rsid",
        nearest_genes=pl.format("SIM{}G{}", "chrom", pl.col("pos") // 4_000_000 + 1),
        pval=P,
        mlogp=NEG_LOG10_P,
        beta=BETA,
        sebeta=SE,
        af_alt=AF,
        af_alt_cases=AF_CASES,
        af_alt_controls=AF_CONTROLS,
    )


def write_gzip(path: Path, table: pl.DataFrame) -> None:
    write_if_changed(path, _gzip(table))


def write_hum0197(folder: Path, table: pl.DataFrame, *, release: str, code: str, member: str) -> None:
    """Write a hum0197 archive: gzip inside zip, with chromosome X in a member of its own (empty here)."""
    name = f"hum0197.v3.{release}.{code}.v1"
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for part, rows in {"auto": table, "chrX": table.clear()}.items():
            entry = zipfile.ZipInfo(f"{name}/GWASsummary_{member}_SakaueKanai2020.{part}.txt.gz")
            archive.writestr(entry, _gzip(rows))
    write_if_changed(folder / f"{name}.zip", content.getvalue())


def _gzip(table: pl.DataFrame) -> bytes:
    text = io.BytesIO()
    table.cast({pl.Float64: pl.Float32}).write_csv(text, separator="\t")  # seven digits, and p = 0 on underflow
    return igzip.compress(text.getvalue(), compresslevel=1, mtime=0)
