"""A bar on a terminal, and log lines elsewhere, for work that takes a while."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta

LOG_SECONDS = 10

logger = logging.getLogger(__name__)


@contextmanager
def show_progress(description: str, total: int) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each task. It moves a bar on a terminal, and elsewhere logs."""
    from rich import get_console, progress

    terminal = get_console().is_terminal and not get_console().is_dumb_terminal
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[left]}"),
        transient=True,
    )
    row = bar.add_task(description, total=total, left="")
    began = logged = time.monotonic()
    done = 0

    def advance() -> None:
        nonlocal done, logged
        done, now = done + 1, time.monotonic()
        # From the mean pace: tasks end in bunches, which mislead rich's own estimate.
        left = f"about {timedelta(seconds=round((now - began) / done * (total - done)))} left"
        if terminal:
            bar.update(row, completed=done, left=left)
        elif done == total:
            logger.info("%s: %d of %d done in %.1f s", description, done, total, now - began)
        elif now - logged >= LOG_SECONDS:
            logged = now
            logger.info("%s: %d of %d, %s", description, done, total, left)

    with bar if terminal else nullcontext():
        yield advance
