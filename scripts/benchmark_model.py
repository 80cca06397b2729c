"""Time LEARNER beside learner-py on simulated matrices, and print the tables of docs/performance.md.

Usage: .venv/bin/python scripts/benchmark_model.py [--skip-large]
"""

import argparse
import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pylearner

import gwaslearner as gl
from gwaslearner.model.learner.loss import ROUGH, MaskedLoss

PAPER = (25_415, 145)
RANK = 6
PENALTIES = {"lambda1": 10**2.33, "lambda2": 1.0}  # the paper's choice
GRID = {"lambda1": np.logspace(1, 4, 10), "lambda2": np.logspace(-2, 1, 10)}
FITS_IN_PEER_TUNING = 200  # 100 candidates by 4 folds, on two cores


def simulate(p, q):
    """Return a target and a source of z-scores with similar latent spaces, using no more memory than they take."""
    rng = np.random.default_rng(1)
    u, v = (
        rng.standard_normal((p, RANK)),
        np.linalg.qr(rng.standard_normal((q, RANK))).Q * np.linspace(2.5, 1.2, RANK),
    )
    matrices = []
    for strength, drift in ((1, 0), (2, 0.3)):
        y, own = rng.standard_normal((p, q)), v + drift * rng.standard_normal(v.shape) / np.sqrt(q)
        for start in range(0, p, 1000):
            rows = u[start : start + 1000]
            y[start : start + 1000] += strength * (rows + drift * rng.standard_normal(rows.shape)) @ own.T
        matrices.append(y)
    return dict(zip(("target", "source"), matrices, strict=True))


def timed(function, repeats=5):
    """Return the median time of `repeats` calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def numpy_masked_error(y, mask, u, v, block=128):
    """The masked kernel in NumPy alone, at its best block size."""
    total, along_v, along_u = 0.0, np.empty_like(u), np.zeros_like(v.T)
    for start in range(0, len(y), block):
        rows = slice(start, start + block)
        residual = u[rows] @ v.T
        residual -= y[rows]
        residual *= mask[rows]
        total += np.vdot(residual, residual)
        along_v[rows] = residual @ v
        along_u += u[rows].T @ residual
    return total, along_v, along_u.T


def at_scale(p, q):
    data = simulate(p, q)
    seconds, fit = timed(lambda: gl.learner(**data, noise_cov=np.eye(q)), 3)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return seconds, fit.rank, sum(y.nbytes for y in data.values()), peak


def against_peer():
    data, noise = simulate(*PAPER), {"noise_cov": np.eye(PAPER[1])}
    peer, theirs = timed(
        lambda: pylearner.learner(data["source"], data["target"], RANK, **PENALTIES, step_size=0.04), 1
    )
    tuning = FITS_IN_PEER_TUNING * peer
    single, fit = timed(lambda: gl.learner(**data, rank=RANK, **PENALTIES))
    tuned, _ = timed(lambda: gl.learner(**data, **noise))
    protocol, _ = timed(lambda: gl.learner(**data, **GRID, tuning="entries"), 3)
    print("| Task | gwaslearner | learner-py | Ratio |\n|---|---|---|---|")
    for task, ours, other in (
        ("One fit at fixed penalties", single, peer),
        ("Rank, tuning by thinning and the final fit", tuned, tuning),
        ("The paper's 10 x 10 grid by four entry-wise folds", protocol, tuning),
    ):
        note = " (extrapolated)" if other == tuning else ""
        print(f"| {task} | {ours:.3g} s | {other:,.1f} s{note} | {other / ours:,.0f} x |")
    print(f"\nObjective: {fit.objective:,.1f} for auto, {min(theirs['objective_values']):,.1f} for learner-py.\n")

    rng = np.random.default_rng(2)
    gappy = {name: np.where(rng.random(PAPER) < 0.001, np.nan, y) for name, y in data.items()}
    print("| 0.1% of cells missing in | One fit / complete | Tuned / complete |\n|---|---|---|")
    for where, given in (("the target", data | {"target": gappy["target"]}), ("both matrices", gappy)):
        one, _ = timed(lambda given=given: gl.learner(**given, rank=RANK, **PENALTIES))
        whole, _ = timed(lambda given=given: gl.learner(**given, **noise))
        print(f"| {where} | {one / single:.1f} x | {whole / tuned:.1f} x |")

    mask = rng.random(PAPER) > 0.25
    y, u, v = (x.astype(ROUGH) for x in (data["target"], fit.factors.variant_loadings, fit.factors.phenotype_loadings))
    loss = MaskedLoss(y, mask)
    compiled, plain = (
        timed(lambda: loss(u, v), 21)[0],
        timed(lambda: numpy_masked_error(y, mask, u, v), 21)[0],
    )
    print(f"\nOne masked pass: {compiled * 1e3:.1f} ms compiled, {plain * 1e3:.1f} ms in NumPy.\n")


def scaling(shapes):
    print(
        "| Variants x phenotypes | Rank, tuning and fit | Inputs | Process's peak memory / inputs |\n|---|---|---|---|"
    )
    for p, q in shapes:
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as fresh:
            seconds, rank, inputs, peak = fresh.submit(at_scale, p, q).result()
        print(f"| {p:,} x {q:,}, rank {rank} | {seconds:.3g} s | {inputs / 1e9:.2f} GB | {peak / inputs:.2f} x |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skip-large", action="store_true", help="leave out the sizes that need 3 GB of memory")
    large = [] if parser.parse_args().skip_large else [(1_000_000, 145), (25_000, 2_000)]
    # First, because a child process starts with its parent's peak memory as its own.
    scaling([PAPER, (10 * PAPER[0], PAPER[1]), *large])
    print()
    against_peer()
