"""Measure what the screen costs LEARNER's tuning by thinning, against the demo's known truth."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import gwaslearner as gl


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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--demo", type=Path, required=True, help="the folder of `gwaslearner demo`")
    warnings.simplefilter("ignore", gl.AnalysisWarning)
    screening(parser.parse_args().demo)
