"""Arrays in, fits out: rank, solvers, tuning, estimators, scores and rotation."""

from gwaslearner.model.arrays import Array, random_stream
from gwaslearner.model.estimators import dlearner, empirical_bayes, learner, screenot, truncated_svd
from gwaslearner.model.factors import Factors, match_factors, varimax
from gwaslearner.model.fit import BayesFit, Fit, LearnerFit
from gwaslearner.model.fitting import LearnerOptions
from gwaslearner.model.methods import estimate_by, fit_method
from gwaslearner.model.overlap import overlap_check
from gwaslearner.model.rank import largest_bound, scree
from gwaslearner.model.spaces import projector_distance
from gwaslearner.model.splits import assign_folds
from gwaslearner.model.stability import bootstrap
from gwaslearner.model.storage import load_fit
from gwaslearner.model.threads import map_threads
from gwaslearner.model.transfer import Transfer

__all__ = [
    "Array",
    "BayesFit",
    "Factors",
    "Fit",
    "LearnerFit",
    "LearnerOptions",
    "Transfer",
    "assign_folds",
    "bootstrap",
    "dlearner",
    "empirical_bayes",
    "estimate_by",
    "fit_method",
    "largest_bound",
    "learner",
    "load_fit",
    "map_threads",
    "match_factors",
    "overlap_check",
    "projector_distance",
    "random_stream",
    "scree",
    "screenot",
    "truncated_svd",
    "varimax",
]
