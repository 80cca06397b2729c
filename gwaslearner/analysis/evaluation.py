"""A run's comparison of the methods, and its answer to whether transfer helped."""

import json
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import partial
from operator import call
from pathlib import Path
from typing import Any

import pandas as pd

from gwaslearner.analysis.concordance import Concordance, concordance
from gwaslearner.analysis.downsampling import Downsampler
from gwaslearner.analysis.gain import error_table, gain_table, judge, worse_than
from gwaslearner.analysis.genome_blocks import FEWEST_LOCI, FEWEST_VARIANTS, GenomeBlocks
from gwaslearner.analysis.held_out import fold_tasks, held_out
from gwaslearner.analysis.model_setup import ModelSetup
from gwaslearner.analysis.relatedness import identical_sources, unrelated_p_value
from gwaslearner.analysis.scores import Scores
from gwaslearner.analysis.table_folder import load_tables, save_tables
from gwaslearner.config import Config
from gwaslearner.errors import AnalysisWarning, ConvergenceWarning, warn
from gwaslearner.ingest.matrices import Matrices
from gwaslearner.results import Verdict
from gwaslearner.runtime.blas import map_threads

# The gain is measured in a cohort nine tenths the size, so that it speaks for the cohort at hand.
_COHORT_SHARE = 0.9
# Two fits of one model can differ by this share of their true error. Held-out cells' noise dilutes that to nothing.
_ALLOWANCE = 0.02
_VERDICT = "verdict.json"


@dataclass(frozen=True)
class Evaluation:
    """The tables are those of the report's Statistics, where `held_out` is called `evaluation`."""

    held_out: pd.DataFrame = field(default_factory=pd.DataFrame)
    downsampling: pd.DataFrame = field(default_factory=pd.DataFrame)
    gain: pd.DataFrame = field(default_factory=pd.DataFrame)
    errors: pd.DataFrame = field(default_factory=pd.DataFrame)
    verdict: Verdict | None = None
    """None in a run folder of format 1."""

    def save(self, folder: Path) -> None:
        save_tables({name: table for name, table in vars(self).items() if name != "verdict"}, folder)
        if self.verdict:
            (folder / _VERDICT).write_text(json.dumps(asdict(self.verdict), indent=2) + "\n", encoding="utf-8")

    @classmethod
    def load(cls, folder: Path) -> "Evaluation":
        path = folder / _VERDICT
        verdict = Verdict(**json.loads(path.read_text(encoding="utf-8"))) if path.exists() else None
        return cls(**load_tables(folder), verdict=verdict)


def evaluate(matrices: Matrices, config: Config, *, verdict_only: bool = False) -> Evaluation:
    """Compare the config's methods on held-out cells, and on down-sampled data where the noise is known.

    `verdict_only` leaves out the tables that the verdict does not need, which are most of the work.
    """
    if len(matrices.variants) < FEWEST_VARIANTS:
        return Evaluation(verdict=Verdict("too_few_variants"))
    settings, blocks = (
        config.evaluation or Config.model_fields["evaluation"].default,
        GenomeBlocks.of(matrices.variants),
    )
    known, table, predicted = matrices.target.noise_cov is not None, pd.DataFrame(), {}
    # Each refit would repeat what the main fit has said of ranks and grids. Only a failure to converge is news.
    with warnings.catch_warnings(record=True, action="always", category=AnalysisWarning) as caught:
        setup = ModelSetup(matrices, config)
        downsampler = Downsampler(setup, blocks)
        pair = downsampler.tasks(_COHORT_SHARE**0.5, controls=True) if known else []
        shares = settings.downsample if known and not verdict_only else []
        folds = [] if known and verdict_only else fold_tasks(setup, blocks, folds=settings.folds, controls=not known)
        # All refits share one pool, the longest first, so that no core waits for a last fold.
        tasks: list[Callable[[], Any]] = [*pair, *folds, *(task for c in shares for task in downsampler.tasks(c))]
        tasks += [partial(concordance, matrices, config), partial(unrelated_p_value, matrices, blocks, config.seed)]
        rows, columns = matrices.target.values.shape
        if "empirical_bayes" in setup.methods and matrices.unscreened is not None:
            rows += len(matrices.unscreened)
        *done, likeness, unrelated_p = map_threads(call, tasks, shape=(rows, columns))
    if folds:
        table, scores = held_out(done[len(pair) : len(pair) + len(folds)])
        predicted = error_table(scores).set_index("method")["mse"].to_dict()
    if pair:
        scores = Scores.total(done[: len(pair)])
    by_share = zip(shares, done[len(pair) + len(folds) :], strict=True)
    smaller = [(c, *row[:2]) for c, found in by_share for row in error_table(found.capped()).to_numpy()]
    for message in sorted({str(each.message) for each in caught if each.category is ConvergenceWarning}):
        warn(f"In the evaluation: {message}", ConvergenceWarning)

    scores = scores.capped()
    gain, errors = gain_table(scores, matrices.target.values.columns, _ALLOWANCE * known), error_table(scores)
    errors["held_out_mse"] = errors["method"].map(predicted).astype(float)
    verdict = _verdict(downsampler, scores, gain, errors, likeness, unrelated_p)
    if "learner" in verdict.worse_than_raw:
        with warnings.catch_warnings(action="ignore", category=AnalysisWarning):
            mend = " Set the rank to 'tuned'." * (not setup.prepare().rank_tuned)
        warn(f"LEARNER's estimates are further from the truth than the raw data are, so do not use them as such.{mend}")
    return Evaluation(table, pd.DataFrame(smaller, columns=["c", "method", "mse"]), gain, errors, verdict)


def _verdict(
    downsampler: Downsampler,
    scores: Scores,
    gain: pd.DataFrame,
    errors: pd.DataFrame,
    likeness: Concordance,
    unrelated_p: float,
) -> Verdict:
    matrices, blocks = downsampler.setup.matrices, downsampler.blocks
    known = matrices.target.noise_cov is not None
    reason, method = judge(gain, errors, unrelated_p, concordant=likeness.excludes_zero, allowance=_ALLOWANCE * known)
    # A source that holds the target's noise predicts it, and that would pass for a gain.
    if identical_sources(matrices):
        reason, method = "identical", None
    elif reason == "gain" and likeness.sharing_noise:
        reason = "shared_noise"
    return Verdict(
        reason,
        method,
        unrelated_p,
        cohort_share=_COHORT_SHARE if known else None,
        screen_corrected=known and downsampler.screen.screened,
        blocks=len(blocks.starts),
        few_loci=blocks.loci < FEWEST_LOCI,
        worse_than_raw=worse_than("unshrunk", scores),
    )
