"""A saved fit as the class of its method."""

from os import PathLike

from gwaslearner.model.bayes.bayes_fit import BayesFit
from gwaslearner.model.fit import Fit, LearnerFit
from gwaslearner.model.fit_file import read_fit_file

_KINDS: dict[str, type[Fit]] = {"learner": LearnerFit, "empirical_bayes": BayesFit}


def load_fit(path: str | PathLike[str]) -> Fit:
    """Return a fit that `save` wrote, or one from a run folder's fits/.

    Raises
    ------
    InputError
        If the file is no saved fit, or was written in a newer format.
    """
    return read_fit_file(path, lambda method: _KINDS.get(method, Fit))
