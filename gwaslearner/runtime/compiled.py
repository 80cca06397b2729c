"""numba kernels, which are kept on disk between runs wherever that is possible."""

from collections.abc import Callable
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
