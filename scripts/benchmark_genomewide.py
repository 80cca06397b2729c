"""Time the genome-wide stage beside the first ingest of the same files, in one `gwaslearner run` on two cores.

    .venv/bin/python scripts/benchmark_genomewide.py                            # about a minute
    .venv/bin/python scripts/benchmark_genomewide.py 12x100000 12x1000000 145x100000

Each argument is phenotypes x rows. The files are those of benchmark_ingest.py at six digits, which ingest reads
fastest, and are kept in --folder for the next run. The result is printed as Markdown.
"""

import argparse
import os
import tempfile
from pathlib import Path

from benchmark_ingest import CORES, PAPER_PHENOTYPES, SHORT_DIGITS, prepare, print_table, size
from rehearse import run_and_watch

PAPER_VARIANTS = 13.7e6
SETTINGS = ["genomewide=true", "evaluation=false", "model.methods=[empirical_bayes]", "report.formats=[]"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shapes", nargs="*", default=["12x200000"], metavar="PHENOTYPESxROWS")
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir()) / "gwaslearner-benchmark")
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:CORES])

    lines = []
    for phenotypes, rows in (map(int, shape.split("x")) for shape in arguments.shapes):
        config, _ = prepare(arguments.folder, rows, SHORT_DIGITS, phenotypes)
        with tempfile.TemporaryDirectory(dir=arguments.folder) as output:
            costs = run_and_watch(config, [*SETTINGS, f"output={output}"])
            disk = size(list(Path(output, "genomewide").rglob("*"))) / (phenotypes * rows)
        ingest, stage = costs["ingest"], costs["genomewide"]
        paper = PAPER_PHENOTYPES * PAPER_VARIANTS
        lines.append(
            [
                f"{phenotypes} x {rows:,}",
                *(f"{seconds:.1f}" for seconds in (ingest.seconds, stage.seconds)),
                f"{stage.seconds / ingest.seconds:.2f}",
                f"{stage.cpu_seconds / ingest.cpu_seconds:.2f}",
                f"{stage.peak_bytes / 1e9:.2f}",
                f"{disk:.1f}",
                f"{stage.seconds * paper / (phenotypes * rows) / 60:.0f} min, {disk * paper / 1e9:.0f} GB",
            ]
        )
    header = ["Phenotypes x rows", "Ingest (s)", "The stage (s)", "Ratio", "Ratio of CPU", "Peak GB", "Bytes a cell"]
    print_table([*header, f"Extrapolated to {PAPER_PHENOTYPES} x {PAPER_VARIANTS / 1e6:g} million"], lines)


if __name__ == "__main__":
    main()
