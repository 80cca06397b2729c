"""Judge the genome-wide stage against a known truth, on GWAS simulated with two populations' real LD.

    .venv/bin/python scripts/simulate_genomewide.py                       # loci and scores; about a minute
    .venv/bin/python scripts/simulate_genomewide.py --copies 352 --traits 2 --causal 1000 --no-scores
                                                                          # 10 million variants; 5 GB of disk

The genotypes are hapmap-chr10's, laid end to end `--copies` times, with LD cut between blocks of 100 variants. If X
holds a block's standardised genotypes and b the causal effects, the true z-scores are X X' b and the noise is X times
standard normals. The files go through `gwaslearner run` and `gwaslearner export`. Two more traits have no effect at
all in the target: `source_only` has strong ones in the source, and `null` has none there either.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
from scipy.special import ndtri

import gwaslearner as gl
from gwaslearner.formats.variant_keys import POSITION_BITS
from gwaslearner.genomewide import loci, score_weights
from gwaslearner.genomewide.significance import LOCUS_LFSR
from gwaslearner.ingest.z_quantiles import SIGNIFICANT_Z
from gwaslearner.reference.clumping import Linkage, pack_genotypes
from gwaslearner.reference.genotypes import find_filesets

ROOT = Path(__file__).parents[1]
BLOCK = 100
TARGET_SIZE = 100_000
CLUSTER = 6
"""Traits that share causal variants, and whose noise correlates 0.4."""
LEAST_Z = 0.5
"""A lead variant is false unless its true z has the sign that is claimed, and at least this size."""
SCORE_THRESHOLDS = -ndtri(np.array([5e-8, 1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.05, 0.2]) / 2)


@dataclass(frozen=True)
class Population:
    genotypes: np.ndarray
    """Blocks x variants x people, with rows of length one."""
    frequency: np.ndarray
    bits: np.ndarray

    @classmethod
    def read(cls, data: Path, name: str) -> "Population":
        fileset = find_filesets(data / "chr10")[0]
        variants = pl.concat(fileset.read_variants()).with_columns(allele=pl.lit(1, pl.UInt8))
        with fileset.open(fileset.read_samples(data / f"{name}.ids"), np.full(len(variants), 2, np.uint8)) as calls:
            variants = variants[: len(variants) // BLOCK * BLOCK]
            counts = calls.dosages(variants).astype(np.float32)
            bits = np.zeros((len(variants), 3, -(-counts.shape[1] // 64)), np.uint64)
            pack_genotypes(calls, variants, bits, np.arange(len(variants)))
        counts[counts < 0] = np.nan
        mean = np.nanmean(counts, axis=1, keepdims=True)
        x = np.nan_to_num(counts - mean)
        x /= np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1e-6)
        return cls(x.reshape(-1, BLOCK, x.shape[1]), mean[:, 0] / 2, bits)

    def people(self, effects: np.ndarray) -> np.ndarray:
        """Return X' b for every block of every copy, as blocks x people x copies."""
        return self.genotypes.mT @ np.moveaxis(
            effects.astype(np.float32).reshape(-1, len(self.genotypes), BLOCK), 0, -1
        )

    def variants(self, people: np.ndarray) -> np.ndarray:
        return np.moveaxis(self.genotypes @ people, -1, 0).ravel()


@dataclass(frozen=True)
class Trait:
    causal: np.ndarray
    """In the target, on the scale of z."""
    truth: np.ndarray
    """The target's true z."""
    beta: np.ndarray
    """Observed, in the target and the source."""


def write_panel(folder: Path, data: Path, copies: int) -> pl.DataFrame:
    """Lay the copies over the chromosomes, closer together where one must hold several, and return the variants."""
    bim = pl.read_csv(
        data / "chr10.bim", separator="\t", new_columns=["chrom", "id", "cm", "pos", "alt", "ref"], has_header=False
    )
    bed, rows = (data / "chr10.bed").read_bytes(), len(bim) // BLOCK * BLOCK
    width, each, parts = (len(bed) - 3) // len(bim), -(-copies // 22), []
    (folder / "panel.bed").write_bytes(bed[:3] + bed[3 : 3 + rows * width] * each)
    for chrom in range(1, copies // each + 1):
        pos = np.concatenate([bim["pos"][:rows] + copy * 140_000_000 for copy in range(each)]) // each
        part = pl.concat([bim[:rows]] * each).with_columns(chrom=chrom, pos=pos + np.arange(len(pos)))
        parts.append(part.with_columns(id=pl.format("rs{}", pl.int_range(len(part)) + 1 + len(parts) * len(part))))
        parts[-1].write_csv(folder / f"chr{chrom}.bim", separator="\t", include_header=False)
        (folder / f"chr{chrom}.bed").symlink_to("panel.bed")
        (folder / f"chr{chrom}.fam").symlink_to(data / "chr10.fam")
    return pl.concat(parts, rechunk=True).drop("cm")


def draw_effects(size: int, count: int, settings: argparse.Namespace, rng: np.random.Generator) -> np.ndarray:
    """Return both populations' effects on the scale of the target's z at a frequency of a half, with t tails."""
    correlation = [[1, settings.correlation], [settings.correlation, 1]]
    sizes = rng.multivariate_normal([0, 0], correlation, count) * np.sqrt(3 / rng.chisquare(5, (count, 1)))
    private = rng.choice(3, count, p=[settings.private / 2, settings.private / 2, 1 - settings.private])
    effects = np.zeros((2, size), np.float32)
    effects[:, rng.choice(size, count, replace=False)] = settings.size * sizes.T * (private != np.c_[:2])
    return effects


def simulate(
    folder: Path, variants: pl.DataFrame, populations: list[Population], se: np.ndarray, settings: argparse.Namespace
) -> dict[str, Trait]:
    """Write each population's files. Half of a trait's causal variants are its cluster's, and half its own."""
    rng, size, traits = np.random.default_rng(settings.seed), len(variants), {}
    copies = size // len(populations[0].frequency)

    def noise() -> list[np.ndarray]:
        shapes = [(len(p.genotypes), p.genotypes.shape[2], copies) for p in populations]
        return [
            p.variants(rng.standard_normal(shape, np.float32)) for p, shape in zip(populations, shapes, strict=True)
        ]

    for number, name in enumerate([*(f"trait{j}" for j in range(settings.traits)), "source_only", "null"]):
        if number % CLUSTER == 0 or number >= settings.traits:
            common, common_noise = draw_effects(size, settings.causal // 2, settings, rng), noise()
        effects = (
            draw_effects(size, settings.causal // 2, settings, rng)
            + rng.uniform(0.5, 1.3) * rng.choice([-1, 1]) * common
        )
        effects *= np.c_[{"source_only": [0, 2], "null": [0, 0]}.get(name, [1, 1])] * (2 / TARGET_SIZE) ** 0.5
        causal, beta = (effects / se).astype(np.float32), np.empty((2, size), np.float32)
        truths = [p.variants(p.people(own)) for p, own in zip(populations, causal, strict=True)]
        for side, (population, own, shared) in enumerate(zip(populations, noise(), common_noise, strict=True)):
            frequency = np.tile(population.frequency, copies)
            typed = np.minimum(frequency, 1 - frequency) >= 0.01
            beta[side] = np.where(typed, (truths[side] + 0.6**0.5 * own + 0.4**0.5 * shared) * se[side], np.nan)
            table = variants.select("chrom", "pos", rsid="id", effect_allele="alt", other_allele="ref")
            table = table.with_columns(eaf=frequency, beta=beta[side], se=se[side]).filter(typed)
            table.write_csv(folder / f"{('eas', 'eur')[side]}.{name}.tsv", separator="\t")
        traits[name] = Trait(causal[0], truths[0], beta)
    return traits


def run(folder: Path, data: Path, settings: argparse.Namespace) -> None:
    target, source = (
        {
            "name": name,
            "samples": str(data / f"{name}.ids"),
            "cohorts": [{"name": name, "files": f"{name}.{{phenotype}}.tsv"}],
        }
        for name in ("eas", "eur")
    )
    config = {"output": "run", "reference": {"genotypes": "chr{chrom}"}, "target": target, "sources": [source]}
    config |= {
        "genomewide": True,
        "evaluation": False,
        "model": {"methods": ["empirical_bayes"]},
        "report": {"formats": []},
    }
    (folder / "run.yaml").write_text(json.dumps(config))
    commands = [["run", "run.yaml"], *[["export", "run", "--output", "export"]] * settings.scores]
    for command in commands:
        subprocess.run(
            [sys.executable, "-m", "gwaslearner", *command], cwd=folder, check=True, stdout=subprocess.DEVNULL
        )


def rows_of(table: pl.DataFrame, variants: pl.DataFrame, ids: str = "rsid") -> tuple[np.ndarray, np.ndarray]:
    """Return the variants that a table names, and the signs that turn its effects into those of `alt`."""
    rows = table[ids].cast(pl.String).str.slice(2).cast(pl.Int64).to_numpy() - 1
    return rows, np.where(table["effect_allele"].cast(pl.String) == variants["alt"][rows], 1, -1)


def judged(name: str, trait: Trait, rows: np.ndarray, sign: np.ndarray, strength: object = 0) -> pd.DataFrame:
    truth = trait.truth[rows] * sign
    return pd.DataFrame(
        {"trait": name, "block": rows // BLOCK, "strength": strength, "false": truth < LEAST_Z, "wrong": truth <= 0}
    )


def leads_by(strength: np.ndarray, least: float, z: np.ndarray, linkage: Linkage) -> np.ndarray:
    """Form loci as the stage does, from another statistic."""
    rows = np.flatnonzero(strength > least)
    order, linkage = np.argsort(-strength[rows]), linkage[rows]
    clumps = linkage.clump(order, r2=loci.CLUMP_R2, window=loci.LD_WINDOW, distance=loci.LOCUS_DISTANCE)
    return rows[np.unique(loci.merge_clumps(clumps, order, np.abs(z[rows]), linkage))]


def true_loci(found: pd.DataFrame) -> int:
    """Count each block of LD once for a trait, however many loci it is split into."""
    return len(found[~found["false"]].drop_duplicates(["trait", "block"]))


def within_share(found: pd.DataFrame, share: float) -> pd.DataFrame:
    """Keep the most loci, strongest first, whose false share is at most `share`: a threshold that needs the truth."""
    found = found.sort_values("strength", ascending=False)
    return found[: np.flatnonzero(found["false"].cumsum() <= share * np.arange(1, len(found) + 1)).max(initial=-1) + 1]


def explained(trait: Trait, target: Population, rows: np.ndarray, weights: np.ndarray) -> float:
    """Return the share of the target's genetic variance that a score explains, given weights on the scale of z."""
    dense = np.zeros(len(trait.truth))
    dense[rows] = weights
    variance = np.square(target.people(dense)).sum()
    return (dense @ trait.truth) ** 2 / (variance * (trait.causal @ trait.truth)) if variance else 0.0


def best_score(trait: Trait, target: Population, z: np.ndarray, weights: np.ndarray, linkage: Linkage) -> float:
    """Clump by p as the stage clumps its weights, and take the threshold that is best for this trait."""
    rows, window = np.flatnonzero(np.abs(z) > SCORE_THRESHOLDS.min()), score_weights.SCORE_WINDOW
    leads = linkage[rows].clump(np.argsort(-np.abs(z[rows])), r2=score_weights.SCORE_R2, window=window, distance=0)
    kept = (rows[np.unique(leads)][np.abs(z[rows[np.unique(leads)]]) > least] for least in SCORE_THRESHOLDS)
    return max(explained(trait, target, own, weights[own]) for own in kept)


def report(
    folder: Path, variants: pl.DataFrame, traits: dict[str, Trait], target: Population, se: np.ndarray, scores: bool
) -> None:
    sites = (variants["chrom"].to_numpy().astype(np.int64) << POSITION_BITS) + variants["pos"].to_numpy()
    linkage = Linkage(sites, np.arange(len(sites)) % len(target.bits), target.bits, target.genotypes.shape[2])
    table = pl.read_csv(
        folder / "run" / "tables" / "loci.tsv", separator="\t", infer_schema_length=None, null_values=[]
    )
    found: dict[str, list[pd.DataFrame]] = {}
    calls, shares = [], []
    for name, trait in traits.items():
        own = gl.read_genomewide(folder / "run", name)
        rows, sign = rows_of(own, variants)
        mean, evidence = np.full((2, len(sites)), np.nan)
        mean[rows], evidence[rows] = own["posterior_beta"] * sign, -np.log10(own["lfsr"].to_numpy() + 1e-300)
        called = np.flatnonzero(evidence >= -np.log10(0.05))
        calls.append(judged(name, trait, called, np.sign(mean[called])))

        z, weights = trait.beta[0] / se[0], np.where(np.isnan(trait.beta), 0, se**-2)
        pooled = np.where(np.isnan(z), np.nan, np.nansum(weights * trait.beta, axis=0)) / weights.sum(axis=0)
        meta = pooled * np.sqrt(weights.sum(axis=0))
        statistics = {
            "Posterior": (evidence, 1, mean),
            "Target alone": (np.abs(z), 3.3, z),
            "Meta-analysis": (np.abs(meta), 3.3, meta),
        }
        for method, (strength, least, signed) in statistics.items():
            leads = leads_by(strength, least, z, linkage)
            found.setdefault(method, []).append(judged(name, trait, leads, np.sign(signed[leads]), strength[leads]))
        own = table.filter(phenotype=name)
        rows, sign = rows_of(own, variants)
        reported = judged(name, trait, rows, sign * np.sign(own["posterior_beta"].to_numpy()))
        found.setdefault("loci.tsv", []).append(reported.assign(added=(own["found_by"] == "transfer").to_numpy()))
        if scores and trait.causal.any():
            own = pl.read_csv(folder / "export" / f"{name}.score.tsv", separator="\t")
            rows, sign = rows_of(own, variants, "plink_id")
            ours = explained(trait, target, rows, own["effect_weight"].to_numpy() * sign / se[0, rows])
            shares.append(
                [
                    ours,
                    best_score(trait, target, meta, pooled / se[0], linkage),
                    best_score(trait, target, z, z, linkage),
                ]
            )

    wrong = pd.concat(calls)["wrong"]
    print(
        f"\n{len(sites):,} variants and {len(traits)} traits. "
        f"Of {len(wrong):,} calls at lfsr <= 0.05, {wrong.mean():.2%} are wrong."
    )
    print_loci({method: pd.concat(parts) for method, parts in found.items()})
    if shares:
        print("\n| Score weights | Share of genetic variance | The posterior's, as a multiple |\n|---|--:|--:|")
        means = np.mean(shares, axis=0)
        for method, share in zip(["Posterior", "Meta-analysis", "Target alone"], means, strict=True):
            print(f"| {method} | {share:.3f} | {means[0] / share:.2f} |")


def print_loci(found: dict[str, pd.DataFrame]) -> None:
    reported = found.pop("loci.tsv")
    share, posterior = reported["false"].mean(), found["Posterior"]
    rows = {
        f"loci.tsv (lfsr <= {LOCUS_LFSR:g} or p < 5e-8)": reported,
        "of which transfer adds": reported[reported["added"]],
    }
    rows |= {
        f"Posterior, lfsr <= {level:g}": posterior[posterior["strength"] >= -np.log10(level)]
        for level in (0.05, 0.01, 0.001)
    }
    for method in ("Target alone", "Meta-analysis"):
        rows[f"{method}, p < 5e-8"] = found[method][found[method]["strength"] > SIGNIFICANT_Z]
    print("\n| Loci | True | False | Wrong sign or no effect | `source_only` | `null` |\n|---|--:|--:|--:|--:|--:|")
    for label, own in rows.items():
        nothing = " | ".join(f"{(own['trait'] == name).sum():,}" for name in ("source_only", "null"))
        print(f"| {label} | {true_loci(own):,} | {own['false'].mean():.1%} | {own['wrong'].mean():.1%} | {nothing} |")

    print("\nTrue loci at equal false shares, without `source_only` and `null`, which would sink meta-analysis:")
    print(f"\n| False share | {' | '.join(found)} |\n|---|--:|--:|--:|")
    for level in (share, 0.01, 0.05):
        kept = (within_share(own[own["trait"].str.startswith("trait")], level) for own in found.values())
        print(f"| {level:.1%} | {' | '.join(f'{true_loci(own):,}' for own in kept)} |")


def main() -> None:
    reference = Path(os.environ.get("GWASLEARNER_REFERENCE_DATA", ROOT.parent / "shared"))
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, default=reference / "data" / "hapmap-chr10")
    parser.add_argument("--copies", type=int, default=2, help="of chromosome 10: up to 22, or a multiple of 22")
    parser.add_argument("--traits", type=int, default=18, help="with effects in the target")
    parser.add_argument("--causal", type=int, default=200, help="variants for each trait")
    parser.add_argument("--size", type=float, default=2.2, help="the SD of a causal variant's z in the target")
    parser.add_argument("--correlation", type=float, default=0.8, help="of the two populations' causal effects")
    parser.add_argument("--private", type=float, default=0.1, help="the share of effects in one population only")
    parser.add_argument("--source-size", type=float, default=4, help="as a multiple of the target's")
    parser.add_argument("--no-scores", dest="scores", action="store_false")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="work in this new folder, and leave it")
    settings = parser.parse_args()
    data = settings.data.resolve()
    if not (data / "chr10.bed").is_file():
        parser.error(f"{data}: has no chr10.bed. Give --data.")

    with tempfile.TemporaryDirectory() as scratch:
        folder = settings.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        populations, variants = (
            [Population.read(data, name) for name in ("eas", "eur")],
            write_panel(folder, data, settings.copies),
        )
        frequency = np.tile([p.frequency for p in populations], len(variants) // len(populations[0].frequency))
        sizes = TARGET_SIZE * np.c_[[1, settings.source_size]]
        se = (np.maximum(2 * frequency * (1 - frequency), 1e-9) * sizes).astype(np.float32) ** -0.5
        traits = simulate(folder, variants, populations, se, settings)
        run(folder, data, settings)
        report(folder, variants, traits, populations[0], se, settings.scores)


if __name__ == "__main__":
    main()
