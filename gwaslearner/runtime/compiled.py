"""numba kernels, which are kept on disk between runs wherever that is possible."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Kernel], Kernel]:
    """Like ``numba.njit(nogil=True, cache=True, **options)``, but also for a read-only install with no home."""

    def compile_lazily(function: Kernel) -> Kernel:
        try:
            kernel: Any = numba.njit(nogil=True, cache=True, **options)(function)
        except RuntimeError:  # numba has found no folder that it may write
            kernel = numba.njit(nogil=True, **options)(function)
        return kernel

    return compile_lazily


@contextmanager
def compiling_meanwhile(module: str) -> Iterator[None]:
    """Run a module in another process, so that the kernels that it calls are on disk by the time they are needed.

    Whatever it has not finished, for any reason, is compiled when it is first called.
    """
    command, quiet = [sys.executable, "-P", "-m", module], subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            yield
        finally:
            process.kill()
