"""Independent tasks in parallel, on this machine or on a Dask cluster."""

import logging
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, Protocol, TypeVar

from gwaslearner.errors import InputError
from gwaslearner.runtime.machine import default_workers
from gwaslearner.runtime.progress import show_progress

Task = TypeVar("Task")
Result = TypeVar("Result")

TASKS_PER_WORKER = 2
"""Tasks that are running or whose results wait, for each worker. This is what bounds memory."""
CONNECT_SECONDS = 15

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")} | {
    "VECLIB_MAXIMUM_THREADS": "1"
}

logger = logging.getLogger(__name__)
_thread = threading.local()


class Workers(Protocol):
    """Where tasks run: on the Dask cluster of a `scheduler`, or else on so many `workers` here."""

    @property
    def workers(self) -> int | None: ...

    @property
    def scheduler(self) -> str | None: ...


@dataclass(frozen=True)
class _Pool:
    submit: Callable[..., Any]
    """Starts ``function(task)``, and returns a future."""
    size: Callable[[], int]
    """The number of workers now, which changes as a cluster's jobs start and end."""


def map_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    compute: Workers,
    description: str,
    processes: bool = False,
) -> Iterator[Result]:
    """Yield ``function(task)`` for each task, in order, showing progress.

    Tasks must be picklable and safe to run twice. Local workers are threads, or with `processes`
    single-threaded processes, for tasks that hold the interpreter's lock. A task's exception is raised
    here unchanged, and like Ctrl-C it stops the other tasks.
    """
    if not tasks:
        return
    workers: AbstractContextManager[_Pool]
    if compute.scheduler:
        workers = _cluster(compute.scheduler)
    else:
        workers = (_processes if processes else _threads)(min(compute.workers or default_workers(), len(tasks)))
    waiting, started = iter(tasks), deque[Any]()
    with workers as pool, show_progress(description, len(tasks)) as advance:
        for _ in tasks:
            room = max(TASKS_PER_WORKER * pool.size() - len(started), 0)
            started.extend(pool.submit(function, task) for task in islice(waiting, room))
            result = started.popleft().result()
            advance()
            yield result


def checkpoint() -> None:
    """End the calling task if `map_tasks` has stopped. Long loops must ask, as threads get no signal."""
    if hasattr(_thread, "stopped") and _thread.stopped.is_set():
        raise CancelledError


@contextmanager
def _threads(size: int) -> Iterator[_Pool]:
    stopped = threading.Event()
    pool = ThreadPoolExecutor(size, initializer=setattr, initargs=(_thread, "stopped", stopped))
    try:
        yield _Pool(pool.submit, lambda: size)
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)


@contextmanager
def _processes(size: int) -> Iterator[_Pool]:
    # Unlike multiprocessing, loky does not run the user's script again in each worker.
    from joblib.externals.loky import ProcessPoolExecutor

    ignore_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
    # The timeout ends workers whose parent was killed.
    pool = ProcessPoolExecutor(size, env=_ONE_THREAD, initializer=ignore_ctrl_c, timeout=300)
    before = set(threading.enumerate())
    try:
        yield _Pool(pool.submit, lambda: size)
    finally:
        pool.shutdown(kill_workers=True)
        # loky does not wait for the thread that frees its semaphores. If Python ends first, it reports them as leaked.
        for thread in set(threading.enumerate()) - before:
            if thread.name == "QueueFeederThread":
                thread.join(timeout=5)


@contextmanager
def _cluster(address: str) -> Iterator[_Pool]:
    try:
        import dask
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    except ImportError:
        raise InputError(
            'compute.scheduler is set, but Dask is not installed. Run `pip install ".[cluster]"` in '
            "gwaslearner's folder, or remove the key to work on this machine."
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"compute.scheduler: no Dask scheduler answers at {address} ({error}). Start it and check the "
            "address, or remove the key to work on this machine."
        ) from None

    def threads() -> int:
        try:
            return sum(client.nthreads().values())
        except OSError as error:
            raise CancelledError from error

    def submit(function: Callable[[Task], Result], task: Task) -> Any:
        # Bound to its function, a task is not searched for Dask's own keys and futures.
        return client.submit(partial(function, task), pure=False)

    try:
        # Tasks carry the keys of the variants to fetch, which Dask would otherwise warn of at each one.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}):
            if not threads():
                logger.info("Waiting for workers to join the scheduler at %s", address)
            yield _Pool(submit, lambda: max(threads(), 1))
    except KilledWorker as error:
        raise InputError(
            f"compute.scheduler: one task ended several workers of {address} in turn. Give each worker "
            "more memory and run again; finished work is kept."
        ) from error
    except Exception as error:
        # A call can fail on its connection before the client has noticed the loss.
        if client.status == "running" and not isinstance(error, CancelledError | ConnectionError | CommClosedError):
            raise
        raise InputError(
            f"compute.scheduler: the scheduler at {address} stopped answering. Start it and run again; "
            "finished work is kept."
        ) from error
    finally:
        # Saying goodbye to a dead scheduler fails too, and must not hide the cause.
        with suppress(OSError, CancelledError):
            client.close()
