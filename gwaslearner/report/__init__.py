"""Results to tables, figures and one HTML page. This layer computes no statistics.

The two functions that draw are imported on first use, so that writing a table does not load matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gwaslearner.report.answer import headlines
from gwaslearner.report.results import Data, Results, Statistics, Summary
from gwaslearner.report.tsv import write_ingest_tables, write_tsv

if TYPE_CHECKING:
    from gwaslearner.report.study import write_study
    from gwaslearner.report.write import write_report

__all__ = [
    "Data",
    "Results",
    "Statistics",
    "Summary",
    "headlines",
    "write_ingest_tables",
    "write_report",
    "write_study",
    "write_tsv",
]

_HOMES = {"write_report": "write", "write_study": "study"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
