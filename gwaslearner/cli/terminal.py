"""What the commands print. Results go to standard output, and progress and complaints to standard error."""

import io
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import rich
from rich.console import Console
from rich.text import Text

from gwaslearner.errors import AnalysisWarning

if TYPE_CHECKING:
    import pandas as pd

UNWRAPPED = 10_000
LITERAL: dict[str, Any] = {"markup": False, "emoji": False, "highlight": False, "soft_wrap": True}
"""Users' text is never markup, and no path is broken across lines."""


def say(text: str = "", style: str | None = None) -> None:
    Console(**LITERAL).print(text, style=style)


def complain(message: str, label: str = "Error", style: str = "bold red") -> None:
    """Print a message of one or more lines, each of which stands alone."""
    for line in message.splitlines():
        indented = line[:1].isspace()
        rich.get_console().print(Text.assemble(("" if indented else f"{label}: ", style), line))


def caution(message: str) -> None:
    complain(message, "Warning", "yellow")


def show_table(title: str, frame: "pd.DataFrame") -> None:
    from rich.box import SIMPLE_HEAD
    from rich.table import Table

    table = Table(box=SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name, dtype in frame.dtypes.items():
        numeric = dtype.kind in "iuf"
        table.add_column(str(name), justify="right" if numeric else "left", overflow="fold")
    for row in frame.astype(object).where(frame.notna(), "").itertuples(index=False):
        table.add_row(*map(_cell, row))
    console = Console(**LITERAL)
    if not console.is_terminal:
        console.width = UNWRAPPED
    console.print(f"\n{title}", style="bold")
    console.print(table, soft_wrap=False)


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            caution(record.getMessage())
        else:
            rich.get_console().print(record.getMessage(), style="bold" if hasattr(record, "stage") else "dim")


@contextmanager
def log_to_terminal() -> Iterator[None]:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    rich.reconfigure(stderr=True, **LITERAL)  # progress bars are drawn on this console too
    logger, handler = logging.getLogger("gwaslearner"), _Handler()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings(action="default", category=AnalysisWarning):
            warnings.showwarning = lambda message, *_: caution(str(message))
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
