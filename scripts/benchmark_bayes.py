"""Measure empirical Bayes against known truths, real data, LEARNER and version 0.1, and print the manual's tables.

Version 0.1 is taken from the repository's history, and runs in a process of its own on the same draws. Times are CPU
seconds, so set OMP_NUM_THREADS=1. LD and the real data need the reference data (GWASLEARNER_REFERENCE_DATA).
"""

import argparse
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from bayes_architectures import ARCHITECTURES, DATA, REFERENCE, egg, ldl_stroke

import gwaslearner as gl
from gwaslearner.simulation.scenarios import Scenario

FIRST_VERSION = "415f582"
_WORKER = """
import pickle, sys, time, gwaslearner
while sys.stdin.buffer.peek():
    data = pickle.load(sys.stdin.buffer)
    start = time.process_time()
    fit = gwaslearner.empirical_bayes(**data)
    pickle.dump((fit.estimate, fit.posterior_sd, fit.lfsr, time.process_time() - start), sys.stdout.buffer)
    sys.stdout.flush()
"""


def current(data):
    start = time.process_time()
    fit = gl.empirical_bayes(**data)
    return fit.estimate, fit.posterior_sd, fit.lfsr, time.process_time() - start


@contextmanager
def first_version():
    """Yield a function like `current`. That version takes neither SEs nor, by default, the source's covariance."""
    with tempfile.TemporaryDirectory() as folder:
        archive = ["git", "-C", Path(__file__).parents[1], "archive", FIRST_VERSION, "gwaslearner"]
        subprocess.run(["tar", "-xC", folder], input=subprocess.check_output(archive), check=True)
        command = [sys.executable, "-W", "ignore", "-c", _WORKER]
        with subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as worker:

            def fit(data):
                se0, se1 = data.get("target_se", 1), data.get("source_se", 1)
                z = {"target": data["target"] / se0, "source": data["source"] / se1, "noise_cov": data["noise_cov"]}
                pickle.dump(z, worker.stdin)
                worker.stdin.flush()
                estimate, sd, lfsr, seconds = pickle.load(worker.stdout)
                return estimate * se0, sd * se0, lfsr, seconds

            yield fit


def header(*names):
    print(f"\n| {' | '.join(names)} |\n{'|---' * len(names)}|")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def calls(truth, estimate, sd, lfsr, limit=0.05):
    """Count the calls, the wrong ones (true zeros included), those promised to be wrong, and the covered ones."""
    called = lfsr <= limit
    found = called, estimate * truth <= 0, lfsr, np.abs(estimate - truth) <= 1.96 * sd
    return np.array([x[called].sum() for x in found], float)


def calibration(_, draws, only=""):
    header("Architecture", "Calls", "Wrong", "Promised", "Covered", "Worst draw", "Wrong at 0.001")
    for name, architecture in ARCHITECTURES.items():
        if only not in name or (architecture.ld and not DATA.exists()):
            continue
        counts, far = [], 0
        for truth, data in map(architecture.draw, range(draws)):
            posterior = current(data)[:3]
            counts.append(calls(truth, *posterior))
            far += calls(truth, *posterior, 1e-3)
        total, each = np.sum(counts, axis=0), np.array(counts) / np.maximum(counts, 1)[:, :1]
        worst = f"{each[:, 1].max():.1%}, {each[:, 3].min():.0%}"
        row(
            name,
            f"{total[0] / draws:,.0f}",
            *(f"{x:.1%}" for x in total[1:] / total[0]),
            worst,
            f"{far[1] / far[0]:.2%}",
        )


def accuracy(first, _):
    truth, data = REFERENCE.draw(0)
    screened = np.all([np.abs(data[name]).max(axis=1) > 3.29 for name in ("target", "source")], axis=0)
    large = np.abs(truth) > 8
    header("Method", "MSE, screened variants", "MSE, true \\|z\\| > 8", "Right calls", "Wrong")
    errors = np.full_like(truth, np.nan)
    learner = gl.learner(**{name: data[name][screened] for name in ("target", "source")}, noise_cov=data["noise_cov"])
    errors[screened] = (learner.estimate - truth[screened]) ** 2
    row("LEARNER, on the screened", f"{np.nanmean(errors):.3f}", f"{np.nanmean(errors[large]):.2f}", "", "")
    columns = [
        current({name: data[name][:, [j]] for name in ("target", "source")} | {"noise_cov": np.eye(1)})[:3]
        for j in range(truth.shape[1])
    ]
    for name, posterior in {
        "Version 0.1": first(data)[:3],
        "Each phenotype alone, with the source": np.concatenate(columns, axis=2),
        "All phenotypes, no source": current(without_source(data))[:3],
        "Empirical Bayes": current(data)[:3],
    }.items():
        errors, (called, wrong, _, _) = (posterior[0] - truth) ** 2, calls(truth, *posterior)
        figures = f"{errors[screened].mean():.3f}", f"{errors[large].mean():.2f}", f"{called - wrong:,.0f}"
        row(name, *figures, f"{wrong / called:.1%}")


def without_source(data):
    return {name: value for name, value in data.items() if not name.startswith("source")} | {"source": None}


def real_data(first, draws):
    """Split z into A, a cohort c^2 the size, and B, whose noise is independent of A's; score fit(A) against B."""
    header("Target", "Version 0.1", "Empirical Bayes", "Ratio")
    sets = {"egg": egg(), "ldl-stroke, East Asian": ldl_stroke("eas"), "ldl-stroke, African": ldl_stroke("afr")}
    c, s = 0.7, np.sqrt(1 - 0.7**2)
    for name, data in sets.items():
        z, cov, scores = data["target"], data["noise_cov"], []
        for seed in range(draws * (10 if name == "egg" else 3)):
            noise = np.random.default_rng(seed).standard_normal(z.shape) @ np.linalg.cholesky(cov).T
            a, b = c * z + s * noise, c * (z - c / s * noise)
            scores.append([np.mean((fit(data | {"target": a})[0] - b) ** 2) for fit in (first, current)])
        old, new = np.mean(scores, axis=0) - (c / s) ** 2 * np.diag(cov).mean()
        row(f"{name}, {len(z):,} x {z.shape[1]}", f"{old:.3f}", f"{new:.3f}", f"{new / old:.3f}")


def useless_sources(_, draws):
    header("MSE over that with no source", "Noise", "Rows permuted", "Another draw")
    cases = {name: replace(ARCHITECTURES[name], variants=15_000).draw for name in ("Clusters", "Polygenic background")}
    cases |= {"LD": ARCHITECTURES["LD"].draw} if DATA.exists() else {}
    for name, draw in (cases | {"Gaussian, rank 4": lambda seed: gaussian(Scenario(), seed)}).items():
        errors = []
        for seed in range(draws):
            (truth, data), rng = draw(seed), np.random.default_rng(99)
            noise = rng.standard_normal(truth.shape) @ np.linalg.cholesky(data["noise_cov"]).T
            sources = noise, rng.permutation(data["source"]), draw(seed + 100)[1]["source"]
            versions = without_source(data), *(data | {"source": source} for source in sources)
            errors.append([np.mean((current(each)[0] - truth) ** 2) for each in versions])
        alone, *others = np.mean(errors, axis=0)
        row(name, *(f"{other / alone:.3f}" for other in others))


def gaussian(scenario, seed):
    drawn = scenario.draw(seed)
    return drawn.truth, {"target": drawn.target, "source": drawn.source, "noise_cov": drawn.noise_cov}


def paper(first, draws):
    header("The paper's scenarios", "Scenarios", "MSE over version 0.1's, mean", "Largest")
    designs = {
        "5,000 x 50": [Scenario(rank=rank) for rank in (4, 8)],
        "500 x 500": [Scenario(500, 500, rank) for rank in (4, 8)[:draws]],
        "Noise shared between variants": [Scenario(correlation=r) for r in (0.1, 0.5, 0.25)[:draws]],
        "Sample overlap": [Scenario(overlap=0.6)],
    }
    for name, scenarios in designs.items():
        ratios = []
        noise_ratios = (10, 1) if draws == 1 else (10, 5, 3, 1)
        for base, similarity, ratio in product(scenarios, ("high", "moderate", "low"), noise_ratios):
            truth, data = gaussian(replace(base, similarity=similarity, noise_ratio=ratio), 0)
            new, old = (np.mean((fit(data)[0] - truth) ** 2) for fit in (current, first))
            ratios.append(new / old)
        row(name, len(ratios), f"{np.mean(ratios):.3f}", f"{max(ratios):.3f}")


def speed(first, _):
    header("Matrices", "Version 0.1, s", "Fit and posterior, s", "Ratio", "`predict`, microseconds a target cell")
    ragged = {"rare": True, "missing": 0.05, "size": 1}
    for name, architecture in {
        "100,000 x 30": REFERENCE,
        "100,000 x 12, SEs, 5% missing": replace(REFERENCE, phenotypes=12, **ragged),
        "25,415 x 145": replace(REFERENCE, variants=25_415, phenotypes=145, cluster=7),
        "25,415 x 145, SEs, 5% missing": replace(REFERENCE, variants=25_415, phenotypes=145, cluster=7, **ragged),
    }.items():
        _, data = architecture.draw(0)
        new = min(current(data)[3] for _ in range(2))
        # Version 0.1 can take many minutes to impute missing cells.
        old = np.nan if architecture.missing else min(first(data)[3] for _ in range(2))
        fit = gl.empirical_bayes(**data)
        start = time.process_time()
        fit.predict(**{key: value for key, value in data.items() if "cov" not in key})
        each = (time.process_time() - start) / data["target"].size * 1e6
        row(name, *(f"{x:.2f}".replace("nan", "") for x in (old, new, new / old, each)))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (calibration, accuracy, real_data, useless_sources, paper, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--draws", type=int, default=1, help="the manual's tables have 2")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    warnings.simplefilter("ignore", gl.AnalysisWarning)
    with first_version() as first:
        for part in arguments.parts or [name for name in parts if name != "real_data" or DATA.exists()]:
            parts[part](first, arguments.draws)
