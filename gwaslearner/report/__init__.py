"""Results to tables, figures and one HTML page. This layer computes no statistics."""

from gwaslearner.report.answer import headlines
from gwaslearner.report.results import Data, Results, Statistics, Summary
from gwaslearner.report.tsv import write_ingest_tables, write_tsv
from gwaslearner.report.view import METHOD_NAMES
from gwaslearner.report.write import write_report

__all__ = [
    "METHOD_NAMES",
    "Data",
    "Results",
    "Statistics",
    "Summary",
    "headlines",
    "write_ingest_tables",
    "write_report",
    "write_tsv",
]
