"""`gwaslearner export`: genome-wide results for other programs."""

import shlex
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from gwaslearner.cli.terminal import say, show_table
from gwaslearner.genomewide.export import export
from gwaslearner.genomewide.storage import StoredGenomewide
from gwaslearner.ingest.filters import NAMING_FLAGS
from gwaslearner.runtime.run_folder import destination


def export_files(run: Path, phenotypes: Sequence[str], output: Path) -> None:
    """Write the files, and show the commands that take them."""
    stored = StoredGenomewide.of(run)
    with destination(output):
        exported = export(stored, phenotypes or stored.contents.phenotypes, output)
    rows = [(e.phenotype, f"{e.name}.tsv.gz", e.variants, f"{e.name}.score.tsv", e.weights) for e in exported]
    columns = ["phenotype", "summary statistics", "variants", "score", "weights"]
    show_table(f"On {stored.contents.build}", pd.DataFrame(rows, columns=columns))
    stem = output / exported[0].name
    naming = f" {NAMING_FLAGS}" * any(each.unnamed for each in exported)
    say(f"\nTo index:  tabix -S 1 -s 1 -b 2 -e 2 {shlex.quote(f'{stem}.tsv.gz')}")
    say(f"To score:  plink2 --bfile GENOTYPES{naming} --score {shlex.quote(f'{stem}.score.tsv')} 7 4 6 header")
    if not stored.contents.panel:
        say("The run had no reference panel, so the weights are clumped by distance.")
    say(f"Files: {output}", "bold")
