"""A run's comparison of the methods."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from gwaslearner.analysis.held_out import downsampled, held_out
from gwaslearner.analysis.model_setup import ModelSetup
from gwaslearner.analysis.table_folder import load_tables, save_tables
from gwaslearner.config import Config
from gwaslearner.errors import AnalysisWarning, ConvergenceWarning, warn
from gwaslearner.ingest.matrices import Matrices


@dataclass(frozen=True)
class Evaluation:
    held_out: pd.DataFrame
    downsampling: pd.DataFrame

    def save(self, folder: Path) -> None:
        save_tables(vars(self), folder)

    @classmethod
    def load(cls, folder: Path) -> "Evaluation":
        return cls(**load_tables(folder))


def evaluate(matrices: Matrices, config: Config) -> Evaluation:
    """Compare the config's methods on held-out cells, and on down-sampled data where the noise is known."""
    settings = config.evaluation or Config.model_fields["evaluation"].default
    # Each fold would repeat what the main fit has said of ranks and grids. Only a failure to converge is news.
    with warnings.catch_warnings(record=True, action="always", category=AnalysisWarning) as caught:
        setup = ModelSetup(matrices, config)
        shared = setup.values(matrices.target).to_numpy(), setup.prepare, setup.methods, setup.options
        evaluation = Evaluation(
            held_out(*shared, folds=settings.folds), downsampled(*shared, shares=settings.downsample)
        )
    for message in sorted({str(each.message) for each in caught if each.category is ConvergenceWarning}):
        warn(f"In the evaluation: {message}", ConvergenceWarning)
    return evaluation
