"""A simulated genome: variants in LD blocks, a panel of two populations, a second build and genes."""

from pathlib import Path

import numpy as np
import polars as pl
from isal import igzip

from gwaslearner.runtime.atomic import write_if_changed

POPULATIONS = ("eas", "eur")
LENGTHS = 1_000_000 * np.array(
    [249, 243, 198, 191, 181, 171, 159, 146, 141, 136, 135, 134, 115, 107, 103, 90, 81, 78, 59, 63, 48, 51]
)
LD = 0.9
"""The correlation of a block's other variants with its first."""
FST = 0.04
SHIFT = 30_000
"""The second build is this many bases longer at the start of each chromosome."""
INVERSION = (10, 40_000_000, 70_000_000)
"""Chromosome, start and end (0-based, half-open) of the stretch that the second build turns round."""


def simulate_genome(blocks: int, rng: np.random.Generator) -> pl.DataFrame:
    """Return variants: chrom, pos, rsid, ref, alt, block, lead, mhc, and alt's frequency by population.

    A block holds a lead variant and up to three that tag it. One block in 25 is rare.
    """
    starts = np.concatenate([[0], np.cumsum(LENGTHS)])
    places = 1000 * np.sort(rng.choice(starts[-1] // 1000, blocks, replace=False))
    chrom = np.searchsorted(starts, places, side="right")
    ancestral = rng.uniform(0.1, 0.9, blocks)
    size = 1 / FST - 1  # Balding and Nichols' model of drift
    frequencies = rng.beta(size * ancestral, size * (1 - ancestral), (2, blocks)).clip(0.02, 0.98)
    frequencies[:, rng.random(blocks) < 0.04] = 0.003

    block = np.repeat(np.arange(blocks), rng.choice([1, 2, 3, 4], blocks, p=[0.5, 0.25, 0.15, 0.1]))
    within = np.arange(len(block)) - np.searchsorted(block, block)
    bases = np.array(list("ACGT"))
    ref = rng.integers(4, size=len(block))
    alt = (ref + rng.choice([1, 2, 3], len(block), p=[0.17, 0.66, 0.17])) % 4
    variants = pl.DataFrame(
        {
            "chrom": chrom[block],
            "pos": (places - starts[chrom - 1])[block] + 200 * within + rng.integers(1, 200, len(block)),
            "ref": bases[ref],
            "alt": bases[alt],
            "block": block,
            "lead": within == 0,
            **dict(zip(POPULATIONS, frequencies[:, block], strict=True)),
        }
    )
    insertion = pl.Series(rng.random(len(block)) < 0.03) & ~_inverted()
    return variants.with_columns(
        rsid=pl.format("rs{}", 9_000_000_000 + pl.int_range(pl.len())),  # past every real rsID
        alt=pl.when(insertion).then(pl.col("ref") + pl.col("alt")).otherwise("alt"),
        mhc=(pl.col("chrom") == 6) & pl.col("pos").is_between(25_000_000, 34_000_000),
    )


def write_panel(prefix: Path, genome: pl.DataFrame, samples: int, rng: np.random.Generator) -> None:
    """Write PLINK files, per chromosome if `prefix` holds {chrom}, and each population's `.ids` file."""
    names = {name: [f"{name.upper()}{i:04}" for i in range(samples)] for name in POPULATIONS}
    for name, ids in names.items():
        write_if_changed(prefix.with_name(f"{name}.ids"), "".join(f"{i}\n" for i in ids).encode())
    fam = "".join(f"{i} {i} 0 0 0 -9\n" for ids in names.values() for i in ids)
    for variants in genome.partition_by("chrom") if "{chrom}" in prefix.name else [genome]:
        counts = np.hstack([_genotypes(variants, name, samples, rng) for name in POPULATIONS])
        codes = np.pad(np.array([3, 2, 0], np.uint8)[counts], [(0, 0), (0, -counts.shape[1] % 4)])
        packed = codes[:, ::4] | codes[:, 1::4] << 2 | codes[:, 2::4] << 4 | codes[:, 3::4] << 6
        bim = variants.select("chrom", "rsid", pl.lit(0), "pos", "alt", "ref")
        name = prefix.name.format(chrom=variants["chrom"][0])
        for suffix, content in {
            "bed": b"\x6c\x1b\x01" + packed.tobytes(),
            "bim": bim.write_csv(separator="\t", include_header=False).encode(),
            "fam": fam.encode(),
        }.items():
            write_if_changed(prefix.with_name(f"{name}.{suffix}"), content)


def _genotypes(variants: pl.DataFrame, population: str, samples: int, rng: np.random.Generator) -> np.ndarray:
    shape = (len(variants), 2 * samples)
    alleles = rng.random(shape, np.float32) < variants[population].to_numpy()[:, None]
    block = variants["block"].to_numpy()
    alleles = np.where(rng.random(shape, np.float32) < LD, alleles[np.searchsorted(block, block)], alleles)
    return alleles[:, ::2].astype(np.uint8) + alleles[:, 1::2]


def on_second_build(variants: pl.DataFrame) -> pl.DataFrame:
    """Move variants to the simulated GRCh38, where those in the inversion lie on the other strand."""
    _, start, end = INVERSION
    complement = pl.col("ref", "alt").replace(dict(zip("ACGT", "TGCA", strict=True)))
    return variants.with_columns(
        pl.when(_inverted()).then(complement).otherwise(pl.col("ref", "alt")),
        pos=SHIFT + pl.when(_inverted()).then(start + end + 1 - pl.col("pos")).otherwise("pos"),
    ).sort("chrom", "pos")


def _inverted() -> pl.Expr:
    chrom, start, end = INVERSION
    return (pl.col("chrom") == chrom) & pl.col("pos").is_between(start + 1, end)


def write_chain(path: Path) -> None:
    """Write the UCSC chain that undoes `on_second_build`."""
    chains: list[str] = []
    for chrom, length in enumerate(LENGTHS, 1):
        stretches = [(0, length, "+")]
        if chrom == INVERSION[0]:
            _, start, end = INVERSION
            stretches = [(0, start, "+"), (start, end, "-"), (end, length, "+")]
        for start, end, strand in stretches:
            first, last = (start, end) if strand == "+" else (length - end, length - start)
            chains.append(
                f"chain {end - start} chr{chrom} {length + SHIFT} + {start + SHIFT} {end + SHIFT} "
                f"chr{chrom} {length} {strand} {first} {last} {len(chains) + 1}\n{end - start}\n\n"
            )
    write_if_changed(path, igzip.compress("".join(chains).encode(), mtime=0))


def write_genes(path: Path) -> None:
    """Write a BED file of made-up genes, which cover three quarters of the genome."""
    lines = [
        f"chr{chrom}\t{start}\t{start + 3_000_000}\tSIM{chrom}G{number}\n"
        for chrom, length in enumerate(LENGTHS, 1)
        for number, start in enumerate(range(0, length - 3_000_000, 4_000_000), 1)
    ]
    write_if_changed(path, "".join(lines).encode())
