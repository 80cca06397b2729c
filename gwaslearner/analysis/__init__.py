"""The model layer applied to a run: matrices and a config in, fits and the report's statistics out."""

from gwaslearner.analysis.evaluation import Evaluation, evaluate
from gwaslearner.analysis.fits import Analysis, analyse
from gwaslearner.analysis.projection import project_trait
from gwaslearner.analysis.results import gather_data, gather_results

__all__ = ["Analysis", "Evaluation", "analyse", "evaluate", "gather_data", "gather_results", "project_trait"]
