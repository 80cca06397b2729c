"""LD pruning that keeps the same variants as PLINK 1.9's ``--indep-pairwise``."""

import os
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gwaslearner.errors import InputError
from gwaslearner.reference.genotypes import Genotypes, find_filesets

_BLOCK = 128
_TIE = 1e-13
"""Relative differences below this are rounding."""


def ld_prune(genotypes: str | os.PathLike[str], *, window: int = 50, step: int = 5, r2: float = 0.1) -> list[str]:
    """Return the IDs that ``plink --indep-pairwise window step r2`` keeps, in the panel's order.

    A variant whose ID is "." is named chrom:pos:ref:alt.

    Parameters
    ----------
    genotypes
        A PLINK bed or pgen prefix; with ``{chrom}``, one fileset per chromosome.
    window
        The variants in a window.
    step
        The variants by which the window moves; at most `window`.
    r2
        The largest squared correlation between two variants that both stay.

    Returns
    -------
    list of str
        One ID for each variant that stays.

    Raises
    ------
    InputError
        If the panel cannot be read or a setting is out of range.

    Examples
    --------
    A panel of four people, in which rs1 and rs2 have the same genotypes:

    >>> from pathlib import Path
    >>> _ = Path("panel.fam").write_text("".join(f"{name} {name} 0 0 0 -9\\n" for name in "abcd"))
    >>> _ = Path("panel.bim").write_text("".join(f"1 rs{n} 0 {n}00 A G\\n" for n in (1, 2, 3)))
    >>> _ = Path("panel.bed").write_bytes(bytes([0x6C, 0x1B, 1, 0b11110000, 0b11110000, 0b11001100]))
    >>> ld_prune("panel")
    ['rs1', 'rs3']
    """
    whole = isinstance(window, int | np.integer) and isinstance(step, int | np.integer)
    if not (whole and window >= 2 and 1 <= step <= window and 0 <= r2 <= 1):
        raise InputError(
            f"Cannot prune with window={window}, step={step} and r2={r2}. Give a window of at least 2 "
            "variants, a step from 1 to the window, and an r2 between 0 and 1."
        )
    kept = []
    for fileset in find_filesets(Path(genotypes)):
        with fileset.open_whole() as (variants, calls):
            for rows in variants.filter(pl.col("chrom") != "0").partition_by("chrom"):
                label = pl.concat_str("chrom", "pos", "ref", pl.col("alt").str.split(",").list.first(), separator=":")
                ids = rows.select(pl.when(pl.col("id") == ".").then(label).otherwise("id")).to_series()
                kept += ids.filter(prune(calls, rows, int(window), int(step), r2)).to_list()
    return kept


def prune(calls: Genotypes, variants: pl.DataFrame, window: int, step: int, r2: float) -> NDArray[np.bool_]:
    """Mark the variants of one chromosome that stay.

    A variant whose calls are all alike goes, but still takes up its place in the windows. In each window,
    every survivor in turn meets its first later survivor above `r2`, and the one with the lower MAF goes (the
    later one on a tie). Sweeps repeat until nothing changes.
    """
    frequencies, mafs = calls.frequencies(variants)
    maf, count = mafs.tolist(), len(variants)
    varies, partners = _partners(calls, variants, frequencies > 0.5, min(window, count), r2)
    kept = np.zeros(count, bool)
    alive = reached = 0  # Bit k of `alive` stands for variant start + k.
    for start in range(0, count, step):
        entering = range(reached, min(start + window, count))
        alive |= sum(varies[variant] << variant - start for variant in entering)
        before, reached = None, entering.stop
        while alive != before:
            before = waiting = alive
            while waiting:
                offset = _lowest_bit(waiting)
                if rivals := partners[start + offset] << offset & alive:
                    rival = _lowest_bit(rivals)
                    alive ^= 1 << (offset if maf[start + offset] < maf[start + rival] else rival)
                waiting &= alive & ~(1 << offset)
        kept[[start + k for k in range(step) if alive >> k & 1]] = True
        alive >>= step
    return kept


def _lowest_bit(bits: int) -> int:
    return (bits & -bits).bit_length() - 1


def _partners(
    calls: Genotypes, variants: pl.DataFrame, major: NDArray[np.bool_], window: int, r2: float
) -> tuple[list[bool], list[int]]:
    """Say if each variant varies, and set bit k where the one k places on is in its reach and above `r2`."""
    varies, partners = [], []
    for start in range(0, len(variants), _BLOCK):
        block = slice(start, start + _BLOCK + window - 1)
        dosages = calls.dosages(variants[block])
        # On X, PLINK codes males 0 or 1 for the minor allele, which for the major allele is 2 or 1.
        dosages[np.ix_(major[block] & variants["haploid"][block].to_numpy(), calls.samples.male)] += 1
        varies += (dosages.max(axis=1) > np.where(dosages < 0, 2, dosages).min(axis=1))[:_BLOCK].tolist()
        linked = np.pad(_linked(dosages, r2), ((0, 0), (0, window)))
        rows = np.arange(len(linked))[:, None]
        band = linked[rows, rows + np.arange(window)]
        band[:, 0] = False
        partners += [int.from_bytes(row, "little") for row in np.packbits(band, axis=1, bitorder="little")]
    return varies, partners


def _linked(dosages: NDArray[np.int8], r2: float) -> NDArray[np.bool_]:
    """Compare the first `_BLOCK` variants with all, over the samples called in both."""
    # Sums of small integers are exact in single precision up to four million samples.
    x = np.maximum(dosages, 0).astype(np.float32)

    def sums(left: NDArray[np.float32], right: NDArray[np.float32]) -> NDArray[np.float64]:
        return (left[:_BLOCK] @ right.T).astype(np.float64)

    # Where every call is present, one row of ones stands for them all.
    called = (dosages >= 0 if (dosages < 0).any() else np.ones((1, x.shape[1]))).astype(np.float32)
    n, first, second, squares = sums(called, called), sums(x, called), sums(called, x), x * x
    covariance = n * sums(x, x) - first * second
    variances = (n * sums(squares, called) - first**2) * (n * sums(called, squares) - second**2)
    return covariance**2 > r2 * (1 + _TIE) * variances
