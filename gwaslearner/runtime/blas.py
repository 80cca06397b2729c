"""Use of the cores: large products go to threaded BLAS, and small ones run faster without it."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from gwaslearner.runtime.machine import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

# Work on smaller matrices is spent in Python, where threads only get in each other's way.
_THREADED_CELLS = 200_000


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  Its own copy of BLAS must be loaded to be found.

    return ThreadpoolController().select(user_api="blas")


def _blas_threads() -> int:
    return min(max((library["num_threads"] for library in _blas().info()), default=usable_cores()), usable_cores())


def within_quota() -> AbstractContextManager[object]:
    """Hold BLAS to the job's cores. By itself it counts the machine's, and knows of no CPU quota."""
    return _blas().limit(limits=_blas_threads())


def single_threaded() -> AbstractContextManager[object]:
    return _blas().limit(limits=1)


def map_threads(function: Callable[[Item], Result], items: Iterable[Item], *, shape: tuple[int, ...]) -> list[Result]:
    """Map work on a matrix of `shape` over as many threads as BLAS may use, so that a nested call stays serial."""
    workers = _blas_threads()
    with single_threaded():
        if workers == 1 or shape[0] * shape[1] < _THREADED_CELLS:
            return [function(item) for item in items]
        pool = ThreadPoolExecutor(workers)
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)
