"""Labelled tables that the user supplies: ready matrices, noise covariances and the external matrix."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

from gwaslearner.config import Config, Population
from gwaslearner.errors import InputError, warn
from gwaslearner.formats import variant_keys as k
from gwaslearner.formats.labelled_matrix import read_matrix
from gwaslearner.formats.r_names import restore_names
from gwaslearner.ingest.distance_pruning import prune_by_distance
from gwaslearner.ingest.filters import filter_mhc, filter_missing, prune_variants
from gwaslearner.ingest.matrices import Funnel
from gwaslearner.runtime.covariance import covariance_fault
from gwaslearner.runtime.messages import listing

_COORDINATE = r"(?i)#?(chr(om(osome)?)?|pos(ition)?|bp|base_pair_location)"


def align_rows(matrix: pd.DataFrame, labels: pd.Index, path: Path | None, name: str) -> pd.DataFrame:
    """Give a matrix's rows the labels that name the same variants, and stop if it shares few of them."""
    strays = np.flatnonzero(~matrix.index.isin(labels))
    pairs = _same_variants(matrix.index[strays], labels.difference(matrix.index, sort=False))
    if len(pairs):
        index, sign = matrix.index.to_numpy(copy=True), np.ones(len(matrix))
        rows = strays[pairs["row"].to_numpy()]
        index[rows], sign[rows] = pairs["label"].to_numpy(), pairs["sign"].to_numpy()
        matrix = matrix.mul(sign, axis=0).set_axis(pd.Index(index, name="variant"))
    if turned := (pairs["sign"] < 0).sum():
        warn(
            f"{path}: {turned:,} labels have their alleles the other way round from those of {name}. "
            "They were read as chrom:pos:other:effect, so the signs of those rows were changed."
        )
    shared = len(matrix) - len(strays) + len(pairs)
    if shared < k.MIN_OVERLAP * min(len(matrix), len(labels)):
        raise InputError(
            f"{path}: poor overlap: only {shared:,} of its {len(matrix):,} variants "
            f"({listing(matrix.index[:2])}, ...) are among those of {name} ({listing(labels[:2])}, ...). Most "
            "likely one has rsIDs and the other chr:pos, or their genome builds differ. Label both in the "
            "same way."
        )
    return matrix


def _same_variants(own: pd.Index, labels: pd.Index) -> pl.DataFrame:
    """Pair each `row` of `own` with the `label` that differs only in spelling or, by `sign`, in a SNV's order."""
    mine = k.parse_labels(own).with_row_index("row").drop_nulls("pos")
    theirs = k.parse_labels(labels).with_columns(label=pl.Series(labels.tolist(), dtype=pl.String)).drop_nulls("pos")
    snvs = mine.filter(pl.all_horizontal(pl.col("other_allele", "effect_allele").str.len_bytes() == 1))
    turned = snvs.with_columns(other_allele="effect_allele", effect_allele="other_allele", sign=-1)
    pairs = pl.concat([mine.with_columns(sign=1), turned]).join(
        theirs, on=["chrom", "pos", "other_allele", "effect_allele"], nulls_equal=True
    )
    for side in ("row", "label"):
        pairs = pairs.filter(pl.col("sign") == pl.col("sign").max().over(side))
    return pairs.filter(pl.col("row").is_unique() & pl.col("label").is_unique())


def _check_labels(matrices: Sequence[pd.DataFrame], paths: Sequence[Path | None]) -> None:
    """Refuse coordinates among the phenotypes, and warn of row numbers that cannot stand for the same variants."""
    for matrix, path in zip(matrices, paths, strict=True):
        named = [name for name in matrix if re.fullmatch(_COORDINATE, name)]
        if places := [name for name in named if ((matrix[name] % 1 == 0) & (matrix[name] > 0)).all()]:
            raise InputError(
                f"{path}: {listing(places)} would be taken for a phenotype's associations, but holds the variants' "
                "places. Remove each such column; a label such as 1:1000:C:T gives the position."
            )

    def is_numbered(labels: pd.Index) -> bool:
        return labels[0] in ("0", "1") and list(labels) == [str(row + int(labels[0])) for row in range(len(labels))]

    if len({len(matrix) for matrix in matrices}) > 1 and all(is_numbered(matrix.index) for matrix in matrices):
        warn(
            f"{listing(paths)}: the rows are labelled by their numbers, and so were paired by position, though the "
            "matrices differ in length. Unless they begin with the same variants, label the rows by variant."
        )


def align_matrices(
    matrices: Sequence[pd.DataFrame], paired: int, config: Config
) -> tuple[list[pd.DataFrame], pl.DataFrame, Funnel]:
    """Reduce every population's ready matrix to the same rows, and describe those.

    The matrices are taken as already filtered, so only a filter that the config spells out is applied. Missing
    cells are counted in the first `paired` columns, which every population has.
    """
    _check_labels(matrices, [population.matrix for population in (config.target, *config.sources)])
    target, *sources = matrices
    pairs = zip(sources, config.sources, strict=True)
    matrices = [target, *(align_rows(m, target.index, p.matrix, str(config.target.matrix)) for m, p in pairs)]
    labels = target.index[np.logical_and.reduce([target.index.isin(matrix.index) for matrix in matrices])]
    funnel = Funnel(len(target.index.append([matrix.index for matrix in matrices[1:]]).unique()))
    funnel.drop("harmonise", "absent from a population", funnel.remaining - len(labels), mend="Check the labels")

    variants = k.parse_labels(labels).with_columns(variant=pl.Series(labels.tolist()))
    variants = variants.with_columns(
        *(pl.Series(f"cells_{n}", m.iloc[:, :paired].count(axis=1)[labels].to_numpy()) for n, m in enumerate(matrices)),
        *(pl.lit(np.nan).alias(f"maf_{number}") for number in range(len(matrices))),
        rsid=pl.col("variant").str.extract(r"^(rs\d+)$"),
    )
    settings, given = config.variants, config.variants.model_fields_set
    variants = prune_variants(variants, None, config, funnel)
    variants = filter_missing(variants, paired, settings.max_missing if "max_missing" in given else 1, funnel)
    if settings.exclude_mhc and given & {"exclude_mhc", "mhc"}:
        variants = filter_mhc(variants, config, funnel)
        if unplaced := variants["pos"].null_count():
            warn(f"The labels of {unplaced:,} variants give no position, so they were not tested for the MHC.")
    if settings.prune and settings.prune.kb:
        rows = variants["variant"].to_list()
        strength = np.fmax.reduce([m.iloc[:, :paired].abs().max(axis=1)[rows].to_numpy() for m in matrices])
        variants = prune_by_distance(variants, strength, settings.prune.kb, funnel)
    asked = {
        "screen": settings.screen,
        "min_maf": settings.min_maf,
        "prune": settings.prune and not (settings.prune.list or settings.prune.kb),
    }
    if idle := [key for key, value in asked.items() if value and key in given]:
        warn(f"These settings of `variants` need summary statistics, and so had no effect: {listing(idle)}.")

    variants = variants.sort("chrom", "pos", nulls_last=True, maintain_order=True)
    labels = pd.Index(variants["variant"].to_pandas())
    return [matrix.reindex(labels) for matrix in matrices], variants, funnel


def _read_square(path: Path, phenotypes: pd.Index) -> pd.DataFrame:
    table = read_matrix(path)
    return table.rename(index=restore_names(table.index, phenotypes), columns=restore_names(table, phenotypes))


def read_noise_cov(population: Population, phenotypes: pd.Index) -> pd.DataFrame | None:
    """Read a population's given noise covariance, in the order of the phenotypes."""
    if not (path := population.noise_cov):
        return None
    table = _read_square(path, phenotypes)
    mend = "Give a covariance matrix whose rows and columns are both labelled by phenotype, or remove noise_cov."
    if absent := [name for name in phenotypes if name not in table.index or name not in table.columns]:
        raise InputError(f"{path}: lacks a row or a column for {listing(absent)}. {mend}")
    values = table.loc[phenotypes, phenotypes].to_numpy()
    if fault := covariance_fault(values, list(phenotypes)):
        raise InputError(f"{path}: {fault}")
    values = (values + values.T) / 2
    return pd.DataFrame(values, index=list(phenotypes), columns=list(phenotypes))


def extend_noise_cov(population: Population, paired: pd.DataFrame, phenotypes: pd.Index) -> pd.DataFrame:
    """Widen the `paired` phenotypes' given covariance to all of a population's."""
    assert population.noise_cov
    table = _read_square(population.noise_cov, phenotypes)
    given = phenotypes[phenotypes.isin(table.index) & phenotypes.isin(table.columns)]
    covariance = pd.DataFrame(np.eye(len(phenotypes)) * np.median(np.diag(paired)), phenotypes, phenotypes)
    if covariance_fault(table.loc[given, given].to_numpy(), list(given)):
        given = paired.index
    covariance.loc[given, given] = read_noise_cov(population, given)
    if len(rest := phenotypes.difference(given, sort=False)):
        warn(
            f"{population.noise_cov}: gives no usable covariance for {listing(rest)}, which only empirical Bayes "
            "uses. It takes their noise to be independent of the rest. Add them to the file."
        )
    return covariance


def read_external(path: Path, target: pd.DataFrame) -> pd.DataFrame:
    """Align `model.external` with the target, with NaN for the rows and columns that it lacks."""
    external = align_rows(read_matrix(path), target.index, path, "the target")
    external = external.rename(columns=restore_names(external, target.columns))
    aligned = external.reindex(index=target.index, columns=target.columns)
    if aligned.isna().all(axis=None):
        raise InputError(
            f"{path}: has no cell in common with the target; its phenotypes are {listing(external.columns, 4)} "
            f"and the target's are {listing(target.columns, 4)}. Give them the same names."
        )
    return aligned
