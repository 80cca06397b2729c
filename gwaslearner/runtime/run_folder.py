"""The run folder: which stage wrote which file, and how new results replace old ones.

Stages write under `.gwaslearner/`, so a run that fails leaves the earlier results whole and its own finished
stages ready for the next attempt. A run that succeeds writes its manifest there last. From then on only
renames and deletions remain, which whoever opens the folder next will finish if this run cannot.
"""

import json
import logging
import os
import shutil
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from errno import EACCES, EEXIST, EISDIR, ENAMETOOLONG, ENOENT, ENOTDIR, EPERM, EROFS
from pathlib import Path, PurePath
from typing import Any

from filelock import FileLock, Timeout

from gwaslearner.errors import AnalysisWarning, InputError
from gwaslearner.runtime.atomic import atomic_path

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
REPORT = "report.html"
SUMMARY = "summary.txt"
RESULTS = (MANIFEST, REPORT, SUMMARY, "matrices", "fits", "evaluation", "tables", "figures")


@dataclass(frozen=True)
class Stage:
    key: str
    """A digest of everything that the stage's results depend on."""
    files: dict[str, int]
    """Each file's size, by its path in the run folder."""
    seconds: float
    warnings: list[str]

    def is_whole_in(self, folder: Path) -> bool:
        paths = {folder / name: size for name, size in self.files.items()}
        return all(path.is_file() and path.stat().st_size == size for path, size in paths.items())


class RunFolder:
    """A run folder that this process holds. See `open_run_folder`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.stages: dict[str, Stage] = {}
        """This run's stages so far, whether done or reused."""
        self._work = path / ".gwaslearner"
        self._finish_publishing()
        self.published = _stages(_read_manifest(path / MANIFEST))

    def stage(self, name: str, key: str, write: Callable[[Path], object], *, base: Path) -> Path:
        """Return a folder that holds a stage's files, calling `write` on an empty one if they are stale.

        Paths in the stage's warnings are kept relative to the run folder, or else to `base`.
        """
        staging, record = self._work / name, self._work / f"{name}.json"
        unpublished = _stages(_read_manifest(record)).get(name)
        for stage, folder in [(self.published.get(name), self.path), (unpublished, staging)]:
            if stage and stage.key == key and stage.is_whole_in(folder):
                logger.info("%s: up to date", name.capitalize())
                self.stages[name] = stage
                return folder

        logger.info("%s: started", name.capitalize(), extra={"stage": name})
        record.unlink(missing_ok=True)
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        start = time.perf_counter()
        try:
            with _recorded_warnings() as messages:
                write(staging)
        except BaseException as error:
            shutil.rmtree(staging, ignore_errors=True)
            if isinstance(error, OSError):
                error.filename = str(error.filename or self.path).replace(str(staging), str(self.path))
            for message in messages:
                logger.warning("%s", message)
            raise
        messages = [text.replace(f"{self.path}/", "").replace(f"{base}/", "") for text in messages]
        files = {p.relative_to(staging).as_posix(): p.stat().st_size for p in staging.rglob("*") if p.is_file()}
        self.stages[name] = Stage(key, dict(sorted(files.items())), round(time.perf_counter() - start, 2), messages)
        _write_manifest(record, {}, {name: self.stages[name]})
        logger.info("%s: done in %.1f s", name.capitalize(), self.stages[name].seconds)
        return staging

    def is_unchanged(self) -> bool:
        """Tell whether this run's stages so far are all the published ones, which are all still whole."""
        same = all(stage is self.published.get(name) for name, stage in self.stages.items())
        return same and all(stage.is_whole_in(self.path) for stage in self.published.values())

    def owns(self, path: Path) -> bool:
        """Tell whether `path` is a result that a run here may replace."""
        name = Path(os.path.relpath(os.path.realpath(path), self.path)).as_posix()
        return any(name in stage.files for stage in self.published.values())

    def publish(self, manifest: Mapping[str, Any]) -> None:
        """Make this run's stages the folder's results, and remove those of every other."""
        for name, stage in self.stages.items():
            if stage is self.published.get(name):
                shutil.rmtree(self._work / name, ignore_errors=True)
        _write_manifest(self._work / MANIFEST, manifest, self.stages)
        self._finish_publishing()

    def _finish_publishing(self) -> None:
        """Each step is safe to repeat. The report and the manifest go first and come last."""
        pending, previous = self._work / MANIFEST, self._work / "previous.json"
        if not pending.exists():
            return
        new = _stages(_read_manifest(pending))
        if (self.path / MANIFEST).exists():
            (self.path / MANIFEST).replace(previous)
        old = _stages(_read_manifest(previous))
        stale = [file for name, stage in old.items() if stage != new.get(name) for file in stage.files]
        for file in sorted(stale, key=lambda file: file != REPORT):
            (self.path / file).unlink(missing_ok=True)
            for parent in PurePath(file).parents[:-1]:
                with suppress(OSError):
                    (self.path / parent).rmdir()
        previous.unlink(missing_ok=True)
        arrivals = [(file, self._work / name / file) for name, stage in new.items() for file in stage.files]
        for file, staged in sorted(arrivals, key=lambda arrival: arrival[0] == REPORT):
            if staged.exists():
                (self.path / file).parent.mkdir(parents=True, exist_ok=True)
                shutil.move(staged, self.path / file)
        pending.replace(self.path / MANIFEST)
        for leftover in self._work.iterdir():
            if leftover.is_dir():
                shutil.rmtree(leftover)
            elif leftover.name != "lock":
                leftover.unlink()


@contextmanager
def open_run_folder(path: Path, *, also_writes: tuple[str, ...] = ()) -> Iterator[RunFolder]:
    """Hold a run folder, waiting for any other run that holds it.

    A folder that is new to gwaslearner may hold other files, but none of the names that a run writes.
    """
    work = path / ".gwaslearner"
    with destination(path):
        taken = [name for name in (*RESULTS, *also_writes) if (path / name).exists()]
        if _read_manifest(path / MANIFEST) is None and taken and not work.is_dir():
            raise InputError(
                f"{path}: holds {', '.join(taken)}, and is not a gwaslearner run folder. "
                "Nothing was changed. Choose another folder with --output."
            )
        work.mkdir(parents=True, exist_ok=True)
        (work / "lock").touch()
    lock = FileLock(work / "lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        logger.info("Waiting for another run to finish with %s", path)
        lock.acquire()
    try:
        yield RunFolder(path)
    finally:
        lock.release()


@contextmanager
def destination(path: Path) -> Iterator[None]:
    """Blame the choice of `path` where nothing can be written, but not for a full disk."""
    try:
        yield
    except OSError as error:
        if error.errno not in (EACCES, EEXIST, EISDIR, ENAMETOOLONG, ENOENT, ENOTDIR, EPERM, EROFS):
            raise
        raise InputError(f"{path}: cannot write here ({error.strerror}). Choose another --output.") from None


def read_run(path: Path, *needed: str) -> dict[str, Any]:
    """Return the manifest of a finished run, whose `needed` stages must be whole."""
    manifest = _read_manifest(path / MANIFEST)
    if manifest is None:
        raise InputError(f"{path}: holds no finished run. Give the output folder of `gwaslearner run`.")
    stages = _stages(manifest)
    for name in needed:
        if name not in stages or not stages[name].is_whole_in(path):
            raise InputError(f"{path}: the {name} stage's files are missing or changed. Use `gwaslearner run` first.")
    return manifest


@contextmanager
def _recorded_warnings() -> Iterator[list[str]]:
    """Gather the text of each distinct `AnalysisWarning`, and let other warnings through."""
    messages: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", AnalysisWarning)
        show = warnings.showwarning

        def record(message: Warning | str, category: type[Warning], *place: Any) -> None:
            if not issubclass(category, AnalysisWarning):
                show(message, category, *place)
            elif str(message) not in messages:
                messages.append(str(message))

        warnings.showwarning = record  # type: ignore[assignment]
        yield messages


def _read_manifest(path: Path) -> dict[str, Any] | None:
    """Return None for a file that is absent, damaged or another program's."""
    try:
        manifest = json.loads(path.read_bytes())
        version = manifest["format_version"]
        if version <= FORMAT_VERSION:
            files = [PurePath(file).parts for stage in _stages(manifest).values() for file in stage.files]
            return manifest if all(parts[0] in RESULTS and ".." not in parts for parts in files) else None
    except (FileNotFoundError, NotADirectoryError, ValueError, LookupError, TypeError, AttributeError):
        return None
    raise InputError(
        f"{path}: has format version {version}, and this gwaslearner reads up to {FORMAT_VERSION}. "
        "Upgrade gwaslearner, or use another folder."
    )


def _write_manifest(path: Path, manifest: Mapping[str, Any], stages: Mapping[str, Stage]) -> None:
    content = {
        "format_version": FORMAT_VERSION,
        **manifest,
        "stages": {n: asdict(s) for n, s in stages.items()},
    }
    with atomic_path(path) as scratch:
        scratch.write_text(json.dumps(content, indent=2) + "\n")


def _stages(manifest: Mapping[str, Any] | None) -> dict[str, Stage]:
    return {name: Stage(**stage) for name, stage in manifest["stages"].items()} if manifest else {}
