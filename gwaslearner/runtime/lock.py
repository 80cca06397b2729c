"""One run at a time in a folder, also on cluster file systems that have no `flock`."""

import fcntl
import logging
import os
import socket
import threading
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

logger = logging.getLogger(__name__)

LOCK_FILES = ("lock", "owner")
BEAT_SECONDS = 3.0
SILENT_SECONDS = 45.0
"""An owner on another machine that has not touched its file for so long is taken to be dead."""
_POLL_SECONDS = 0.1


@contextmanager
def locked(folder: Path, *, waiting: str) -> Iterator[None]:
    """Hold `folder`, logging `waiting` once if another process has it. A holder that was killed blocks nobody."""
    lock, owner = (folder / name for name in LOCK_FILES)
    say_waiting = cache(lambda: logger.info("%s", waiting))
    with ExitStack() as stack:
        file = stack.enter_context(lock.open("ab"))
        try:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                say_waiting()
                fcntl.flock(file, fcntl.LOCK_EX)
        except OSError:  # Lustre, GPFS and NFS each have their own error for "no locks here".
            stack.enter_context(_owned(owner, lock, say_waiting))
        yield


@contextmanager
def _owned(owner: Path, clock: Path, say_waiting: Callable[[], None]) -> Iterator[None]:
    """Hold a file that names this process, and touch it every few seconds to show other machines that it lives."""
    name = f"{_machine()} {os.getpid()} {uuid.uuid4().hex}\n"
    while True:
        with suppress(FileExistsError), owner.open("x") as file:
            file.write(name)
            break
        with suppress(FileNotFoundError):
            if not _clear_if_dead(owner, clock):
                say_waiting()
                time.sleep(_POLL_SECONDS)

    def beat() -> None:
        while not done.wait(BEAT_SECONDS):
            with suppress(OSError):
                os.utime(owner)

    done = threading.Event()
    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        done.set()
        with suppress(OSError):
            if owner.read_text() == name:
                owner.unlink()


def _clear_if_dead(owner: Path, clock: Path) -> bool:
    name = owner.read_text(errors="replace")
    clock.touch()  # The file system's clock need not agree with this machine's.
    now, touched = clock.stat().st_mtime, owner.stat().st_mtime
    machine, pid, *_ = [*name.split(), "", ""]
    if machine == _machine() and pid.isdecimal():
        dead = not _was_running(int(pid), at=time.time() - (now - touched))
    else:
        dead = now - touched > SILENT_SECONDS
    if not dead:
        return False
    # Of several that wait, one clears the file. Otherwise a slow one would clear the next owner's.
    claim = owner.with_name(f"clearing.{zlib.crc32(name.encode()):08x}.{int(touched)}")
    try:
        claim.mkdir()
    except FileExistsError:
        if now - claim.stat().st_mtime < SILENT_SECONDS:
            return False
    if owner.read_text(errors="replace") == name:
        owner.unlink()
    return True


def _was_running(pid: int, at: float) -> bool:
    """Tell whether a process lives, and is no later one that was given the same number."""
    try:
        process = psutil.Process(pid)
        return process.status() != psutil.STATUS_ZOMBIE and process.create_time() < at + SILENT_SECONDS
    except psutil.NoSuchProcess:
        return False


def _machine() -> str:
    """Name the place in which process numbers mean something: a host, or a container on it."""
    with suppress(OSError):
        return f"{socket.gethostname()}/{Path('/proc/self/ns/pid').readlink()}"
    return socket.gethostname()
