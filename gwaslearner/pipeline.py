"""The analysis from config to report: ingest, model, evaluation, report."""

import hashlib
import json
import logging
import os
import platform
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from gwaslearner import __version__
from gwaslearner.analysis.matrix_tables import gather_data
from gwaslearner.config import Config, ConfigSource, config_folder, load_config, relative_path
from gwaslearner.errors import InputError
from gwaslearner.formats.genes import read_genes
from gwaslearner.ingest.build_matrices import build_matrices
from gwaslearner.ingest.matrices import Matrices, load_matrices, save_matrices
from gwaslearner.ingest.preflight import input_files
from gwaslearner.report.tsv import write_ingest_tables
from gwaslearner.runtime.atomic import write_if_changed
from gwaslearner.runtime.fingerprints import fingerprint
from gwaslearner.runtime.run_folder import FORMAT_VERSION, REPORT, SUMMARY, RunFolder, open_run_folder

logger = logging.getLogger(__name__)

LIBRARIES = ("numpy", "scipy", "pandas", "polars", "pyarrow", "numba", "statsmodels", "matplotlib")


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

    Raises
    ------
    InputError
        For a bad config or input file. Earlier results in the run folder stay as they were.
    """
    return run_job(Job.load(config, output=output))


@dataclass(frozen=True)
class Job:
    """A config, with the folder that its paths are relative to and the folder that it writes."""

    config: Config
    base: Path
    output: Path

    @classmethod
    def load(
        cls, source: ConfigSource, overrides: Sequence[str] = (), output: str | os.PathLike[str] | None = None
    ) -> "Job":
        config, base = load_config(source, overrides), config_folder(source)
        default = base / "reports" / ("run" if isinstance(source, Mapping) else Path(source).stem)
        return cls(config, base, Path(output or config.output or default).expanduser().resolve())

    def settings(self) -> dict[str, Any]:
        """Return the config in full, with its paths relative to `base` and `output` to the run folder."""
        return self.config.model_dump(mode="json", context={"folder": self.base}) | {"output": "."}

    def fingerprints(self, paths: Iterable[Path]) -> dict[str, Any]:
        return {relative_path(path, self.base): fingerprint(path) for path in paths if os.path.exists(path)}  # noqa: PTH110


def run_job(job: Job) -> Run:
    # Imported here, so that `ingest_job` starts without the solvers and matplotlib.
    from gwaslearner.analysis.evaluation import Evaluation, evaluate
    from gwaslearner.analysis.gather_results import gather_results
    from gwaslearner.analysis.run_fits import Analysis, analyse
    from gwaslearner.report.answer import headlines
    from gwaslearner.report.write import write_report

    config = job.config
    genes = read_genes(config.genes.file) if config.genes else None  # a bad file should stop the run at once
    with _Stages.open(job) as stages:
        matrices = stages.ingest()
        fitted = stages.do("model", lambda to: analyse(matrices, config).save(to / "fits"))
        compared = None
        if config.evaluation:
            compared = stages.do("evaluation", lambda to: evaluate(matrices, config).save(to / "evaluation"))

        def report(to: Path) -> None:
            analysis = Analysis.load(fitted / "fits")
            evaluation = Evaluation.load(compared / "evaluation") if compared else None
            results = gather_results(matrices, analysis, evaluation, genes, config, stages.manifest())
            write_report(results, to, seed=config.seed, **dict(config.report))
            write_if_changed(to / SUMMARY, "".join(f"{line}\n" for line in headlines(results)).encode())

        summary = (stages.do("report", report) / SUMMARY).read_text(encoding="utf-8").splitlines()
        stages.publish()
    return Run(job.output, job.output / REPORT, summary, stages.warnings())


def ingest_job(job: Job) -> Matrices:
    """Stop after the matrices. The folder's fits and report stay only if they came from the same matrices."""
    with _Stages.open(job) as stages:
        matrices = stages.ingest()
        if not stages.folder.is_unchanged():
            stages.do("tables", lambda to: write_ingest_tables(gather_data(matrices), to))
            stages.publish()
    return matrices


class _Stages:
    """What each stage depends on, and the record of a run."""

    def __init__(self, job: Job, folder: RunFolder) -> None:
        self.job, self.folder = job, folder
        config, settings = job.config, job.settings()
        paths = input_files(config)
        if own := [path for path in paths if folder.owns(path)]:
            raise InputError(f"{own[0]}: is an input, and this run would replace it. Choose another --output.")
        self.inputs = job.fingerprints(paths)

        def pick(*keys: str) -> list[Any]:
            return [settings[key] for key in keys]

        ingest = _digest(
            pick("build", "phenotypes", "reference", "target", "sources", "variants", "scale"),
            # Ready matrices pass only the filters that the config spells out.
            sorted(config.variants.model_fields_set),
            settings["model"]["external"],
            self.inputs,
        )
        self.inputs |= job.fingerprints([config.genes.file] if config.genes else [])
        self.keys = {
            "ingest": ingest,
            "tables": ingest,
            "model": _digest(ingest, pick("model", "missing", "seed"), config.report.top),
            "evaluation": _digest(ingest, pick("model", "missing", "seed", "evaluation")),
            "report": _digest(ingest, pick(*sorted(settings.keys() - {"output", "compute"})), self.inputs),
        }

    @classmethod
    @contextmanager
    def open(cls, job: Job) -> Iterator["_Stages"]:
        with open_run_folder(job.output) as folder:
            stages = cls(job, folder)
            try:
                yield stages
            finally:
                for message in stages.warnings():
                    logger.warning("%s", message)

    def ingest(self) -> Matrices:
        config = self.job.config
        cache = config.compute.cache or self.job.output / "cache"
        written = self.do("ingest", lambda to: save_matrices(build_matrices(config, cache=cache), to / "matrices"))
        return load_matrices(written / "matrices")

    def do(self, name: str, write: Callable[[Path], object]) -> Path:
        return self.folder.stage(name, self.keys[name], write, base=self.job.base)

    def publish(self) -> None:
        self.folder.publish(self.manifest())

    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for stage in self.folder.stages.values() for text in stage.warnings))

    def manifest(self) -> dict[str, Any]:
        versions = {"gwaslearner": __version__, "python": platform.python_version()}
        return {
            "format_version": FORMAT_VERSION,
            "config": self.job.settings(),
            "versions": versions | {name: version(name) for name in LIBRARIES},
            "inputs": self.inputs,
            "seed": self.job.config.seed,
            "timings": {name: stage.seconds for name, stage in self.folder.stages.items()},
            "warnings": self.warnings(),
        }


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps([__version__, *parts]).encode()).hexdigest()[:16]
