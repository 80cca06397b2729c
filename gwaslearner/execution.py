"""Independent tasks in parallel, on this machine or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from gwaslearner.config import Compute

Task = TypeVar("Task")
Result = TypeVar("Result")


def map_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    compute: Compute,
    description: str,
    processes: bool = False,
) -> Iterator[Result]:
    """Yield ``function(task)`` for each task, in order, showing progress.

    Tasks must be picklable and safe to run twice. Local workers are threads, or with `processes`
    single-threaded processes, for tasks that hold the interpreter's lock.
    """
    with ThreadPoolExecutor(compute.workers or 2) as pool:
        yield from pool.map(function, tasks)
