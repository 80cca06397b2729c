"""The errors and warnings that reach the user."""

import inspect
import warnings
from pathlib import Path


class InputError(ValueError):
    """A bad config, file or argument. The message names the place, the cause and the mend."""


class AnalysisWarning(UserWarning):
    """Something that a reader of the results should know. A run records these in its manifest and report."""


class ConvergenceWarning(AnalysisWarning):
    """A solver stopped before it converged."""


def warn(message: str, category: type[AnalysisWarning] = AnalysisWarning) -> None:
    """Issue a warning that points at the first caller outside this package."""
    package = str(Path(__file__).parent)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
