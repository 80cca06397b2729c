"""From files to aligned matrices. Names are imported on first use, so each command loads only its own."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gwaslearner.ingest.assemble import build_matrices
    from gwaslearner.ingest.check import InputCheck, check_inputs, input_files
    from gwaslearner.ingest.formats import open_sumstats, read_genes, read_matrix, read_sumstats, read_text
    from gwaslearner.ingest.matrices import Matrices, PopulationMatrix, load_matrices, save_matrices
    from gwaslearner.ingest.new_trait import Aligned, read_aligned
    from gwaslearner.ingest.pruning import ld_prune
    from gwaslearner.ingest.store import fingerprint

__all__ = [
    "Aligned",
    "InputCheck",
    "Matrices",
    "PopulationMatrix",
    "build_matrices",
    "check_inputs",
    "fingerprint",
    "input_files",
    "ld_prune",
    "load_matrices",
    "open_sumstats",
    "read_aligned",
    "read_genes",
    "read_matrix",
    "read_sumstats",
    "read_text",
    "save_matrices",
]

_HOMES = {
    "assemble": ("build_matrices",),
    "check": ("InputCheck", "check_inputs", "input_files"),
    "formats": ("open_sumstats", "read_genes", "read_matrix", "read_sumstats", "read_text"),
    "matrices": ("Matrices", "PopulationMatrix", "load_matrices", "save_matrices"),
    "new_trait": ("Aligned", "read_aligned"),
    "pruning": ("ld_prune",),
    "store": ("fingerprint",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
