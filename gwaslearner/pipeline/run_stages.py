"""The analysis from config to report: ingest, model, evaluation, genome-wide, report."""

import logging
import os
from dataclasses import dataclass, replace
from pathlib import Path

from gwaslearner.analysis.matrix_tables import gather_data
from gwaslearner.config import ConfigSource
from gwaslearner.formats.genes import read_genes
from gwaslearner.ingest.matrices import Matrices
from gwaslearner.pipeline.job import Job
from gwaslearner.pipeline.stages import Stages
from gwaslearner.report.tsv import write_ingest_tables
from gwaslearner.runtime.atomic import write_if_changed
from gwaslearner.runtime.run_folder import REPORT, SUMMARY

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    """A finished run."""

    folder: Path
    report: Path
    summary: list[str]
    """The report's opening answer, in a few sentences."""
    warnings: list[str]


def run(config: ConfigSource, *, output: str | os.PathLike[str] | None = None) -> Run:
    """Go from summary statistics or matrices to fits, tables, figures and a report.

    A stage is redone only if its settings or input files have changed, or its results are missing.

    Parameters
    ----------
    config
        A YAML file, or the same keys as a mapping, whose paths are then relative to the working directory.
    output
        The run folder, in place of the config's `output`.

    Returns
    -------
    Run
        The paths of the run's `folder` and its `report`, with the `summary` and the `warnings` as lists of sentences.

    Raises
    ------
    InputError
        For a bad config or input file. Earlier results in the run folder stay as they were.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> truth = rng.normal(size=(200, 2)) @ rng.normal(size=(2, 10))
    >>> for name in ("target", "source"):
    ...     matrix = pd.DataFrame(truth + rng.normal(size=truth.shape)).add_prefix("trait").add_prefix("v", axis=0)
    ...     matrix.to_csv(f"{name}.csv", index_label="variant")
    >>> config = {
    ...     "target": {"name": "Japanese", "matrix": "target.csv"},
    ...     "sources": [{"name": "European", "matrix": "source.csv"}],
    ...     "model": {"methods": ["dlearner"]},
    ...     "evaluation": False,
    ... }
    >>> run(config, output="results").report.name
    'report.html'
    """
    return run_job(Job.load(config, output=output))


def run_job(job: Job) -> Run:
    # Imported here, so that `ingest_job` starts without the solvers and matplotlib.
    from gwaslearner.analysis.evaluation import Evaluation, evaluate
    from gwaslearner.analysis.gather_results import gather_results
    from gwaslearner.analysis.run_fits import Analysis, analyse
    from gwaslearner.genomewide.gather_loci import gather_loci
    from gwaslearner.genomewide.stage import write_genomewide
    from gwaslearner.report.answer import headlines
    from gwaslearner.report.write import write_report
    from gwaslearner.runtime.blas import within_quota

    config = job.config
    genes = read_genes(config.genes.file) if config.genes else None  # a bad file should stop the run at once
    with Stages.open(job) as stages, within_quota():
        matrices = stages.ingest(or_saved=True)
        fitted = stages.do("model", lambda to: analyse(matrices, config).save(to / "fits"))
        compared = None
        if config.evaluation:
            compared = stages.do("evaluation", lambda to: evaluate(matrices, config).save(to / "evaluation"))
        scanned = None
        if config.genomewide and config.target.matrix:
            logger.info("Genomewide: skipped, as a ready matrix holds all the variants that the target has")
        elif config.genomewide:
            scanned = stages.do(
                "genomewide",
                lambda to: write_genomewide(matrices, fitted / "fits", config, cache=job.cache, folder=to),
                resume=True,
            )

        def report(to: Path) -> None:
            analysis = Analysis.load(fitted / "fits")
            evaluation = Evaluation.load(compared / "evaluation") if compared else None
            results = gather_results(matrices, analysis, evaluation, genes, config, stages.manifest())
            results = replace(results, loci=gather_loci(matrices, analysis, scanned, genes, config.scale))
            write_report(results, to, seed=config.seed, **dict(config.report))
            write_if_changed(to / SUMMARY, "".join(f"{line}\n" for line in headlines(results)).encode())

        summary = (stages.do("report", report) / SUMMARY).read_text(encoding="utf-8").splitlines()
        stages.folder.publish(stages.manifest())
    return Run(job.output, job.output / REPORT, summary, stages.warnings())


def ingest_job(job: Job) -> Matrices:
    """Stop after the matrices. The folder's fits and report stay if they came from the same matrices."""
    with Stages.open(job) as stages:
        matrices = stages.ingest()
        manifest = stages.keep_later_results()
        if not stages.folder.stages.keys() & {"tables", "report"}:
            stages.do("tables", lambda to: write_ingest_tables(gather_data(matrices), to))
        if stages.folder.stages != stages.folder.published:
            why = "They came from other data; `gwaslearner run` makes them again"
            stages.folder.publish(stages.manifest() | manifest, why_removed=why)
    return matrices
