"""Transfer learning between populations for GWAS summary statistics.

The names in ``__all__`` are the public API. They are imported on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gwaslearner.errors import AnalysisWarning, ConvergenceWarning, InputError

if TYPE_CHECKING:
    from gwaslearner.ingest import ld_prune, read_sumstats
    from gwaslearner.model import (
        dlearner,
        empirical_bayes,
        learner,
        load_fit,
        screenot,
        truncated_svd,
        varimax,
    )
    from gwaslearner.pipeline import run

__version__ = "0.1.0"

__all__ = [
    "AnalysisWarning",
    "ConvergenceWarning",
    "InputError",
    "dlearner",
    "empirical_bayes",
    "ld_prune",
    "learner",
    "load_fit",
    "read_sumstats",
    "run",
    "screenot",
    "truncated_svd",
    "varimax",
]

_HOMES = {"run": "pipeline", "ld_prune": "ingest", "read_sumstats": "ingest"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'model')}"), name)


def __dir__() -> list[str]:
    return __all__
