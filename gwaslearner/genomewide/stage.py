"""The genome-wide stage: tasks that scan stretches of the genome, then tasks that clump whole chromosomes.

Every file is written whole or not at all, and a task whose files exist is not done again.
"""

import logging
import shutil
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq

from gwaslearner.analysis.run_bayes import run_prior
from gwaslearner.cache.key_ranges import Span, chromosome_groups
from gwaslearner.config import Config
from gwaslearner.errors import InputError, warn
from gwaslearner.formats import variant_keys as k
from gwaslearner.genomewide import storage
from gwaslearner.genomewide.loci import find_loci
from gwaslearner.genomewide.locus_table import locus_table
from gwaslearner.genomewide.miami import bin_width, page_points
from gwaslearner.genomewide.scan import Scan, stacked
from gwaslearner.genomewide.score_weights import WEIGHED_BY, could_weigh, weight_table
from gwaslearner.genomewide.storage import part, read_group, write_frame, write_groups
from gwaslearner.genomewide.stretch import DESCRIPTION, read_stretch
from gwaslearner.ingest.blocks import genome_spans
from gwaslearner.ingest.build_matrices import harmonised_studies
from gwaslearner.ingest.harmonise import Harmonised
from gwaslearner.ingest.matrices import Matrices
from gwaslearner.ingest.phenotypes import genomewide_phenotypes
from gwaslearner.ingest.studies import Study, by_column
from gwaslearner.model.bayes.prior import Prior
from gwaslearner.model.load import load_fit
from gwaslearner.reference.clumping import Linkage
from gwaslearner.reference.panel import Panel
from gwaslearner.runtime.blas import single_threaded
from gwaslearner.runtime.messages import counted
from gwaslearner.runtime.tasks import checkpoint, map_tasks

logger = logging.getLogger(__name__)

STRETCH_BYTES = 1 << 28
STRETCH_VARIANTS = 1 << 17
"""A task scans as many variants as keep within both."""
REGION_VARIANTS = 1 << 17
"""A task clumps the fewest whole chromosomes that have this many variants."""


def write_genomewide(matrices: Matrices, fits: Path, config: Config, *, cache: Path, folder: Path) -> None:
    """Write `folder`/genomewide, going on from whatever an interrupted call with the same arguments left there."""
    final, work = folder / storage.FOLDER, folder / "unfinished"
    if not (final / storage.INDEX).exists():
        chosen = genomewide_phenotypes(config, list(matrices.target.effects.beta))
        harmonised = matrices.harmonised or harmonised_studies(config, cache=cache)[0]
        panel = Panel.at(config.reference.genotypes, cache, config.compute) if config.reference else None
        width = bin_width(harmonised.target_sample >> k.ALLELE_BITS, len(chosen))
        scan = Scan.of(matrices, _prior(matrices, fits), chosen, config.scale, width)
        studies = [study for study in harmonised.studies if study.phenotype in scan.phenotypes[study.population]]
        written = [study for study in studies if study.population == 0 and study.phenotype in chosen]
        z_only = [study.phenotype for study in written if study.summary["z_only"]]
        _check_disk(harmonised, written, folder)
        if (target := matrices.target).effects.noise_cov is None and len(scan.phenotypes[0]) > 1:
            warn(
                f"The genome-wide estimates take the noise of the phenotypes of {target.name} to be independent. If "
                "their samples overlap, too many loci will be found. Set target.noise_cov."
            )
        spans, regions = _divide(harmonised, scan)

        scanning = _Scanning(studies, scan, panel, final, work)
        waiting = [(n, span) for n, span in enumerate(spans) if not part(final, "cells", n).exists()]
        if len(waiting) < len(spans):
            logger.info("Resuming: %d of %d stretches of the genome are done", len(spans) - len(waiting), len(spans))
        with single_threaded():
            list(map_tasks(scanning, waiting, compute=config.compute, description="Estimating every variant"))
        clumping = _Clumping(chosen, z_only, panel, config.target.samples, final, work)
        unclumped = [(n, own) for n, own in enumerate(regions) if not part(work, "loci", n).exists()]
        list(map_tasks(clumping, unclumped, compute=config.compute, description="Clumping"))

        loci = pl.concat(read_group(part(work, "loci", n)) for n in range(len(regions))).sort("phenotype", "site")
        _warn_of_gaps(loci, panel)
        loci = loci.with_columns(pl.Series("phenotype", chosen).gather(loci["phenotype"]), variant=k.LABEL)
        table = locus_table(loci, [each.name for each in config.sources], [not each.matrix for each in config.sources])
        table.to_parquet(final / "loci.parquet", index=False)
        points = pl.concat(read_group(part(work, "points", n)) for n in range(len(spans)))
        write_frame(final / "points.parquet", page_points(points, width, chosen))
        variants = sum(pq.read_metadata(part(final, "variants", n)).num_rows for n in range(len(spans)))
        storage.Contents(config.build, chosen, z_only, bool(panel), variants, width, len(spans), len(regions)).save(
            final
        )
    shutil.rmtree(work, ignore_errors=True)


def _prior(matrices: Matrices, fits: Path) -> Prior:
    """Return the run's prior, which is learnt again only if the model stage has not kept it."""
    fit = load_fit(path) if (path := fits / "empirical_bayes.npz").exists() else None
    return getattr(fit, "prior", None) or run_prior(matrices)


def _check_disk(harmonised: Harmonised, written: Sequence[Study], folder: Path) -> None:
    columns = by_column(written)
    variants = len(harmonised.target_sample) << harmonised.level
    cells = sum(min(sum(study.summary["rows"] for study in cohorts), variants) for cohorts in columns)
    needed = cells * storage.BYTES_PER_CELL + variants * storage.BYTES_PER_VARIANT
    size = f"{needed / 1e9:,.1f} GB" if needed > 1e9 else f"{max(needed / 1e6, 0.1):,.1f} MB"
    logger.info(
        "%s in %s will take about %s of disk", counted(cells, "estimate"), counted(len(columns), "phenotype"), size
    )
    free = shutil.disk_usage(folder).free + sum(path.stat().st_size for path in folder.rglob("*.parquet"))
    if needed > free:
        raise InputError(
            f"The genome-wide results need about {size} in the run folder, and its disk has {free / 1e9:,.1f} GB "
            "free. Free some space, or list fewer under genomewide.phenotypes, and run again: finished work is kept."
        )


def _divide(harmonised: Harmonised, scan: Scan) -> tuple[list[Span], list[range]]:
    """Cut the genome into stretches, and group those into regions that end with a chromosome."""
    starts = chromosome_groups(k.count_by_chromosome(harmonised.target_sample) << harmonised.level, REGION_VARIANTS)
    numbers = 2 * sum(map(len, scan.phenotypes)) + 5 * len(scan.chosen)
    spans = genome_spans(harmonised, min(STRETCH_BYTES // (4 * numbers), STRETCH_VARIANTS), starts)
    firsts = [*np.searchsorted([first for first, _ in spans], starts).tolist(), len(spans)]
    return spans, [range(first, following) for first, following in pairwise(firsts)]


def _warn_of_gaps(loci: pl.DataFrame, panel: Panel | None) -> None:
    if panel and (unknown := (~loci["has_ld"]).sum()) > len(loci) / 4:
        warn(
            f"{panel.prefix} gives no LD in the target for the lead variants of {unknown:,} of {len(loci):,} loci. "
            "Those loci are clumped by distance, and score weights leave out every such variant. Set "
            "reference.genotypes to a panel with more of the target's variants."
        )


@dataclass(frozen=True)
class _Scanning:
    studies: list[Study]
    scan: Scan
    panel: Panel | None
    final: Path
    work: Path

    def __call__(self, task: tuple[int, Span]) -> None:
        number, span = task
        stretch = read_stretch(self.studies, span, self.scan.phenotypes, self.scan.chosen, self.panel)
        scanned, variants = self.scan.apply(stretch), stretch.variants.with_columns(pl.col("chrom").cast(pl.String))
        clumped = np.zeros(len(variants), bool)
        for each in scanned:
            clumped |= could_weigh(each.cells)
            clumped[each.hits["row"].to_numpy()] = True
        write_frame(part(self.work, "clumped", number), variants.with_row_index("row").filter(clumped))
        for kind in ("hits", "source_hits", "points"):
            write_frame(part(self.work, kind, number), stacked([getattr(each, kind) for each in scanned]))
        write_frame(part(self.final, "variants", number), variants.select(DESCRIPTION))
        write_groups(part(self.final, "cells", number), (storage.cell_table(each.cells) for each in scanned))


@dataclass(frozen=True)
class _Clumping:
    chosen: list[str]
    z_only: list[str]
    panel: Panel | None
    samples: Path | None
    final: Path
    work: Path

    def __call__(self, task: tuple[int, range]) -> None:
        number, stretches = task
        parts = [read_group(part(self.work, "clumped", n)) for n in stretches]
        rows, variants = [own["row"].to_numpy() for own in parts], pl.concat(parts, rechunk=True).drop("row")
        del parts
        linkage = (
            self.panel.linkage(variants, self.samples) if self.panel else Linkage.unknown(variants["site"].to_numpy())
        )
        with ExitStack() as stack:
            files = [stack.enter_context(storage.open_groups(part(self.final, "cells", n))) for n in stretches]

            def weights(group: int) -> pl.DataFrame:
                checkpoint()
                read = [file.read_row_group(group, WEIGHED_BY, use_threads=False) for file in files]
                cells = {
                    name: np.concatenate([table[name].to_numpy()[own] for table, own in zip(read, rows, strict=True)])
                    for name in WEIGHED_BY
                }
                return weight_table(variants, cells, linkage, z_only=self.chosen[group] in self.z_only)

            tables = (storage.as_arrow(weights(group)) for group in range(len(self.chosen)))
            write_groups(part(self.final, "weights", number), tables)
        write_frame(part(self.work, "loci", number), self._loci(stretches, rows, variants, linkage))

    def _loci(self, stretches: range, rows: list[np.ndarray], variants: pl.DataFrame, linkage: Linkage) -> pl.DataFrame:
        offsets = np.cumsum([0, *map(len, rows)])
        parts = (read_group(part(self.work, "hits", n)) for n in stretches)
        hits = pl.concat(
            own.with_columns(row=offset + among.searchsorted(own["row"].to_numpy()))
            for own, among, offset in zip(parts, rows, offsets, strict=False)
        )
        source_hits = pl.concat(read_group(part(self.work, "source_hits", n)) for n in stretches)
        loci = find_loci(hits, source_hits, linkage)
        leads = loci["row"].to_numpy()
        return loci.hstack(variants.select(DESCRIPTION)[leads]).with_columns(has_ld=linkage.known[leads])
