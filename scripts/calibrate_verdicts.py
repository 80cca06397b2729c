"""How often the report says Yes for useless and for useful sources, and how often its intervals hold the truth.

    python scripts/calibrate_verdicts.py [--repetitions 3] [--data ../shared/data] [--only NAME...]

Each trial runs the report's own evaluation with the default settings. docs/evaluation.md has the results.
"""

import argparse
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from gwaslearner.analysis.cell_noise import ScreenWeights
from gwaslearner.analysis.concordance import concordance
from gwaslearner.analysis.evaluation import evaluate
from gwaslearner.config import load_config
from gwaslearner.errors import AnalysisWarning
from gwaslearner.ingest.build_matrices import build_matrices
from gwaslearner.ingest.matrices import Funnel, PopulationMatrix
from gwaslearner.model.arrays import random_stream
from gwaslearner.simulation.population_pairs import linked_pair, low_rank_pair, sparse_pair

SOURCES = ("noise", "permuted", "independent", "useful")
# How to draw each design, and in which populations a variant must pass its screen.
DESIGNS = {
    "low-rank": (low_rank_pair, None),
    "no noise covariance": (lambda seed: replace(low_rank_pair(seed), noise_cov=None), None),
    "sparse": (sparse_pair, None),
    "screened in both": (lambda seed: sparse_pair(seed, p=20_000, share=0.02), "both"),
    "screened in either": (lambda seed: sparse_pair(seed, p=8000, share=0.02), "either"),
    "LD": (linked_pair, None),
}
AFRICAN = ["target.name=African", "target.cohorts.0.files=afr/{phenotype}.tsv.gz"]
REAL = {
    "egg": ("egg-eas-eur", []),
    "ldl-stroke, EAS": ("ldl-stroke", []),
    "ldl-stroke, AFR": ("ldl-stroke", AFRICAN),
    "cancer": ("cancer-bbj-ukb-finngen", []),
}


def simulated(design, kind, seed):
    draw, screen = DESIGNS[design]
    pair, rng = draw(seed), random_stream(seed, "source")
    if kind == "independent":
        pair = pair.with_source(draw(seed + 10**6).z[1])
    if screen:
        pair = pair.screened(screen)
    if kind == "noise":
        return pair.with_source(rng.standard_normal(pair.z[1].shape))
    return pair.with_source(rng.permutation(pair.z[1])) if kind == "permuted" else pair


def spoiled(matrices, config, kind, seed):
    """Return a real run with a useless source. The independent one is the real one, moved along the genome."""
    if kind == "useful":
        return matrices, config.model_copy(update={"seed": seed})
    rng, (source,) = random_stream(seed, "source"), matrices.sources
    z = source.values.to_numpy()
    z = {
        "noise": rng.standard_normal(z.shape),
        "permuted": rng.permutation(z),
        "independent": np.roll(z, rng.integers(len(z) // 3, 2 * len(z) // 3), axis=0),
    }[kind]
    target, source = (
        PopulationMatrix(each.name, pd.DataFrame(values, *each.values.axes), noise_cov=each.noise_cov)
        for each, values in ((matrices.target, matrices.target.values.to_numpy()), (source, z))
    )
    ready = replace(matrices, target=target, sources=[source], unscreened=None, funnel=Funnel(len(z)).table())
    return ready, config.model_copy(update={"seed": seed})


def count_yes(name, run_of, repetitions):
    """Print the number of Yes for each kind of source, and the useful source's median gain.

    The last column counts the useless sources for which some method's interval lay above zero, Yes or not.
    """
    counts, above = [], 0
    for kind in SOURCES:
        found = [evaluate(*run_of(kind, seed), verdict_only=True) for seed in range(repetitions)]
        counts.append(sum(each.verdict.reason == "gain" for each in found))
        overall = [each.gain[each.gain["phenotype"].isna()].sort_values("mse") for each in found]
        above += sum((table["gain_low"] > 0).any() for table in overall) * (kind != "useful")
    gain = np.median([table["gain"].iloc[0] for table in overall])
    print(f"| {name} | " + " | ".join(map(str, counts)) + f" | {gain:.0%} | {above} |", flush=True)


def coverage(design, kind, repetitions):
    """Return the share of intervals that hold the long-run correlation: overall, then by phenotype."""
    tables, sums = [], 0
    for seed in range(repetitions):
        pair = simulated(design, kind, seed)
        run = pair.as_run()
        tables.append(concordance(*run).table[["low", "high"]].to_numpy())
        first, second = pair.truth
        sums += (ScreenWeights.of(*run).weight * [first * second, first**2, second**2]).sum(axis=1)
    cross, *squares = np.column_stack([sums.sum(axis=1), sums])
    truth = cross / np.sqrt(np.prod(squares, axis=0)) if kind == "useful" else 0
    low, high = np.transpose(tables, (2, 0, 1))
    inside = (low <= truth) & (truth <= high)
    return inside[:, 0].mean(), inside[:, 1:].mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repetitions", type=int, default=3, help="of each verdict; intervals get ten times as many")
    parser.add_argument("--data", type=Path, help="the folder that holds egg-eas-eur and the other real data")
    parser.add_argument("--only", nargs="+", default=[*DESIGNS, *REAL, "concordance"], help="rows to run")
    options = parser.parse_args()
    warnings.simplefilter("ignore", AnalysisWarning)
    repetitions = options.repetitions

    print(f"Yes, out of {repetitions}\n\n| Data | {' | '.join(SOURCES)} | Its gain | Above 0 |\n" + "|---" * 7 + "|")
    for name in (name for name in DESIGNS if name in options.only):
        count_yes(name, lambda kind, seed, name=name: simulated(name, kind, seed).as_run(seed=seed), repetitions)
    for name in (name for name in REAL if name in options.only and options.data):
        folder, overrides = REAL[name]
        config = load_config(options.data / folder / "run.yaml", overrides)
        with tempfile.TemporaryDirectory() as cache:
            run = build_matrices(config, cache=Path(cache)), config
        count_yes(name, lambda kind, seed, run=run: spoiled(*run, kind, seed), repetitions)

    if "concordance" in options.only:
        print(f"\nConcordance inside its interval, of {10 * repetitions}: all phenotypes, and each one\n")
        print("| Data | Useful source | Independent source |\n" + "|---" * 3 + "|")
        for name in (name for name in DESIGNS if name != "no noise covariance"):
            shares = [coverage(name, kind, 10 * repetitions) for kind in ("useful", "independent")]
            print(f"| {name} | " + " | ".join(f"{whole:.1%}, {each:.1%}" for whole, each in shares) + " |", flush=True)


if __name__ == "__main__":
    main()
