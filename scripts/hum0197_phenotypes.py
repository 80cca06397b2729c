"""Write phenotypes.tsv into a folder of hum0197.v3 archives, for configs/bbj_ukb_finngen.yaml.

It lists the diseases that have both a BBJ and an EUR archive, less those that the LEARNER paper left out.
Names come from inside the archives, and the icd10 column stays empty, unless --traits gives both.
"""

import argparse
import re
import sys
from pathlib import Path

import pandas as pd

from gwaslearner import InputError
from gwaslearner.formats.containers import members

NOT_IN_PAPER = {"AD", "AIH", "AP", "CD", "CL", "CP", "ChP", "Cho", "Cir", "Co", "GBP", "Ile", "PLC"}


def list_phenotypes(folder: Path, traits: Path | None = None) -> pd.DataFrame:
    """Return the table of id, name and icd10, in ICD-10 order where that is known."""
    names = {}
    for path in sorted(folder.glob("hum0197.v3.BBJ.*.v1.zip")):
        code = path.name.split(".")[3]
        if code not in NOT_IN_PAPER and (folder / path.name.replace("BBJ", "EUR", 1)).exists():
            found = re.search("GWASsummary_(.+)_Japanese_", members(path)[0] or "")
            names[code] = found[1].replace("_", " ") if found else code
    if not names:
        raise InputError(f"{folder}: holds no pair of hum0197.v3 BBJ and EUR archives. Download them first.")
    table = pd.DataFrame({"name": names, "icd10": ""}).rename_axis("id")
    if traits:
        given = pd.read_csv(traits, sep=None, engine="python", dtype=str, na_filter=False, encoding="utf-8-sig")
        if absent := {"archive_code", "trait", "icd10"} - set(given):
            raise InputError(f"{traits}: has no column {' or '.join(sorted(absent))}. Add it to the header.")
        table.update(given.set_index("archive_code").rename(columns={"trait": "name"}))
    return table.sort_values("icd10", kind="stable")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the archives")
    parser.add_argument("--traits", type=Path, help="a table with the columns archive_code, trait and icd10")
    arguments = parser.parse_args()
    path = arguments.folder / "phenotypes.tsv"
    try:
        table = list_phenotypes(arguments.folder, arguments.traits)
        table.to_csv(path, sep="\t", mode="x")
    except (InputError, OSError) as error:
        parser.exit(2, f"{error}\n")
    print(f"{path}: {len(table)} diseases (the paper has 145)", file=sys.stderr)


if __name__ == "__main__":
    main()
