from .data import gather_data as gather_data
from .evaluation import Evaluation as Evaluation
from .evaluation import evaluate as evaluate
from .fits import Analysis as Analysis
from .fits import analyse as analyse
from .projection import project_trait as project_trait
from .results import gather_results as gather_results
