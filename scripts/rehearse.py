"""Rehearse configs/bbj_ukb_finngen.yaml on simulated archives, and print each stage's time and peak memory.

The archives have hum0197's names and headers, and yield a matrix of the paper's size. They hold far fewer
rows than the real ones, so ingest's figure here is no guide to theirs: see scripts/benchmark_ingest.py.
The genome-wide stage is on. A second run starts from the matrices of the first, with the default settings.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from gwaslearner.simulation import biobank

ROOT = Path(__file__).parents[1]
BLOCKS_PER_VARIANT = 5
"""LD blocks simulated for each variant wanted in the matrices. The rest are null."""
RANK = 6
UKB_ONLY = 27


def plant(codes: pd.Index, rng: np.random.Generator) -> biobank.Diseases:
    """Give each factor a run of neighbouring diseases, which share cases, and weak loadings elsewhere."""
    loadings = rng.normal(0, 0.15, (len(codes), RANK))
    overlap = np.eye(len(codes))
    for factor, group in enumerate(np.array_split(np.arange(len(codes)), RANK)):
        core = group[:5]
        loadings[core, factor] = rng.uniform(1.5, 3.5, len(core))
        overlap[np.ix_(core[:3], core[:3])] = 0.3
    np.fill_diagonal(overlap, 1)
    return biobank.Diseases(
        case_share=pd.Series(10 ** rng.uniform(-2.3, -0.9, len(codes)), codes),
        loadings={name: pd.DataFrame(loadings * rng.normal(1, 0.15, loadings.shape), codes) for name in ("eas", "eur")},
        overlap=pd.DataFrame(overlap, codes, codes),
    )


def write_data(data: Path, trait_list: Path, variants: int) -> None:
    """Fill `data` as docs/biobanks.md would."""
    traits = pd.read_csv(trait_list, sep="\t", dtype=str, na_filter=False, index_col="archive_code")
    names = traits.loc[traits["in_paper"] == "yes", "abbreviation"]
    rng = np.random.default_rng(0)
    genome = biobank.simulate_genome(BLOCKS_PER_VARIANT * variants, rng)
    effects = biobank.simulate_effects(genome, plant(names.index, rng), round(1.12 * variants), rng)
    biobank.write_panel(data / "1kg" / "chr{chrom}", genome, 500, rng)

    folder = data / "hum0197"
    for code, gwas in biobank.simulate_cohort(effects, "eas", 179_000, rng, absent=0.01, swapped=0):
        table = biobank.saige(gwas)
        biobank.write_hum0197(folder, table, release="BBJ", code=code, member=f"{names[code]}_Japanese")
    ukb_only = set(rng.choice(names.index, min(UKB_ONLY, len(names) // 5), replace=False))
    finngen_only = genome["rsid"].sample(fraction=0.02, seed=0).implode()
    for code, gwas in biobank.simulate_cohort(effects, "eur", 628_000, rng, absent=0.01, swapped=0):
        if code in ukb_only:
            table, cohort = biobank.saige(gwas.filter(~gwas["rsid"].is_in(finngen_only))), "UKB"
        else:
            table, cohort = biobank.hum0197_meta(gwas), "EUR"
        biobank.write_hum0197(folder, table, release="EUR", code=code, member=f"{names[code]}_{cohort}")
    script = ROOT / "scripts" / "hum0197_phenotypes.py"
    subprocess.run([sys.executable, script, folder, "--traits", trait_list], check=True)


@dataclass
class StageCost:
    seconds: float = 0
    cpu_seconds: float = 0
    """The command's own, without any worker processes."""
    peak_bytes: int = 0
    """Resident, with those of its workers."""


def run_and_watch(config: Path, overrides: list[str]) -> dict[str, StageCost]:
    """Run the command, and return what each stage cost."""
    command = [sys.executable, "-m", "gwaslearner", "run", config, *(f"--set={text}" for text in overrides)]
    costs = {"start": StageCost()}
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as process:

        def watch() -> None:
            while process.returncode is None:
                with suppress(psutil.Error):
                    size = sum(each.memory_info().rss for each in [process, *process.children(recursive=True)])
                    cost = list(costs.values())[-1]
                    cost.peak_bytes = max(cost.peak_bytes, size)
                time.sleep(0.05)

        threading.Thread(target=watch, daemon=True).start()
        for line in process.stderr:
            print(line, end="", file=sys.stderr)
            stage, _, event = line.lower().partition(": ")
            if event == "started\n":
                costs[stage], began = StageCost(), sum(process.cpu_times()[:2])
            elif event.startswith("done in ") and stage in costs:
                costs[stage].seconds = float(event.split()[2])
                costs[stage].cpu_seconds = sum(process.cpu_times()[:2]) - began
        if status := process.wait():
            sys.exit(status)
    return costs


def rehearse(title: str, config: Path, output: Path, overrides: list[str]) -> None:
    shutil.rmtree(output, ignore_errors=True)
    start = time.perf_counter()
    costs = run_and_watch(config, [*overrides, f"output={json.dumps(str(output.resolve()))}"])
    seconds = time.perf_counter() - start
    rows, columns = pd.read_parquet(output / "matrices" / "Y0.parquet").set_index("variant").shape
    size = (output / "report.html").stat().st_size
    print(f"\n{title}: {rows:,} variants by {columns} phenotypes; report.html is {size / 1e6:.1f} MB\n")
    print("| Stage | Time (s) | Peak memory (MB) |\n|---|--:|--:|")
    for stage, cost in list(costs.items())[1:]:
        print(f"| {stage} | {cost.seconds:.1f} | {cost.peak_bytes / 1e6:,.0f} |")
    peak = max(cost.peak_bytes for cost in costs.values())
    print(f"| the whole command | {seconds:.1f} | {peak / 1e6:,.0f} |", flush=True)


def main() -> None:
    reference = Path(os.environ.get("GWASLEARNER_REFERENCE_DATA", ROOT.parent / "shared"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--traits",
        type=Path,
        default=reference / "formats" / "hum0197_traits.tsv",
        help="hum0197's trait list: archive_code, trait, abbreviation, icd10, in_paper",
    )
    parser.add_argument("--variants", type=int, default=25_000, help="roughly, in the matrices")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="work here, and reuse its simulated archives")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="as in gwaslearner run")
    arguments = parser.parse_args()
    if not arguments.traits.is_file():
        parser.error(f"{arguments.traits}: no such file. Give --traits.")

    with tempfile.TemporaryDirectory() as scratch:
        root = arguments.keep or Path(scratch)
        if not (root / "data" / "hum0197" / "phenotypes.tsv").exists():
            print("Writing simulated archives", file=sys.stderr)
            write_data(root / "data", arguments.traits, arguments.variants)
        (root / "configs").mkdir(exist_ok=True)
        config = Path(shutil.copy(ROOT / "configs" / "bbj_ukb_finngen.yaml", root / "configs"))
        rehearse(
            "The paper's config", config, root / "reports" / "bbj_ukb_finngen", ["genomewide=true", *arguments.set]
        )

        matrices = "../reports/bbj_ukb_finngen/matrices"
        target, source = (
            {"name": name, "matrix": f"{matrices}/Y{k}.parquet", "noise_cov": f"{matrices}/noise_cov{k}.parquet"}
            for k, name in enumerate(["Japanese", "European"])
        )
        for population in (target, source):
            if not (config.parent / population["noise_cov"]).exists():
                del population["noise_cov"]
        ready = {"phenotypes": "../data/hum0197/phenotypes.tsv", "target": target, "sources": [source]}
        config = config.with_name("ready.yaml")
        config.write_text(json.dumps(ready))
        rehearse("Its matrices, with the default settings", config, root / "reports" / "ready", arguments.set)


if __name__ == "__main__":
    main()
