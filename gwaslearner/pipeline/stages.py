"""What each stage depends on, and the record of a run."""

import glob
import hashlib
import json
import logging
import os
import platform
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from fnmatch import fnmatchcase
from importlib.metadata import version
from pathlib import Path
from typing import Any

from gwaslearner import __version__
from gwaslearner.config import relative_path
from gwaslearner.errors import InputError, warn
from gwaslearner.ingest.build_matrices import build_matrices
from gwaslearner.ingest.matrices import Matrices, load_matrices, save_matrices
from gwaslearner.ingest.preflight import input_files
from gwaslearner.pipeline.job import Job
from gwaslearner.runtime.fingerprints import InputVersions
from gwaslearner.runtime.machine import release_memory
from gwaslearner.runtime.messages import counted, listing
from gwaslearner.runtime.run_folder import FORMAT_VERSION, RunFolder, open_run_folder

logger = logging.getLogger(__name__)

LIBRARIES = ("numpy", "scipy", "pandas", "polars", "pyarrow", "numba", "statsmodels", "matplotlib")
INGEST_KEYS = ("build", "phenotypes", "reference", "target", "sources", "variants", "scale")
_FILE_FACTS = ("size", "mtime_ns", "ctime_ns")
_RECORDS = ("file_qc.parquet", "funnel.parquet", "losses.parquet", "qq.parquet", "candidates.txt")
"""What `matrices/` holds on how the matrices were made, which only the report reads."""


class Stages:
    """A job in its run folder. Ingest depends on the input files, and later stages on what the matrices hold."""

    def __init__(self, job: Job, folder: RunFolder) -> None:
        self.job, self.folder, self.settings = job, folder, job.settings()
        paths = input_files(job.config)
        if own := [path for path in paths if folder.owns(path)]:
            raise InputError(f"{own[0]}: is an input, and this run would replace it. Choose another --output.")
        self._versions = InputVersions.of(filter(os.path.isfile, paths), job.cache)
        self._genes = InputVersions.of([job.config.genes.file] if job.config.genes else [], job.cache)
        self._inputs: dict[str, Any] = {}
        """The files that the matrices were made from."""
        self.notices: list[str] = []
        self._matrices: dict[str, str] = {}

    @classmethod
    @contextmanager
    def open(cls, job: Job) -> Iterator["Stages"]:
        with open_run_folder(job.output) as folder:
            stages = cls(job, folder)
            try:
                yield stages
            finally:
                for message in stages.warnings():
                    logger.warning("%s", message)

    def key(self, stage: str) -> str:
        """Return a digest of all that a stage's results depend on."""
        config, data = self.job.config, _without_records(self._matrices)

        def pick(*keys: str) -> list[Any]:
            return [self.settings[key] for key in keys]

        def contents(versions: InputVersions) -> dict[str, str]:
            return {name: found["sha256"] for name, found in self._described(versions).items()}

        if stage == "ingest":
            # Ready matrices pass only the filters that the config spells out.
            spelled_out = sorted(config.variants.model_fields_set)
            return _digest(_ingest_settings(self.settings), spelled_out, contents(self._versions))
        # Concordance and the gain allow for the screen and the MHC, even where those leave the matrices as they were.
        filters = config.variants.model_dump(include={"screen", "exclude_mhc", "mhc"})
        depends_on: dict[str, list[Any]] = {
            "tables": [self._matrices],
            "model": [data, pick("model", "missing", "seed", "scale"), config.report.top, filters],
            "evaluation": [data, pick("model", "missing", "seed", "scale", "evaluation"), filters],
            "genomewide": [self._done("ingest"), pick("genomewide")],
            "report": [
                [self._done(name) for name in self.folder.stages if name != "report"],
                pick(*sorted(self.settings.keys() - {"output", "compute"})),
                contents(self._genes),
                self.notices,
            ],
        }
        return _digest(*depends_on[stage])

    def _described(self, versions: InputVersions) -> dict[str, dict[str, Any]]:
        """Return each file's size, times and SHA-256, by its path from the config."""
        return {
            relative_path(path, self.job.base): {field: versions.fingerprints[path][field] for field in _FILE_FACTS}
            | {"sha256": digest}
            for path, digest in versions.digests(self.job.config.compute).items()
        }

    def _done(self, stage: str) -> str | None:
        return self.folder.stages[stage].key if stage in self.folder.stages else None

    def do(self, stage: str, write: Callable[[Path], object], *, resume: bool = False) -> Path:
        """Return the folder that holds a stage's files, calling `write` if they are stale. See `RunFolder.stage`."""
        release_memory()
        return self.folder.stage(stage, lambda: self.key(stage), write, base=self.job.base, resume=resume)

    def ingest(self, *, or_saved: bool = False) -> Matrices:
        """Make or reuse the matrices. With `or_saved`, the last run's serve where deleted files prevent new ones."""
        last_inputs = self.folder.last_manifest.get("inputs", {})
        gone = [name for name in last_inputs if not os.path.exists(self.job.base / name)]  # noqa: PTH110

        settled: dict[str, Any] = {}

        def build(to: Path) -> None:
            if lost := [name for name in gone if self._is_cohort_file(name)]:
                warn(
                    f"{counted(len(lost), 'file')} that the last run read can no longer be found: {listing(lost, 20)}. "
                    "The matrices and any meta-analysis were made without them. If that is not what you meant, "
                    "restore them and run again."
                )
            built = build_matrices(self.job.config, cache=self.job.cache)
            save_matrices(built, to / "matrices")
            settled["harmonised"] = built.harmonised

        try:
            folder = self.do("ingest", build)
        except InputError as error:
            if not (or_saved and gone and "ingest" in self.folder.published):
                raise
            if change := self._changed_since_last_run():
                raise InputError(
                    f"{error}\nThe saved matrices cannot serve instead, as {change} has changed."
                ) from None
            if not self.folder.keep("ingest"):
                raise
            folder, self._inputs = self.folder.path, last_inputs
            self.notices.append(
                f"The last run's saved matrices were used, because {counted(len(gone), 'input file')} can no longer "
                f"be found ({listing(gone, 3)}). To change the data or the variants, restore the files."
            )
        self._inputs = self._inputs or self._described(self._versions)
        self._matrices = _digests(folder / "matrices")
        return replace(load_matrices(folder / "matrices"), **settled)

    def _is_cohort_file(self, name: str) -> bool:
        populations = [self.settings["target"], *self.settings["sources"]]
        files = [cohort["files"] for population in populations for cohort in population["cohorts"]]
        patterns = [one for each in files for one in (each.values() if isinstance(each, dict) else [each])]
        return any(fnmatchcase(name, re.sub(r"\{(phenotype|chrom)\}", "*", glob.escape(one))) for one in patterns)

    def _changed_since_last_run(self) -> str | None:
        """Name a setting of ingest, or a remaining input, that is not as it was."""
        last = self.folder.last_manifest
        # A key that an older release did not have counts as unchanged while it is left out.
        before, now = _flat(_ingest_settings(last["config"])), _flat(_ingest_settings(self.settings))
        changed = [key for key in {*before, *now} if before.get(key) != now.get(key)]
        changed += [
            name
            for name, found in self._described(self._versions).items()
            if not _same_file(found, last["inputs"].get(name, {}))
        ]
        return min(changed, default=None)

    def keep_later_results(self) -> dict[str, Any]:
        """Keep the published stages that still follow from the matrices; return what the manifest must then keep."""
        folder = self.folder
        same_files = "ingest" in folder.published and folder.published["ingest"].key == self._done("ingest")
        before = _digests(folder.path / "matrices")
        if _without_records(before) != _without_records(self._matrices):
            return {}
        for stage in ("model", "evaluation", *["genomewide"] * same_files):
            folder.keep(stage)
        if before == self._matrices and folder.published.keys() - folder.stages.keys() <= {"report", "tables"}:
            for stage in ("report", "tables"):
                folder.keep(stage)
        if "model" not in folder.stages:
            return {}
        return {"config": folder.last_manifest["config"] | {key: self.settings[key] for key in INGEST_KEYS}}

    def warnings(self) -> list[str]:
        recorded = (text for stage in self.folder.stages.values() for text in stage.warnings)
        return list(dict.fromkeys([*self.notices, *recorded]))

    def manifest(self) -> dict[str, Any]:
        versions = {"gwaslearner": __version__, "python": platform.python_version()}
        return {
            "format_version": FORMAT_VERSION,
            "config": self.settings,
            "versions": versions | {name: version(name) for name in LIBRARIES},
            "inputs": self._inputs | self._described(self._genes),
            "seed": self.job.config.seed,
            "timings": {name: stage.seconds for name, stage in self.folder.stages.items()},
            "warnings": self.warnings(),
        }


def _ingest_settings(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: settings[key] for key in INGEST_KEYS} | {"model.external": settings["model"]["external"]}


def _flat(value: Any, key: str = "") -> dict[str, Any]:
    """Return nested settings by their dotted keys."""
    if not isinstance(value, dict | list):
        return {key[1:]: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {name: leaf for part, item in items for name, leaf in _flat(item, f"{key}.{part}").items()}


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps([__version__, *parts]).encode()).hexdigest()[:16]


def _same_file(now: dict[str, Any], before: dict[str, Any]) -> bool:
    """Compare by content, or by size and time with a manifest of format 1, which has no digests."""
    return all(
        now[field] == before.get(field) for field in (["sha256"] if "sha256" in before else ["size", "mtime_ns"])
    )


def _digests(folder: Path) -> dict[str, str]:
    digests = {}
    for path in sorted(path for path in folder.glob("*") if path.is_file()):
        with path.open("rb") as file:
            digests[path.name] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests


def _without_records(digests: dict[str, str]) -> dict[str, str]:
    return {name: digest for name, digest in digests.items() if name not in _RECORDS}
