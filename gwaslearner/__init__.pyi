from .errors import AnalysisWarning as AnalysisWarning
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import InputError as InputError
from .ingest import ld_prune as ld_prune
from .ingest import read_sumstats as read_sumstats
from .model import dlearner as dlearner
from .model import empirical_bayes as empirical_bayes
from .model import learner as learner
from .model import load_fit as load_fit
from .model import screenot as screenot
from .model import truncated_svd as truncated_svd
from .model import varimax as varimax
from .pipeline import run as run

__version__: str
