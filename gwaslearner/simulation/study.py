"""The paper's simulation study, with this project's defaults beside the published protocol."""

import json
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from gwaslearner import __version__
from gwaslearner.config import Compute, Count, File, Flag, Numeric, Positive, Section, Whole, load
from gwaslearner.errors import AnalysisWarning
from gwaslearner.model.bayes.fit_bayes import empirical_bayes
from gwaslearner.model.estimators import dlearner, learner, truncated_svd
from gwaslearner.model.fit import Fit
from gwaslearner.runtime.tasks import map_tasks
from gwaslearner.simulation.findings import check_findings
from gwaslearner.simulation.scenarios import SCENARIO_KEYS, Scenario
from gwaslearner.simulation.study_report import write_study

Correlation = Annotated[float, Field(ge=0, lt=1), Numeric]
Side = Annotated[int, Field(ge=6), Numeric]
_JOURNAL = "progress.jsonl"
_FORMAT_VERSION = 1


class Design(Section):
    """A block of scenarios: every combination of its lists and the study's."""

    shapes: list[tuple[Side, Side]] = Field(default=[(5000, 50)])
    """Variants and phenotypes."""
    ranks: list[Count] = Field(default=[4])
    correlations: list[Correlation] = Field(default=[0.0])
    """The noise's correlation between variants."""
    overlaps: list[Correlation] = Field(default=[0.0])
    """The noise's correlation within blocks of five phenotypes."""
    external: Flag = False
    """Tunes LEARNER on an independent copy of the target."""

    def conflicts(self) -> Iterator[tuple[tuple[str, ...], str]]:
        if any(rank > min(shape) for shape, rank in product(self.shapes, self.ranks)):
            yield ("ranks",), "holds a rank above a shape's shorter side. Lower it"


class SimulationStudy(Section):
    """A simulation study."""

    output: File | None = None
    seed: Whole = 0
    repetitions: Count = 50
    similarities: list[Literal["high", "moderate", "low"]] = Field(default=["high", "moderate", "low"])
    noise_ratios: list[Positive] = Field(default=[10, 5, 3, 1])
    """The target's noise variance, 0.1, over the source's."""
    designs: list[Design]
    compute: Compute = Compute()

    def conflicts(self) -> Iterator[tuple[tuple[str, ...], str]]:
        if not self.scenarios():
            yield ("designs",), "gives no scenario. Leave no list empty"

    def scenarios(self) -> list[Scenario]:
        scenarios = (
            Scenario(*shape, rank, similarity, float(ratio), correlation, overlap, design.external)
            for design in self.designs
            for shape, rank, correlation, overlap, similarity, ratio in product(
                design.shapes, design.ranks, design.correlations, design.overlaps, self.similarities, self.noise_ratios
            )
        )
        return list(dict.fromkeys(scenarios))


@dataclass(frozen=True)
class Trial:
    scenario: Scenario
    seed: int
    repetition: int
    method: str

    @property
    def key(self) -> str:
        return json.dumps([_FORMAT_VERSION, __version__, asdict(self)])


def load_study(path: Path, overrides: Sequence[str] = ()) -> SimulationStudy:
    return load(SimulationStudy, path, overrides)


def run_study(study: SimulationStudy, output: Path) -> pd.DataFrame:
    """Run the trials that `output` does not hold yet, write its tables and figures, and return the findings."""
    trials = [
        Trial(scenario, study.seed, repetition, method)
        for repetition in range(study.repetitions)
        for scenario in study.scenarios()
        for method in _methods(scenario)
    ]
    output.mkdir(parents=True, exist_ok=True)
    done = _read_journal(output / _JOURNAL)
    waiting = [trial for trial in trials if trial.key not in done]
    # Results come back in order, so trials of like length go together to keep every worker busy.
    waiting.sort(key=lambda trial: (trial.repetition, trial.method))
    finished = map_tasks(run_trial, waiting, compute=study.compute, description="Simulating", processes=True)
    with (output / _JOURNAL).open("a", encoding="utf-8") as journal:
        for trial, outcome in zip(waiting, finished, strict=True):
            done[trial.key] = outcome
            # A record opens with its line break, so it cannot be joined to one that a kill cut short.
            journal.write("\n" + json.dumps([trial.key, outcome]))
            journal.flush()

    results = pd.DataFrame(asdict(trial.scenario) | {"method": trial.method} | done[trial.key] for trial in trials)
    summary = results.groupby([*SCENARIO_KEYS, "method"], sort=False, as_index=False).agg(
        repetitions=("error", "size"),
        error=("error", "mean"),
        error_sd=("error", "std"),
        mse=("mse", "mean"),
        lowest_rank=("fitted_rank", "min"),
        highest_rank=("fitted_rank", "max"),
        d_u=("d_u", "mean"),
        d_v=("d_v", "mean"),
    )
    findings = check_findings(summary)
    write_study(summary, findings, output)
    return findings.drop(columns="exceptions")


def run_trial(trial: Trial) -> dict[str, float]:
    """Fit one method to one draw. Every method sees the same draw."""
    scenario = trial.scenario
    draw = scenario.draw(trial.seed, trial.repetition)
    pair: dict[str, Any] = {"target": draw.target, "source": draw.source}
    tuned: dict[str, Any] = pair | {"seed": trial.repetition, "external": draw.external if scenario.external else None}
    fits: dict[str, Callable[[], Fit]] = {
        "target_svd": lambda: truncated_svd(draw.target, rank=scenario.rank),
        "dlearner": lambda: dlearner(**pair, max_rank=scenario.published_settings()["max_rank"]),
        "published": lambda: learner(**tuned, **scenario.published_settings()),
        "learner": lambda: learner(**tuned, noise_cov=draw.noise_cov),
        "learner_one_penalty": lambda: learner(**tuned, noise_cov=draw.noise_cov, lambda1_phenotypes="same"),
        "learner_entries": lambda: learner(**tuned),
        "learner_whitened": lambda: learner(**tuned, noise_cov=draw.noise_cov, whiten=True),
        "empirical_bayes": lambda: empirical_bayes(**pair, noise_cov=draw.noise_cov),
    }
    # The published solver seldom converges, and the study judges every fit by its error.
    with warnings.catch_warnings(action="ignore", category=AnalysisWarning):
        fit = fits[trial.method]()
    error = float(np.linalg.norm(fit.estimate - draw.truth))
    return {
        "error": error,
        "mse": error**2 / draw.truth.size,
        "fitted_rank": fit.rank,
        "d_u": draw.d_u,
        "d_v": draw.d_v,
    }


def _methods(scenario: Scenario) -> list[str]:
    if scenario.external:
        return ["target_svd", "dlearner", "published", "learner"]
    tunings = ["learner_whitened"] if scenario.overlap else ["published", "learner_entries", "learner_one_penalty"]
    return ["target_svd", "dlearner", *tunings, "learner", "empirical_bayes"]


def _read_journal(path: Path) -> dict[str, dict[str, float]]:
    done = {}
    for line in path.read_text(encoding="utf-8", errors="replace").splitlines() if path.exists() else ():
        try:
            key, outcome = json.loads(line)
        except ValueError:
            continue  # cut short by a kill or a full disk, so its trial is run again
        done[key] = outcome
    return done
