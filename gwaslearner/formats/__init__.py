"""Bytes on disk to clean rows: summary statistics in any layout, and the tables that people edit."""

from gwaslearner.ingest.formats.cells import CHROM, CHROMOSOMES, chromosome
from gwaslearner.ingest.formats.edited import read_genes, read_lines, read_phenotypes
from gwaslearner.ingest.formats.matrix import read_matrix
from gwaslearner.ingest.formats.metadata import side_files
from gwaslearner.ingest.formats.options import ReadOptions
from gwaslearner.ingest.formats.rows import SCHEMA
from gwaslearner.ingest.formats.sumstats import Sumstats, open_sumstats, read_sumstats
from gwaslearner.text import open_blocks, read_text

__all__ = [
    "CHROM",
    "CHROMOSOMES",
    "SCHEMA",
    "ReadOptions",
    "Sumstats",
    "chromosome",
    "open_blocks",
    "open_sumstats",
    "read_genes",
    "read_lines",
    "read_matrix",
    "read_phenotypes",
    "read_sumstats",
    "read_text",
    "side_files",
]
