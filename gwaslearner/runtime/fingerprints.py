"""Telling whether an input file has changed."""

from pathlib import Path

from gwaslearner.errors import InputError


def fingerprint(path: Path) -> dict[str, int]:
    """Identify a version of a file without opening it.

    The system sets ctime at every write, so an edit shows even if it keeps the size and restores mtime.
    """
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from error
    return {"size": status.st_size, "mtime_ns": status.st_mtime_ns, "ctime_ns": status.st_ctime_ns}
