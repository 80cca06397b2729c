"""Locks on a file system that has no flock."""

import errno
import fcntl
import os
import subprocess
import sys
import threading
import time

import pytest

from gwaslearner.runtime import lock

HOLD = """
import fcntl, pathlib, sys, time
from gwaslearner.runtime.lock import locked

def flock(*arguments):
    raise OSError(38, "Function not implemented")

fcntl.flock = flock
with locked(pathlib.Path(sys.argv[1]), waiting=""):
    print("held", flush=True)
    time.sleep(600)
"""


@pytest.fixture(autouse=True)
def no_flock(monkeypatch, request):
    def flock(*arguments):
        raise OSError(getattr(request, "param", errno.ENOSYS), "no locks")

    monkeypatch.setattr(fcntl, "flock", flock)


def contend(folder):
    """Start a thread that wants the lock, and return the event that it sets on getting it."""
    held = threading.Event()

    def take():
        with lock.locked(folder, waiting=""):
            held.set()

    threading.Thread(target=take, daemon=True).start()
    return held


@pytest.mark.parametrize("no_flock", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524], indirect=True)
def test_one_holder_at_a_time(tmp_path):
    with lock.locked(tmp_path, waiting=""):
        second = contend(tmp_path)
        assert not second.wait(0.15)
    assert second.wait(60)


def test_a_killed_holder_blocks_nobody(tmp_path):
    with subprocess.Popen([sys.executable, "-c", HOLD, tmp_path], stdout=subprocess.PIPE) as holder:
        try:
            assert holder.stdout.readline() == b"held\n"
            second = contend(tmp_path)
            assert not second.wait(0.2)
        finally:
            holder.kill()
        assert second.wait(lock.SILENT_SECONDS / 2)


@pytest.mark.parametrize("content", ["another-node 1 abc\n", ""])
def test_a_holder_elsewhere_is_believed_until_it_falls_silent(tmp_path, content):
    (tmp_path / "owner").write_text(content)
    second = contend(tmp_path)
    assert not second.wait(0.2)
    os.utime(tmp_path / "owner", (0, time.time() - 2 * lock.SILENT_SECONDS))
    assert second.wait(60)


def test_a_holder_keeps_showing_that_it_lives(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.01)
    with lock.locked(tmp_path, waiting=""):
        os.utime(tmp_path / "owner", (0, 0))
        deadline = time.monotonic() + 60
        while not (tmp_path / "owner").stat().st_mtime and time.monotonic() < deadline:
            time.sleep(0.01)
        assert (tmp_path / "owner").stat().st_mtime > 0
    assert not (tmp_path / "owner").exists()
