"""Time `gwaslearner ingest` beside gzip, isal and pandas, on simulated files shaped like BioBank Japan's.

    .venv/bin/python scripts/benchmark_ingest.py                 # both shapes; about 4 GB of disk
    .venv/bin/python scripts/benchmark_ingest.py --long-rows 14000000 --scaling-rows 1000000 --pandas

Every command is a fresh process on two cores, timed from start to exit with its files in the page cache.
The simulated files are kept in --folder and used again by the next run. The result is printed as Markdown.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

CORES = 2
POPULATIONS = ("target", "source")
HEADER = (
    "v CHR POS SNPID Allele1 Allele2 AC_Allele2 AF_Allele2 imputationInfo N BETA SE Tstat p.value p.value.NA "
    "Is.SPA.converge varT varTstar AF.Cases AF.Controls"
)
SAMPLES = 177_847
LONG_DIGITS, SHORT_DIGITS = 15, 6
WARM_UP_ROWS = 100_000
"""The first ingest after installing compiles its kernels, so a small one goes first, untimed."""
OWN_SHARE, ABSENT_SHARE = 0.1, 0.01
"""The share of all variants that a population lacks, and the share that each of its files lacks besides."""
PAPER_PHENOTYPES = 145
PAPER_ROWS = 13.7e6 + 19.6e6
PAPER_BYTES = 1.52e9 + 0.53e9
"""The rows and bytes of one phenotype's Japanese and European archives in hum0197."""

INFLATE = """
import sys
from isal import igzip
for path in sys.argv[1:]:
    with igzip.open(path) as file:
        while file.read(1 << 22):
            pass
"""
PANDAS = """
import sys
import pandas
columns = ["CHR", "POS", "SNPID", "Allele1", "Allele2", "AF_Allele2", "BETA", "SE"]
pandas.read_csv(sys.argv[1], sep="\\t", usecols=columns)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    peak_bytes: int


def measure(*command: object) -> Cost:
    """Run a command. A child's peak memory starts at its parent's, so this process imports nothing large."""
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen([str(part) for part in command], stdout=subprocess.DEVNULL, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            sys.exit(f"{command[:4]} failed:\n{log.read()}")
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))


def simulate_file(path: Path, rows: int, digits: int, population: int, phenotype: int) -> None:
    """Write SAIGE's twenty columns. Files share most of their variants, of which 0.2% have effects.

    isal compresses them, for speed. They come out 2% larger than by `gzip -6`.
    """
    import numpy as np
    import polars as pl
    from isal import igzip
    from scipy.special import ndtr

    bases = pl.Series(list("ACGT"))
    scratch = path.with_suffix(".partial")
    with igzip.open(scratch, "wb", compresslevel=3) as file:
        file.write(HEADER.replace(" ", "\t").encode() + b"\n")
        for chrom, kept in enumerate(np.diff(np.linspace(0, rows, 23, dtype=int)), 1):
            n = int(kept / (1 - OWN_SHARE) / (1 - ABSENT_SHARE))
            shared = np.random.default_rng([chrom])
            own = np.random.default_rng([chrom, population + 1, phenotype])
            pos = 10_000 + np.cumsum(shared.integers(1, 2 * min(150_000_000 // n, 10_000), n))
            first = shared.integers(0, 4, n)
            ref, alt = bases.gather(first), bases.gather((first + shared.integers(1, 4, n)) % 4)
            indel, deletion = (pl.Series(shared.random(n) < share) for share in (0.07, 0.5))
            longer = ref + (alt + ref + alt + "TGTCCAGCAGG").str.slice(0, pl.Series(shared.geometric(0.35, n)))
            ref, alt = (
                longer.zip_with(indel & deletion, ref),
                ref.zip_with(deletion, longer).zip_with(indel, alt),
            )
            label = f"{chrom}:" + pl.Series(pos).cast(pl.String) + ":" + ref + ":" + alt
            rsid = "rs" + pl.Series(shared.integers(1, 800_000_000, n)).cast(pl.String)
            frequency = 0.0005 + 0.99 * shared.beta(0.3, 0.9, n) * own.uniform(0.99, 1, n)
            se = 0.03 / np.sqrt(2 * frequency * (1 - frequency))
            z = own.normal(size=n) + (shared.random(n) < 0.002) * shared.normal(0, 4, n)
            p = 2 * ndtr(-abs(z))
            columns = [
                *(
                    label,
                    np.full(n, chrom),
                    pos,
                    rsid.zip_with(pl.Series(shared.random(n) < 0.9), label),
                    ref,
                    alt,
                ),
                *(2 * SAMPLES * frequency, frequency, own.uniform(0.3, 1, n), np.full(n, SAMPLES)),
                *(z * se, se, z / se, p, p, np.ones(n, int), se**-2, se**-2 * own.normal(1, 1e-8, n)),
                *(frequency * own.uniform(0.9, 1, n), frequency * own.uniform(0.9999, 1, n)),
            ]
            frame = pl.DataFrame(dict(zip(HEADER.split(), columns, strict=True)))
            held = np.random.default_rng([chrom, 0, population + 1]).permutation(n)[int(OWN_SHARE * n) :]
            frame = frame[np.sort(own.permutation(held)[:kept])]
            frame = frame.with_columns(pl.col(pl.Float64).round_sig_figs(digits))
            file.write(frame.write_csv(separator="\t", include_header=False).encode())
    scratch.replace(path)


def prepare(folder: Path, rows: int, digits: int, phenotypes: int) -> tuple[Path, list[Path]]:
    """Return a config and its files, which are simulated if absent and read into the page cache."""
    folder = folder / f"{rows}-rows-{digits}-digits"
    folder.mkdir(parents=True, exist_ok=True)
    files = {
        (population, phenotype): folder / f"{name}.trait{phenotype}.txt.gz"
        for population, name in enumerate(POPULATIONS)
        for phenotype in range(phenotypes)
    }
    with ProcessPoolExecutor(CORES) as pool:
        absent = {seed: path for seed, path in files.items() if not path.exists()}
        jobs = [pool.submit(simulate_file, path, rows, digits, *seed) for seed, path in absent.items()]
        if jobs:
            print(f"Simulating {len(jobs)} files of {rows:,} rows in {folder}", file=sys.stderr)
        for job in jobs:
            job.result()
    target, source = (
        {
            "name": name,
            "cohorts": [{"name": name, "files": {f"trait{j}": files[i, j].name for j in range(phenotypes)}}],
        }
        for i, name in enumerate(POPULATIONS)
    )
    config = folder / f"{phenotypes}-phenotypes.yaml"
    config.write_text(json.dumps({"target": target, "sources": [source], "variants": {"prune": False}}))
    measure("cat", *files.values())
    return config, list(files.values())


def ingest(config: Path, output: Path, *options: str) -> Cost:
    return measure(sys.executable, "-m", "gwaslearner", "ingest", config, "--output", output, *options)


def size(files: list[Path]) -> int:
    return sum(path.stat().st_size for path in files if path.is_file())


def print_table(header: list[str], rows: list[list[str]]) -> None:
    lines = [header, ["---", *["---:"] * (len(header) - 1)], *rows]
    print("", *(f"| {' | '.join(line)} |" for line in lines), "", sep="\n", flush=True)


def describe(cost: Cost, baseline: Cost) -> list[str]:
    ratio = cost.seconds / baseline.seconds
    return [f"{cost.seconds:.1f}", f"{ratio:.2f}", f"{cost.cpu_seconds:.1f}", f"{cost.peak_bytes / 1e9:.2f}"]


def compare_with_peers(folder: Path, output: Path, rows: int, digits: int, phenotypes: int, *, pandas: bool) -> None:
    config, files = prepare(folder, rows, digits, phenotypes)
    gzip = measure("gzip", "-dc", *files)
    costs = {"`gzip -dc`": gzip, "isal, inflating only": measure(sys.executable, "-c", INFLATE, *files)}
    if pandas:
        one = measure(sys.executable, "-c", PANDAS, files[0])
        scaled = Cost(one.seconds * len(files), one.cpu_seconds * len(files), one.peak_bytes)
        costs[f"`pandas.read_csv`, 8 columns (one file's time x {len(files)})"] = scaled
    costs["`gwaslearner ingest`"] = first = ingest(config, output)
    cache = size(list((output / "cache").rglob("*")))
    costs["the same with another p threshold"] = again = ingest(config, output, "--set", "variants.screen.p=0.0001")

    print(f"{len(files)} files of {rows:,} rows at {digits} digits, {size(files) / 1e9:.2f} GB of gzip in all:")
    print_table(
        ["Command", "Seconds", "x `gzip -dc`", "CPU seconds", "Peak GB"],
        [[name, *describe(cost, gzip)] for name, cost in costs.items()],
    )
    total, paper = rows * len(files), PAPER_PHENOTYPES * PAPER_ROWS
    first_minutes, again_minutes = (cost.seconds * paper / total / 60 for cost in (first, again))
    print(
        f"The second run is {first.seconds / again.seconds:.1f} times as fast as the first. The cache takes "
        f"{cache / 1e9:.2f} GB: {cache / total:.1f} bytes a row, or {cache / size(files):.0%} of the files.",
        f"Extrapolated by rows to the paper's {2 * PAPER_PHENOTYPES} files ({paper / 1e9:.1f} billion rows, "
        f"{PAPER_PHENOTYPES * PAPER_BYTES / 1e9:.0f} GB to download): {first_minutes:.0f} minutes and "
        f"{cache * paper / total / 1e9:.0f} GB of cache, then {again_minutes:.0f} minutes for another "
        "threshold. This counts the narrower European rows at the Japanese rows' cost, and leaves out the "
        "panel and any wait for the disk.",
        sep="\n\n",
        end="\n\n",
    )


def scale_up(folder: Path, output: Path, rows: int) -> None:
    costs = {}
    for count in (2, 20):
        config, files = prepare(folder, rows, LONG_DIGITS, count)
        costs[len(files)] = ingest(config, output / str(count))
    print(f"Ten times the files, each of {rows:,} rows:")
    print_table(
        ["Files", "Seconds", "x the first", "CPU seconds", "Peak GB"],
        [[str(count), *describe(cost, costs[min(costs)])] for count, cost in costs.items()],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir()) / "gwaslearner-benchmark")
    parser.add_argument("--long-rows", type=int, default=5_000_000, help="in each of 4 files at 15 digits; 0 skips")
    parser.add_argument("--short-rows", type=int, default=1_500_000, help="in each of 6 files at 6 digits; 0 skips")
    parser.add_argument("--scaling-rows", type=int, default=0, help="in each of 4 and then 40 files; 0 skips")
    parser.add_argument("--pandas", action="store_true", help="also time the slowest peer")
    arguments = parser.parse_args()
    if not shutil.which("gzip"):
        sys.exit("gzip is not installed.")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:CORES])
    folder = arguments.folder
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as output:
        ingest(prepare(folder, WARM_UP_ROWS, SHORT_DIGITS, 2)[0], Path(output, "warm-up"))
        for rows, digits, phenotypes in [
            (arguments.long_rows, LONG_DIGITS, 2),
            (arguments.short_rows, SHORT_DIGITS, 3),
        ]:
            if rows:
                run = Path(output, f"{digits}-digits")
                compare_with_peers(folder, run, rows, digits, phenotypes, pandas=arguments.pandas)
        if arguments.scaling_rows:
            scale_up(folder, Path(output), arguments.scaling_rows)


if __name__ == "__main__":
    main()
