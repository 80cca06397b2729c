"""How well ingest recovers a planted noise correlation, beside the usual cut at |z| < 2.

Twenty simulated phenotypes have a noise correlation of 0.6 within blocks of five. Prints the largest error
over all pairs, averaged over the repetitions, as a Markdown table.
"""

import numpy as np
import pandas as pd

from gwaslearner.ingest.noise_estimate import estimate_noise

PHENOTYPES, REPETITIONS = 20, 5
PLANTED = 0.6 * np.kron(np.eye(PHENOTYPES // 5), np.ones((5, 5))) + 0.4 * np.eye(PHENOTYPES)

# The share of variants with signal, the variance that it adds to their z, its correlation between all
# phenotypes, and whether it grows with a variant's precision.
SIGNALS = {
    "None": (0, 0, 0, True),
    "Strong in 2% of variants, independent": (0.02, 36, 0, True),
    "Strong in 2% of variants, shared": (0.02, 36, 0.8, True),
    "Polygenic, mean χ² 1.05, independent": (1, 0.05, 0, True),
    "Polygenic, mean χ² 1.2, independent": (1, 0.2, 0, True),
    "Polygenic, mean χ² 1.2, shared": (1, 0.2, 0.5, True),
    "Polygenic, mean χ² 1.03, unrelated to SE": (1, 0.03, 0, False),
    "Polygenic, mean χ² 1.2, unrelated to SE": (1, 0.2, 0, False),
}


def errors(variants, share, variance, shared, grows, seed):
    rng = np.random.default_rng(seed)
    maf = 0.01 * 50 ** rng.random(variants)
    precision = maf * (1 - maf) / np.mean(maf * (1 - maf))
    effects = np.sqrt(shared) * rng.normal(size=(variants, 1))
    effects = effects + np.sqrt(1 - shared) * rng.normal(size=(variants, PHENOTYPES))
    size = np.sqrt(variance * (precision if grows else 1) * (rng.random(variants) < share))
    z = rng.multivariate_normal(np.zeros(PHENOTYPES), PLANTED, variants) + size[:, None] * effects
    z[rng.random(z.shape) < 0.02] = np.nan
    covariance = estimate_noise(z, precision).covariance
    scale = np.sqrt(np.diag(covariance))
    cut = pd.DataFrame(np.where(np.abs(z) < 2, z, np.nan)).corr().to_numpy()
    return [np.abs(estimate - PLANTED).max() for estimate in (covariance / np.outer(scale, scale), cut)]


print("| Signal | 100,000 variants | 20,000 | 6,000 | Cut at 2, 100,000 |\n|---|---|---|---|---|")
for name, signal in SIGNALS.items():
    means = [
        np.mean([errors(variants, *signal, seed) for seed in range(REPETITIONS)], axis=0)
        for variants in (100_000, 20_000, 6_000)
    ]
    print(f"| {name} |", " | ".join(f"{error:.3f}" for error in (*(m[0] for m in means), means[0][1])), "|")
