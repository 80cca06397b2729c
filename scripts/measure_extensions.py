"""Measure empirical Bayes, its uncertainty and thinning against known truths, and print the manual's tables."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import gwaslearner as gl
from gwaslearner.simulation.scenarios import Scenario

REPETITIONS = 5


def gaussian(scenario, missing=0.0):
    def draw(seed):
        drawn = scenario.draw(0, seed)
        hidden = np.random.default_rng(seed).random(drawn.truth.shape) < missing
        return drawn.truth, np.where(hidden, np.nan, drawn.target), drawn.source, drawn.noise_cov

    return draw


def sparse(variants, share, screen=False):
    """Return z-scores in which `share` of the variants load on each of four factors, with t(3) effects.

    The source is four times the size, and a variant's effects correlate at 0.9 between the two. Each factor touches
    ten of the fifty phenotypes, so many true effects are exactly 0.
    """

    def draw(seed):
        rng = np.random.default_rng(seed)
        loadings = np.kron(np.eye(5, 4), np.ones((10, 1))) * rng.uniform(0.3, 1, (50, 1))
        common, own = rng.standard_t(3, (2, variants, 4)) * (rng.random((variants, 4)) < share)
        truth, other = common @ loadings.T, 2 * (0.9 * common + np.sqrt(0.19) * own) @ loadings.T
        target, source = (x + rng.standard_normal(x.shape) for x in (truth, other))
        kept = np.ones(variants, dtype=bool)
        if screen:
            kept = np.all([np.abs(y).max(axis=1) > norm.isf(0.0005) for y in (target, source)], axis=0)
        return truth[kept], target[kept], source[kept], np.eye(50)

    return draw


def calibration():
    settings = {
        "Gaussian, high similarity": gaussian(Scenario(similarity="high")),
        "Gaussian, moderate similarity": gaussian(Scenario()),
        "Gaussian, low similarity, overlap": gaussian(Scenario(similarity="low", overlap=0.6)),
        "Gaussian, 500 x 500": gaussian(Scenario(500, 500)),
        "Gaussian, 10% of cells missing": gaussian(Scenario(), missing=0.1),
        "Sparse, heavy-tailed": sparse(5000, 0.1),
        "Sparse, heavy-tailed, screened": sparse(100_000, 0.02, screen=True),
        "Noise shared between variants (0.1)": gaussian(Scenario(correlation=0.1)),
    }
    print(
        "| Simulated effects | Coverage | Of the largest 1% | Wrong sign at lfsr <= 0.05 | Promised "
        "| Wrong sign in the table | MSE / LEARNER's |\n|---|---|---|---|---|---|---|"
    )
    for name, draw in settings.items():
        rows = []
        for seed in range(REPETITIONS):
            truth, target, source, cov = draw(seed)
            data = {"target": target, "source": source, "noise_cov": cov}
            fit = gl.empirical_bayes(**data)
            estimate, lfsr, sd = fit.estimate, fit.lfsr, np.sqrt(np.diag(cov))
            covered, wrong = (
                np.abs(estimate - truth) < norm.isf(0.025) * fit.posterior_sd,
                estimate * truth <= 0,
            )
            largest, called = np.abs(truth) > np.quantile(np.abs(truth), 0.99), lfsr <= 0.05
            listed = called & ~(np.abs(target) >= norm.isf(0.05) * sd) & (np.abs(estimate) >= sd)
            ratio = np.mean((estimate - truth) ** 2) / np.mean((gl.learner(**data).estimate - truth) ** 2)
            rows.append(
                [
                    *(x.mean() for x in (covered, covered[largest], wrong[called], lfsr[called], wrong[listed])),
                    ratio,
                ]
            )
        *shares, ratio = np.mean(rows, axis=0)
        print(f"| {name} | {' | '.join(f'{share:.1%}' for share in shares)} | {ratio:.2f} |")


def screening(demo):
    """Compare the penalties that thinning picks on the demo's screened variants with the best against their truth."""
    y0, y1 = (pd.read_parquet(demo / "matrices" / f"Y{k}.parquet").set_index("variant") for k in (0, 1))
    planted = pd.read_parquet(demo / "simulated" / "truth" / "target_z.parquet").set_index("variant")
    turned = -planted.set_axis(planted.index.str.replace(r":(\w+):(\w+)$", r":\2:\1", regex=True))
    truth, tuned = (
        pd.concat([planted, turned]).loc[y0.index, y0.columns],
        gl.load_fit(demo / "fits" / "learner.npz"),
    )

    def error(fit):
        return np.nanmean((fit.estimate - truth) ** 2)

    factors = 10 ** np.linspace(-1, 1, 17)
    best = min(
        (
            gl.learner(target=y0, source=y1, lambda1=a, lambda1_phenotypes=b, lambda2=tuned.lambda2)
            for a in tuned.lambda1 * factors
            for b in tuned.lambda1_phenotypes * factors[::4]
        ),
        key=error,
    )
    print("\n| On the demo | lambda1 | MSE against the truth |\n|---|---|---|")
    for name, fit in (("Thinning's choice", tuned), ("The best", best)):
        print(f"| {name} | {fit.lambda1:.3g} | {error(fit):.4f} |")
    for method in ("empirical_bayes", "dlearner", "target_svd"):
        print(f"| {method} | | {error(gl.load_fit(demo / 'fits' / f'{method}.npz')):.4f} |")


def downsampling(folder):
    y0, y1 = (pd.read_csv(folder / f"{name}_shared.z.tsv", sep="\t", index_col=0).to_numpy() for name in ("eas", "eur"))
    print(
        "\n| c | Unshrunk | LEARNER, ScreeNOT's rank | LEARNER, best rank | Empirical Bayes | Its coverage |\n"
        "|---|---|---|---|---|---|"
    )
    for c in (0.1, 0.2, 0.5):
        errors, coverage = [], []
        for seed in range(2 * REPETITIONS):
            smaller = c * y0 + np.sqrt(1 - c * c) * np.random.default_rng(seed).standard_normal(y0.shape)
            data = {"target": smaller, "source": y1, "noise_cov": np.eye(y0.shape[1])}
            bayes = gl.empirical_bayes(**data)
            fits = [bayes, *(gl.learner(**data, rank=rank) for rank in (None, *range(2, 21, 2)))]
            errors.append([np.mean((y - c * y0) ** 2) for y in (smaller, *(fit.estimate for fit in fits))])
            coverage.append(np.mean(np.abs(bayes.estimate - c * y0) < norm.isf(0.025) * bayes.posterior_sd))
        raw, bayes, chosen, *by_rank = np.mean(errors, axis=0)
        best = f"{min(by_rank):.3f} (rank {2 + 2 * np.argmin(by_rank)})"
        print(f"| {c} | {raw:.3f} | {chosen:.3f} | {best} | {bayes:.3f} | {np.mean(coverage):.0%} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--demo", type=Path, help="the folder of `gwaslearner demo`")
    parser.add_argument(
        "--egg", type=Path, help="a folder with eas_shared.z.tsv and eur_shared.z.tsv (Yang et al. 2024)"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gl.AnalysisWarning)
    calibration()
    if arguments.demo:
        screening(arguments.demo)
    if arguments.egg:
        downsampling(arguments.egg)
