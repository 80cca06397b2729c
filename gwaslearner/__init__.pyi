from .errors import AnalysisWarning as AnalysisWarning
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import InputError as InputError
from .formats.sumstats.reader import read_sumstats as read_sumstats
from .genomewide.storage import read_genomewide as read_genomewide
from .model.bayes.fit_bayes import empirical_bayes as empirical_bayes
from .model.estimators import dlearner as dlearner
from .model.estimators import learner as learner
from .model.estimators import screenot as screenot
from .model.estimators import truncated_svd as truncated_svd
from .model.factors import varimax as varimax
from .model.load import load_fit as load_fit
from .pipeline import run as run
from .reference.pruning import ld_prune as ld_prune

__version__: str
