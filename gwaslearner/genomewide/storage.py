"""The run folder's `genomewide/`: its files, and reading them back.

index.json              the format version, and what the files hold
variants/00000.parquet  a stretch of the genome: chrom, pos, rsid, effect_allele, other_allele
cells/00000.parquet     the same rows, once for each phenotype, as a row group; null where the target has no value
weights/00000.parquet   some chromosomes' score weights, a row group for each phenotype
loci.parquet, points.parquet
"""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from gwaslearner.errors import InputError
from gwaslearner.runtime.atomic import atomic_path
from gwaslearner.runtime.messages import choices
from gwaslearner.runtime.run_folder import read_run

FORMAT_VERSION = 1
FOLDER = "genomewide"
INDEX = "index.json"
BYTES_PER_CELL = 19
BYTES_PER_VARIANT = 10
"""On disk, with numbers of seven digits."""


@dataclass(frozen=True)
class Contents:
    build: str
    phenotypes: list[str]
    """In the order of the row groups."""
    z_only: list[str]
    """The phenotypes whose files have no beta, so that a z-score with an SE of 1 stands for it."""
    panel: bool
    variants: int
    bin_width: int
    """Of the Miami plots' points."""
    stretches: int
    regions: int
    format_version: int = FORMAT_VERSION

    def save(self, folder: Path) -> None:
        with atomic_path(folder / INDEX) as scratch:
            scratch.write_text(json.dumps(asdict(self), indent=2) + "\n", encoding="utf-8")


def part(folder: Path, kind: str, number: int) -> Path:
    return folder / kind / f"{number:05}.parquet"


def write_groups(path: Path, tables: Iterable[pa.Table]) -> None:
    """Write tables of one schema, a row group each."""
    with atomic_path(path) as scratch, ExitStack() as stack:
        writer = None
        for table in tables:
            writer = writer or stack.enter_context(_writer(scratch, table.schema))
            writer.write_table(table, row_group_size=max(len(table), 1))


def write_frame(path: Path, frame: pl.DataFrame) -> None:
    write_groups(path, [as_arrow(frame)])


def as_arrow(frame: pl.DataFrame) -> pa.Table:
    return frame.to_arrow(compat_level=pl.CompatLevel.oldest())


def cell_table(cells: Mapping[str, np.ndarray]) -> pa.Table:
    """Make the rows that have no beta null, so that they take no room."""
    present = ~np.isnan(cells["beta"])
    valid = None if present.all() else pa.py_buffer(np.packbits(present, bitorder="little"))
    buffers = {name: [valid, pa.py_buffer(np.ascontiguousarray(own, np.float32))] for name, own in cells.items()}
    return pa.table({name: pa.Array.from_buffers(pa.float32(), len(present), own) for name, own in buffers.items()})


def _writer(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    numbers = {field.name: "BYTE_STREAM_SPLIT" for field in schema if field.type in (pa.float32(), pa.int64())}
    return pq.ParquetWriter(
        path,
        schema,
        compression="zstd",
        compression_level=1,
        use_dictionary=False,
        column_encoding=numbers,
        write_statistics=False,
        write_page_checksum=True,
    )


def open_groups(path: Path) -> pq.ParquetFile:
    return pq.ParquetFile(path, page_checksum_verification=True, pre_buffer=False)


def read_group(path: Path, group: int = 0) -> pl.DataFrame:
    try:
        with open_groups(path) as file:
            return pl.DataFrame(file.read_row_group(group, use_threads=False))
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path}: is damaged ({error}). Delete it, and use `gwaslearner run` again.") from error


@dataclass(frozen=True)
class StoredGenomewide:
    """A finished run's genome-wide results. They need neither its input files nor its cache."""

    folder: Path
    contents: Contents

    @classmethod
    def of(cls, run: Path) -> "StoredGenomewide":
        if "genomewide" not in read_run(run)["stages"]:
            raise InputError(
                f"{run}: has no genome-wide results. Set `genomewide: true` in the config, give the target "
                "summary statistics and not a ready matrix, and use `gwaslearner run`."
            )
        read_run(run, "genomewide")
        return cls.at(run)

    @classmethod
    def at(cls, run: Path) -> "StoredGenomewide":
        """Open the results without asking the run's manifest, as a run does before it has one."""
        record = json.loads((run / FOLDER / INDEX).read_text(encoding="utf-8"))
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{run / FOLDER}: has format version {record['format_version']}, and this gwaslearner reads up to "
                f"{FORMAT_VERSION}. Upgrade gwaslearner."
            )
        return cls(run / FOLDER, Contents(**record))

    def check(self, phenotypes: Sequence[str]) -> None:
        if absent := [name for name in phenotypes if name not in self.contents.phenotypes]:
            advice = choices(str(absent[0]), self.contents.phenotypes)
            raise InputError(f"{self.folder.parent}: has no genome-wide results for {absent[0]!r}. {advice}")

    def stretches(self, phenotype: str) -> Iterator[pl.DataFrame]:
        """Yield a phenotype's rows in genome order, a stretch at a time."""
        group = self.contents.phenotypes.index(phenotype)
        for number in range(self.contents.stretches):
            cells = read_group(part(self.folder, "cells", number), group)
            rows = read_group(part(self.folder, "variants", number)).hstack(cells)
            yield rows.drop_nulls("beta").with_columns(pl.col("eaf", "n").fill_nan(None))

    def weights(self, phenotype: str) -> pl.DataFrame:
        group = self.contents.phenotypes.index(phenotype)
        return pl.concat(read_group(part(self.folder, "weights", n), group) for n in range(self.contents.regions))


def read_genomewide(run: str | os.PathLike[str], phenotype: str) -> pl.DataFrame:
    """Return the target's own statistics and the posterior, for every variant that it has for one phenotype.

    Parameters
    ----------
    run
        The folder of a run with ``genomewide: true``.
    phenotype
        The phenotype's id.

    Returns
    -------
    polars.DataFrame
        A row for each variant, in genome order, with the columns `chrom`, `pos`, `rsid`, `effect_allele`,
        `other_allele`, `eaf`, `n`, `beta`, `se`, `posterior_beta`, `posterior_sd` and `lfsr`. Frequency and effects
        are those of `effect_allele`. The posterior is in the units of `beta`, whatever the config's `scale`. Where
        the files have only z-scores, `beta` is the z-score and `se` is 1.

    Raises
    ------
    InputError
        If the run has no genome-wide results for the phenotype, or they are damaged.

    Examples
    --------
    After ``gwaslearner demo --output demo``:

    >>> import gwaslearner as gl
    >>> gl.read_genomewide("demo", "T2D").sort("lfsr").columns[-3:]
    ['posterior_beta', 'posterior_sd', 'lfsr']
    """
    stored = StoredGenomewide.of(Path(run).expanduser())
    stored.check([phenotype])
    rows = pl.concat(stored.stretches(phenotype), rechunk=True).cast({pl.Float32: pl.Float64})
    described = rows.select("chrom", "pos", "rsid", "effect_allele", "other_allele", "eaf", "n", "beta", "se")
    return described.hstack(rows.select("posterior_beta", "posterior_sd", lfsr=10 ** -pl.col("neg_log10_lfsr")))
