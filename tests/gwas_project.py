"""A folder of simulated summary statistics, and the means to ingest it."""

import json
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pgenlib
import pytest

from gwaslearner.config import load_config
from gwaslearner.ingest.build_matrices import build_matrices

COMPLEMENT = str.maketrans("ACGT", "TGCA")
NO_FILTERS = {"screen": False, "prune": False, "min_maf": 0, "max_missing": 1, "exclude_mhc": False}


class Project:
    """Writes GWAS tables under bbj/ (the target) and ukb/ or other cohorts (the source), and ingests them."""

    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        self.rng = np.random.default_rng(0)
        self.warnings = ""

    def gwas(self, size=200, pairs=("AG", "CT", "AC", "GT"), chroms=("1", "2")):
        """Simulate null variants whose alleles are in the order of their labels."""
        pair = np.resize(pairs, size)
        return self.redraw(
            pd.DataFrame(
                {
                    "chrom": np.repeat(chroms, -(-size // len(chroms)))[:size],
                    "pos": 1000 + np.cumsum(self.rng.integers(20, 4000, size)),
                    "rsid": [f"rs{number + 1}" for number in range(size)],
                    "other_allele": [alleles[0] for alleles in pair],
                    "effect_allele": [alleles[1] for alleles in pair],
                    "eaf": self.rng.uniform(0.05, 0.95, size).round(4),
                }
            )
        )

    def redraw(self, rows):
        """Draw effects with no more digits than the cache keeps."""
        se = self.rng.uniform(0.01, 0.05, len(rows))
        return rows.assign(beta=(se * self.rng.normal(size=len(rows))).round(7), se=se.round(7))

    @staticmethod
    def add(rows, *extra):
        """Append (chrom, pos, other allele, effect allele, beta) rows with an SE of 0.1."""
        added = pd.DataFrame(extra, columns=["chrom", "pos", "other_allele", "effect_allele", "beta"])
        return pd.concat([rows, added.assign(se=0.1, eaf=0.3, rsid=".")], ignore_index=True)

    @staticmethod
    def swap(rows, where=slice(None)):
        turned = rows.rename(columns={"other_allele": "effect_allele", "effect_allele": "other_allele"})
        result = rows.copy()
        result.loc[where] = turned.assign(beta=-rows.beta, eaf=(1 - rows.eaf).round(4))[rows.columns].loc[where]
        return result

    @staticmethod
    def flip(rows, where=slice(None)):
        result = rows.copy()
        for column in ("other_allele", "effect_allele"):
            result.loc[where, column] = rows[column].str.translate(COMPLEMENT)
        return result

    @staticmethod
    def labelled(rows):
        labels = rows.chrom + ":" + rows.pos.astype(str) + ":" + rows.other_allele + ":" + rows.effect_allele
        return rows.assign(z=rows.beta / rows.se).set_index(labels.rename("variant"))

    def write(self, name, table, **options):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(table, str):
            path.write_text(table)
        else:
            table.to_csv(path, sep="\t", na_rep="NA", **{"index": False} | options)
        return path

    def pair(self, target, source, phenotype="a"):
        self.write(f"bbj/{phenotype}.tsv", target)
        self.write(f"ukb/{phenotype}.tsv", source)

    def genotypes(self, variants, samples=120, missing=0.0):
        """Simulate ALT counts in runs of LD, with -9 for missing."""
        latent = self.rng.normal(size=(variants, 2, samples))
        for row in np.flatnonzero(self.rng.random(variants) < 0.8):
            latent[row] = 0.9 * latent[row - 1] + 0.436 * latent[row]
        calls = (latent > self.rng.uniform(-1.5, 2.6, (variants, 1, 1))).sum(axis=1).astype(np.int8)
        calls[self.rng.random(calls.shape) < missing] = -9
        return calls

    def panel(self, rows, calls, prefix="panel", kind="bed", sexes="0", parents="0"):
        """Write a panel with the effect allele as ALT, and samples s0, s1, ..."""
        people = pd.DataFrame({"#FID": "0", "IID": [f"s{number}" for number in range(calls.shape[1])]})
        people = people.assign(PAT=parents, MAT="0", SEX=sexes, PHENO=-9)
        if kind == "bed":
            bim = rows.assign(cm=0)[["chrom", "rsid", "cm", "pos", "effect_allele", "other_allele"]]
            self.write(f"{prefix}.bim", bim, header=False)
            self.write(f"{prefix}.fam", people, header=False)
            codes = np.pad(np.array([3, 2, 0, 1])[np.where(calls < 0, 3, calls)], ((0, 0), (0, -len(people) % 4)))
            packed = (codes.reshape(len(rows), -1, 4) << [0, 2, 4, 6]).sum(axis=2).astype(np.uint8)
            (self.folder / f"{prefix}.bed").write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
        else:
            pvar = rows[["chrom", "pos", "rsid", "other_allele", "effect_allele"]]
            self.write(f"{prefix}.pvar", pvar, header=["#CHROM", "POS", "ID", "REF", "ALT"])
            self.write(f"{prefix}.psam", people)
            with pgenlib.PgenWriter(bytes(self.folder / f"{prefix}.pgen"), len(people), len(rows)) as writer:
                writer.append_biallelic_batch(np.ascontiguousarray(calls))
        return {"genotypes": str(self.folder / prefix)}

    def population(self, name, *cohorts, **keys):
        """Describe a population; a cohort is its folder's name, or its keys."""
        described = [{"name": cohort} if isinstance(cohort, str) else cohort for cohort in cohorts]
        listed = [{"files": f"{cohort['name']}/{{phenotype}}.tsv"} | cohort for cohort in described]
        return {"name": name} | ({"cohorts": listed} if cohorts else {}) | keys

    def config(self, variants=(), defaults=NO_FILTERS, **keys):
        """Load a config that applies only the filters given."""
        keys = {"target": self.population("EAS", "bbj"), "sources": [self.population("EUR", "ukb")]} | keys
        text = json.dumps(keys | {"variants": defaults | dict(variants)}, ensure_ascii=False)
        return load_config(self.write("run.yaml", text))

    def build(self, variants=(), **keys):
        return self.ingest(self.config(variants, **keys))

    def ingest(self, config):
        with warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("always", category=UserWarning)
            matrices = build_matrices(config, cache=self.cache)
        self.warnings = "\n".join(str(warning.message) for warning in caught)
        return matrices

    @staticmethod
    def dropped(matrices):
        return dict(zip(matrices.funnel.reason, matrices.funnel.dropped, strict=True))

    @staticmethod
    def assert_same(one, other):
        for first, second in zip([one.target, *one.sources], [other.target, *other.sources], strict=True):
            pd.testing.assert_frame_equal(first.values, second.values, check_exact=True)
        pd.testing.assert_frame_equal(one.variants, other.variants, check_exact=True)


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture
def plink(require, tmp_path):
    """Run PLINK 1.9, or another version, and return a function from a suffix to that output's path."""

    def run(*arguments, program="plink1.9"):
        require(shutil.which(program), f"{program} is not installed")
        command = [
            program,
            *map(str, arguments),
            "--memory",
            "700",
            "--threads",
            "1",
            "--out",
            tmp_path / "plink",
        ]
        subprocess.run(command, check=True, capture_output=True)
        return lambda suffix: tmp_path / f"plink.{suffix}"

    return run
