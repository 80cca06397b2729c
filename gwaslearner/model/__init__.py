"""Arrays in, fits out: rank, solvers, tuning, estimators, scores and rotation."""

from gwaslearner.model.estimators import dlearner, empirical_bayes, learner, screenot, truncated_svd
from gwaslearner.model.factors import Factors, match_factors, varimax
from gwaslearner.model.fit import BayesFit, Fit, LearnerFit
from gwaslearner.model.spaces import projector_distance
from gwaslearner.model.storage import load_fit
