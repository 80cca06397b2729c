"""A job's limits, read from copies of the files that Linux keeps under SLURM and in containers."""

import os
import subprocess
import sys

import psutil
import pytest

from gwaslearner.runtime import machine
from gwaslearner.runtime.atomic import write_if_changed

JOB = "slurm/job_7"
CASES = {
    "version 2, limited above the task's own group": (
        f"0::/{JOB}/task_0",
        "30 24 0:26 / {root} rw shared:4 - cgroup2 cgroup2 rw",
        {
            f"{JOB}/task_0/memory.max": "max",
            f"{JOB}/task_0/cpu.max": "max 100000",
            f"{JOB}/memory.max": "2000000000",
            f"{JOB}/cpu.max": "250000 100000",
            "slurm/job_8/memory.max": "1000",
        },
    ),
    "version 1": (
        f"5:memory:/{JOB}\n3:cpu,cpuacct:/{JOB}\n2:cpuset:/elsewhere\n0::/",
        "31 24 0:27 / {root}/memory rw - cgroup cgroup rw,memory\n32 24 0:28 / {root}/cpu rw - cgroup x rw,cpu,cpuacct",
        {
            "memory/memory.limit_in_bytes": "9223372036854771712",
            f"memory/{JOB}/memory.limit_in_bytes": "2000000000",
            "cpu/cpu.cfs_quota_us": "-1",
            "cpu/cpu.cfs_period_us": "100000",
            f"cpu/{JOB}/cpu.cfs_quota_us": "300000",
            f"cpu/{JOB}/cpu.cfs_period_us": "100000",
        },
    ),
    "a container that is shown its own group": (
        "0::/docker/abc",
        "30 24 0:26 /docker/abc {root} ro - cgroup2 cgroup rw",
        {"memory.max": "2000000000", "cpu.max": "300000 100000"},
    ),
}


@pytest.fixture
def limits(tmp_path, monkeypatch):
    """Return the memory, cores and workers found on a machine of 64 cores that holds these files."""
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    for name in ("total_memory", "usable_cores"):
        monkeypatch.setattr(machine, name, getattr(machine, name).__wrapped__)

    def read(files):
        for name, text in files.items():
            write_if_changed(tmp_path / name, f"{text}\n".format(root=tmp_path / "fs").encode())
        return machine.total_memory(), machine.usable_cores(), machine.default_workers()

    return read


@pytest.mark.parametrize("case", CASES)
def test_limits_come_from_the_jobs_own_group(limits, case):
    cgroup, mountinfo, files = CASES[case]
    files = {f"fs/{name}": text for name, text in files.items()}
    assert limits(files | {"cgroup": cgroup, "mountinfo": mountinfo}) == (2_000_000_000, 3, 2)


def test_without_groups_the_machine_and_the_affinity_are_the_limits(limits):
    assert limits({})[:2] == (psutil.virtual_memory().total, 64)


def test_a_kernel_runs_where_no_cache_can_be_written(tmp_path):
    """A file in each cache folder's place stops even root."""
    (tmp_path / "__pycache__").touch()
    (tmp_path / "kernel.py").write_text(
        "from gwaslearner.runtime.compiled import compiled\n"
        "@compiled()\ndef twice(x):\n    return 2 * x\nprint(twice(4))"
    )
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "__pycache__"))
    ran = subprocess.run([sys.executable, tmp_path / "kernel.py"], env=os.environ | nowhere, capture_output=True)
    assert ran.stdout == b"8\n", ran.stderr
