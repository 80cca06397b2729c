"""The memory and cores that this job may use, which under SLURM or in a container are not all of the machine's."""

import atexit
import ctypes
import gc
import math
import os
import platform
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

from gwaslearner.errors import InputError

SHARE = 1 / 3
"""An analysis holds a target, a source and an estimate at once."""
WORKER_BYTES = 800_000_000
"""What one task of ingest may take."""

_PROCESS = Path("/proc/self")


@cache
def total_memory() -> int:
    """Return the least of the machine's memory and the limits of this job's control groups, in bytes."""
    limits = [psutil.virtual_memory().total]
    for group in _control_groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            limits += _numbers(group / name)
    return min(limits)


@cache
def usable_cores() -> int:
    """Return the least of the cores that this process is bound to and the CPU quotas of its control groups."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _control_groups("cpu"):
        quota = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(quota) == 2:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(limits)


def default_workers() -> int:
    """Return a worker for each core, as far as memory allows."""
    return max(min(usable_cores(), total_memory() // WORKER_BYTES), 1)


def tune_process() -> None:
    """Have Python seek garbage less often, and glibc keep freed memory for the next block.

    These settings are the whole process's, so only the command line makes them.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, top_pad, mmap_threshold = -1, -2, -3
        for option, mebibytes in {trim_threshold: 128, top_pad: 64, mmap_threshold: 32}.items():
            ctypes.CDLL(None).mallopt(option, mebibytes << 20)


def release_memory() -> None:
    """Hand back what the allocators have kept, so that one stage's peak does not add to the next one's."""
    import pyarrow as pa

    pa.default_memory_pool().release_unused()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def check_fits(size: float, path: Path, mend: str) -> None:
    if size > SHARE * total_memory():
        raise InputError(
            f"{path}: it would take {size / 1e9:,.1f} GB or more, past the limit of a third of the "
            f"{total_memory() / 1e9:,.1f} GB of memory that this job may use. {mend}"
        )


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folder of this process's cgroup (version 1 or 2) and of each above it, whose limits apply too."""
    try:
        memberships = [line.split(":", 2) for line in (_PROCESS / "cgroup").read_text().splitlines()]
        mounts = [line.split() for line in (_PROCESS / "mountinfo").read_text(errors="replace").splitlines()]
    except OSError:
        return
    for _, controllers, group in memberships:
        for _, _, _, root, folder, *_, kind, _, options in mounts:
            version_1 = kind == "cgroup" and controller in set(controllers.split(",")) & set(options.split(","))
            if version_1 or (kind == "cgroup2" and not controllers):
                # A container is often shown its own group as the top of the mount.
                inside = PurePosixPath(group).is_relative_to(root) and ".." not in group.split("/")
                below = PurePosixPath(group).relative_to(root) if inside else PurePosixPath()
                yield from (Path(folder, step) for step in (below, *below.parents))


def _numbers(*paths: Path) -> list[int]:
    """Read positive numbers, or none where a file is absent or says that there is no limit ("max" or -1)."""
    with suppress(OSError, ValueError):
        numbers = [int(word) for path in paths for word in path.read_text().split()]
        return numbers if min(numbers) > 0 else []
    return []
