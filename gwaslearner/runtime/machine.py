"""The memory and cores that this job may use."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from gwaslearner.errors import InputError

SHARE = 1 / 3
"""An analysis holds a target, a source and an estimate at once."""


@cache
def total_memory() -> int:
    """Return this machine's memory in bytes, or the container's if that is less."""
    total: int = psutil.virtual_memory().total
    with suppress(OSError, ValueError):
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total


def check_fits(size: float, path: Path, mend: str) -> None:
    if size > SHARE * total_memory():
        raise InputError(
            f"{path}: it would take {size / 1e9:,.1f} GB or more, past the limit of a third of this "
            f"machine's {total_memory() / 1e9:,.1f} GB of memory. {mend}"
        )


def usable_cores() -> int:
    """Count the cores that this process may use, which under SLURM is not all of the node's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
