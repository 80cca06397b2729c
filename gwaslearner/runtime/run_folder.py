"""The run folder: which stage wrote which file, and how new results replace old ones.

Stages write under `.gwaslearner/`, so a run that fails leaves the earlier results whole and its own finished
stages ready for the next attempt. A run that succeeds writes its manifest there last. From then on only
renames remain. If one fails they are all undone, and if the run is killed, whoever opens the folder next finishes them.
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
from errno import EACCES, EEXIST, EISDIR, ENAMETOOLONG, ENOENT, ENOTDIR, EPERM, EROFS, EXDEV
from pathlib import Path, PurePath
from typing import Any

from gwaslearner.errors import AnalysisWarning, InputError
from gwaslearner.runtime.atomic import atomic_path
from gwaslearner.runtime.lock import LOCK_FILES, locked
from gwaslearner.runtime.messages import listing

logger = logging.getLogger(__name__)

FORMAT_VERSION = 2
"""Version 2 may hold `genomewide/`, and has matrices and fits of their version 2."""
MANIFEST = "manifest.json"
REPORT = "report.html"
SUMMARY = "summary.txt"
RESULTS = (MANIFEST, REPORT, SUMMARY, "matrices", "fits", "evaluation", "genomewide", "tables", "figures")

_RETIRED = "retired"
"""Holds the earlier results while the new ones move in."""
_EMPTIED = "emptied"
"""Marks that all of the earlier results have moved out."""
_UNWRITABLE = (EACCES, EEXIST, EISDIR, ENAMETOOLONG, ENOENT, ENOTDIR, EPERM, EROFS)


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
        self.last_manifest = _read_manifest(path / MANIFEST) or {}
        self.published = _stages(self.last_manifest)

    def stage(
        self, name: str, key: Callable[[], str], write: Callable[[Path], object], *, base: Path, resume: bool = False
    ) -> Path:
        """Return a folder that holds a stage's files, calling `write` on an empty one if they are stale.

        Paths in the stage's warnings are kept relative to the run folder, or else to `base`. With `resume`,
        the folder holds what an unfinished attempt with the same key wrote, so `write` must write atomically.
        `key` is first asked for when it is needed, as reading the inputs makes it cheap, and again after writing.
        """
        staging, record = self._work / name, self._work / f"{name}.json"
        unpublished = _stages(_read_manifest(record)).get(name)
        for stage, folder in [(self.published.get(name), self.path), (unpublished, staging)]:
            if stage and stage.is_whole_in(folder) and stage.key == key():
                logger.info("%s: up to date", name.capitalize())
                self.stages[name] = stage
                return folder

        logger.info("%s: started", name.capitalize(), extra={"stage": name})
        record.unlink(missing_ok=True)
        begun = self._work / f"{name}.begun"
        if not (resume and begun.is_file() and begun.read_text() == key()):
            begun.unlink(missing_ok=True)
            shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir(exist_ok=True)
        begun.write_text(key() if resume else "")
        start = time.perf_counter()
        try:
            with _recorded_warnings() as messages:
                write(staging)
            finished = key()
        except BaseException as error:
            if not resume:
                shutil.rmtree(staging, ignore_errors=True)
            if isinstance(error, OSError):
                error.filename = str(error.filename or self.path).replace(str(staging), str(self.path))
            for message in messages:
                logger.warning("%s", message)
            raise
        begun.unlink()
        for abandoned in list(staging.rglob(".*.partial")):
            abandoned.unlink()
        messages = [text.replace(f"{self.path}/", "").replace(f"{base}/", "") for text in messages]
        files = {p.relative_to(staging).as_posix(): p.stat().st_size for p in staging.rglob("*") if p.is_file()}
        self.stages[name] = Stage(
            finished, dict(sorted(files.items())), round(time.perf_counter() - start, 2), messages
        )
        _write_manifest(record, {}, {name: self.stages[name]})
        logger.info("%s: done in %.1f s", name.capitalize(), self.stages[name].seconds)
        return staging

    def keep(self, name: str) -> bool:
        """Make a published stage part of this run as it stands, if it is whole."""
        stage = self.published.get(name)
        if stage and stage.is_whole_in(self.path):
            self.stages[name] = stage
        return name in self.stages

    def owns(self, path: Path) -> bool:
        """Tell whether `path` is a result that a run here may replace."""
        name = Path(os.path.relpath(os.path.realpath(path), self.path)).as_posix()
        return any(name in stage.files for stage in self.published.values())

    def publish(self, manifest: Mapping[str, Any], *, why_removed: str = "This run does not make them") -> None:
        """Make this run's stages the folder's results, and remove those of every other, saying so."""
        for name, stage in self.stages.items():
            if stage is self.published.get(name):
                shutil.rmtree(self._work / name, ignore_errors=True)
        self._clear_work(_RETIRED, _EMPTIED)
        _write_manifest(self._work / MANIFEST, manifest, self.stages)
        self._finish_publishing()
        kept = {file for stage in self.stages.values() for file in stage.files}
        folders = {file.partition("/")[0] for file in kept}
        lost = [file for stage in self.published.values() for file in stage.files if file not in kept]
        if names := dict.fromkeys(file if file.partition("/")[0] in folders else _top(file) for file in lost):
            shown = sorted(names, key=lambda name: (name.rstrip("/") not in RESULTS, name))
            logger.warning("Removed the earlier run's %s. %s.", listing(shown, last=" and "), why_removed)

    def _finish_publishing(self) -> None:
        """Each step is safe to repeat. The report and the manifest go first and come last."""
        pending, retired, emptied = (self._work / name for name in (MANIFEST, _RETIRED, _EMPTIED))
        if not pending.exists():
            return
        new = _stages(_read_manifest(pending))
        incoming = {name: stage for name, stage in new.items() if (self._work / name).is_dir()}
        arrivals = {file: self._work / name / file for name, stage in incoming.items() for file in stage.files}
        arrivals = dict(sorted(arrivals.items(), key=lambda arrival: arrival[0] == REPORT))
        old = _stages(_read_manifest(self.path / MANIFEST) or _read_manifest(retired / MANIFEST))
        stale = [file for name, stage in old.items() if name in incoming or name not in new for file in stage.files]
        leaving = [MANIFEST, *sorted({*stale, *arrivals}, key=lambda file: (file != REPORT, file))]
        place = self.path
        try:
            for file in () if emptied.exists() else leaving:
                _move(place := self.path / file, retired / file)
            emptied.touch()
            for file, staged in arrivals.items():
                _move(staged, place := self.path / file)
            pending.replace(place := self.path / MANIFEST)
        except (OSError, KeyboardInterrupt) as error:
            if not pending.exists():
                raise
            for file, staged in reversed(arrivals.items() if emptied.exists() else ()):
                _move(self.path / file, staged)
            emptied.unlink(missing_ok=True)
            for file in reversed(leaving):
                _move(retired / file, self.path / file)
            pending.unlink()
            if isinstance(error, OSError) and error.errno in _UNWRITABLE:
                raise InputError(
                    f"{place.parent}: cannot write here ({error.strerror}), so the earlier results were left as they "
                    "were. Make it writable and repeat the command, which keeps its finished work."
                ) from None
            raise
        for folder in sorted({parent for file in stale for parent in PurePath(file).parents[:-1]}, reverse=True):
            with suppress(OSError):
                (self.path / folder).rmdir()
        self._clear_work(*(path.name for path in self._work.iterdir() if path.name not in LOCK_FILES))

    def _clear_work(self, *names: str) -> None:
        for path in (self._work / name for name in names):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)


def _move(source: Path, target: Path) -> None:
    """Move a file if it is there and its place is free; across disks too, where a results folder is a link."""
    if not os.path.lexists(source) or os.path.lexists(target):
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        source.rename(target)
    except OSError as error:
        if error.errno != EXDEV:
            raise
        with atomic_path(target) as scratch:
            shutil.copy2(source, scratch)
        source.unlink()


def _top(file: str) -> str:
    return "".join(file.partition("/")[:2])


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
        (work / LOCK_FILES[0]).touch()
    with locked(work, waiting=f"Waiting for another run to finish with {path}"):
        yield RunFolder(path)


@contextmanager
def destination(path: Path) -> Iterator[None]:
    """Blame the choice of `path` where nothing can be written, but not for a full disk."""
    try:
        yield
    except OSError as error:
        if error.errno not in _UNWRITABLE:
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
