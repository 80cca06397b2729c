"""On ldl-stroke, shrink the target by adding noise, and count the full data's loci that are found again.

    .venv/bin/python scripts/downsample_genomewide.py

The full data's loci are those with p < 5e-8 in the target alone. One is found again by a locus whose lead lies within
250 kb of it, with the sign that the full data have there. With no LD at hand, the added noise is independent between
variants. That gives a test of the target alone more chances than a small study has, and so flatters it.
"""

import argparse
import contextlib
import io
import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import gwaslearner as gl
from gwaslearner import cli
from gwaslearner.genomewide.loci import LOCUS_DISTANCE

ROOT = Path(__file__).parents[1]
PHENOTYPES = ("LDL", "Stroke")


def run(folder: Path, data: Path, target: Path) -> pl.DataFrame:
    """Run the command with Europeans as the source, and return the loci."""
    populations = [
        {
            "name": name,
            "noise_cov": str(data / "noise_cov.tsv"),
            "cohorts": [{"name": name, "files": f"{files}/{{phenotype}}.tsv.gz"}],
        }
        for name, files in {"target": target, "eur": data / "eur"}.items()
    ]
    config = {"output": "run", "target": populations[0], "sources": populations[1:], "genomewide": True}
    config |= {"variants": {"screen": {"require": "either"}, "prune": False}, "evaluation": False}
    config |= {"model": {"methods": ["empirical_bayes"]}, "report": {"formats": []}}
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "run.yaml").write_text(json.dumps(config))
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as log:
        status = cli.main(["run", str(folder / "run.yaml")])
    if status:
        sys.exit(log.getvalue())
    return pl.read_csv(folder / "run" / "tables" / "loci.tsv", separator="\t", schema_overrides={"chrom": pl.String})


def downsample(files: Path, folder: Path, share: float, rng: np.random.Generator) -> Path:
    folder.mkdir(parents=True)
    for name in PHENOTYPES:
        rows = pl.read_csv(files / f"{name}.tsv.gz", separator="\t", infer_schema_length=None).drop("p")
        noise = pl.col("se") * np.sqrt(1 / share - 1) * rng.standard_normal(len(rows))
        rows = rows.with_columns(beta=pl.col("beta") + noise, se=pl.col("se") / np.sqrt(share))
        rows.write_csv(folder / f"{name}.tsv.gz", separator="\t", compression="gzip")
    return folder


def compare(loci: pl.DataFrame, known: pl.DataFrame, full: pl.DataFrame) -> list[int]:
    """Count the known loci found by the target alone and in all, the leads elsewhere, and those of the other sign."""
    loci = loci.join(full, on=["phenotype", "chrom", "pos", "effect_allele", "other_allele"]).with_row_index("lead")
    agrees = loci.filter(pl.col("posterior_beta") * pl.col("full_beta") > 0)
    near = agrees.join(
        known.select("phenotype", "chrom", locus="variant", first="start", last="end"), on=["phenotype", "chrom"]
    )
    near = near.filter(pl.col("pos").is_between(pl.col("first") - LOCUS_DISTANCE, pl.col("last") + LOCUS_DISTANCE))
    alone, either = (own.select("phenotype", "locus").n_unique() for own in (near.filter(found_by="target"), near))
    return [alone, either, len(agrees) - near["lead"].n_unique(), len(loci) - len(agrees)]


def main() -> None:
    reference = Path(os.environ.get("GWASLEARNER_REFERENCE_DATA", ROOT.parent / "shared"))
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, default=reference / "data" / "ldl-stroke")
    parser.add_argument("--shares", type=float, nargs="+", default=[0.25], help="of the target's sample size")
    parser.add_argument("--draws", type=int, default=3)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="work in this new folder, and leave it")
    settings = parser.parse_args()
    data, rng, lines = settings.data.resolve(), np.random.default_rng(0), []
    if not (data / "eur").is_dir():
        parser.error(f"{data}: has no eur/. Give --data.")

    with tempfile.TemporaryDirectory() as scratch:
        for target in ("eas", "afr"):
            folder = (settings.keep or Path(scratch)).resolve() / target
            loci = run(folder, data, data / target)
            shown = [
                "phenotype",
                "variant",
                "found_by",
                "in_source",
                "differs",
                "beta",
                "p",
                "source_beta_eur",
                "source_p_eur",
                "lfsr",
            ]
            print(
                f"\n{target}, in full:\n{loci[shown].to_pandas().to_string(index=False, float_format='{:.2g}'.format)}"
            )
            known = loci.filter(found_by="target")
            full = pl.concat(
                gl.read_genomewide(folder / "run", name).with_columns(phenotype=pl.lit(name)) for name in PHENOTYPES
            )
            full = full.select("phenotype", "chrom", "pos", "effect_allele", "other_allele", full_beta="beta")
            for share in settings.shares:
                places = [folder / f"{share}-{draw}" for draw in range(settings.draws)]
                found = [run(place, data, downsample(data / target, place / "files", share, rng)) for place in places]
                counts = " | ".join(
                    f"{mean:.1f}" for mean in np.mean([compare(own, known, full) for own in found], axis=0)
                )
                lines.append(f"| {target} | {len(known)} | {share:.0%} | {counts} |")
    print(
        "\n| Target | Loci in full | Sample size | Found alone | With transfer | Leads elsewhere | Of the other sign |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|", *lines, sep="\n")


if __name__ == "__main__":
    main()
