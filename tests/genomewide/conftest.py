"""One small analysis with every trap for a sign, run once."""

import json
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from gwas_project import COMPLEMENT, Project

import gwaslearner as gl
from gwaslearner.report.tsv import write_tsv

PAIRS = ("AG", "CT", "AC", "GT", "GA", "TC", "AT", "GC", ("T", "TGG"), ("CA", "C"), "TG")
SHIFT = 5000


def write_loci_only(results, folder, **options):
    (folder / "report.html").write_text("")
    write_tsv(results.loci.table, folder / "tables" / "loci.tsv")


@dataclass
class TwoCohorts:
    """The target has two cohorts, one of them on another build. The source is on the other strand in part.

    Only the target has the phenotype `own`, and a fifth of the variants. The panel has no ID for a seventh.
    """

    project: Project
    variants: pd.DataFrame
    calls: np.ndarray
    target: dict = field(default_factory=dict)
    """By phenotype: the cohorts' meta-analysis, and the truth, for the panel's ALT."""
    run: Path = None

    def rerun(self, folder, cache=None, workers=None, scheduler=None, **keys):
        project = self.project
        lifted = {"name": "second", "build": "GRCh38", "chain": "shift.chain"}
        config = {
            "target": project.population("EAS", "first", lifted, noise_cov="cov.tsv"),
            "sources": [project.population("EUR", "ukb")],
            "reference": {"genotypes": "panel"},
            "variants": {"prune": False, "max_missing": 1},
            "model": {"methods": ["empirical_bayes"], "rank": 1},
            "evaluation": False,
            "genomewide": True,
            "compute": {"cache": str(cache or project.cache), "workers": workers, "scheduler": scheduler},
        }
        path = project.write(f"{folder.name}.yaml", json.dumps(config | keys))
        with warnings.catch_warnings(), patch("gwaslearner.report.write.write_report", write_loci_only):
            warnings.simplefilter("ignore", gl.AnalysisWarning)
            return gl.run(path, output=folder / "run").folder

    @staticmethod
    def aligned(found, written):
        """Join results with the truth, turning that to their effect allele, which must be on the panel's strand."""
        rows = found.to_pandas().merge(written, on=["chrom", "pos"], suffixes=("", "_true"))
        same = rows.effect_allele == rows.effect_allele_true
        assert rows.effect_allele.equals(rows.effect_allele_true.where(same, rows.other_allele_true))
        assert rows.other_allele.equals(rows.other_allele_true.where(same, rows.effect_allele_true))
        sign = np.where(same, 1, -1)
        return rows.assign(
            truth=rows.truth * sign, beta_true=rows.beta_true * sign, eaf_true=rows.eaf_true * sign + ~same
        )


@pytest.fixture(scope="session")
def two_cohorts(tmp_path_factory):
    project, size = Project(tmp_path_factory.mktemp("two_cohorts")), 3000
    rng, place = project.rng, np.arange(size)
    pairs = [PAIRS[i % len(PAIRS)] for i in place]
    variants = project.gwas(size, chroms=("2", "6", "10")).assign(
        pos=20_000_000 + 20_000 * (place % 1000),
        other_allele=[pair[0] for pair in pairs],
        effect_allele=[pair[1] for pair in pairs],
        in_source=place % 5 != 0,
    )
    calls = rng.binomial(2, variants.eaf.to_numpy()[:, None], (size, 200)).astype(np.int8)
    project.panel(variants.assign(rsid=variants.rsid.where(place % 7 > 0, ".")), calls)
    sizes = f"{10**8 + SHIFT} + {SHIFT} {10**8 + SHIFT}", f"{10**8} + 0 {10**8}"
    chains = [f"chain 1 chr{c} {sizes[0]} chr{c} {sizes[1]} {c}\n{10**8}\n\n" for c in (2, 6, 10)]
    project.write("shift.chain", "".join(chains))
    names = ["a", "b", "own"]
    project.write("cov.tsv", pd.DataFrame(np.eye(3), pd.Index(names, name="id"), names), index=True)
    analysis = TwoCohorts(project, variants, calls)
    snv = variants.other_allele.str.len() + variants.effect_allele.str.len() == 2
    shows_strand = snv & (variants.other_allele != variants.effect_allele.str.translate(COMPLEMENT))

    for number, name in enumerate(names):
        truth = (place % 83 == 20 * number) * rng.choice([-1, 1], size) * rng.uniform(0.3, 0.5, size)

        def cohort(n, truth=truth):
            se = rng.uniform(3, 4, size) / n**0.5
            rows = variants.assign(beta=(truth + se * rng.normal(size=size)).round(6), se=se.round(6), n=n)
            return rows.drop(columns="in_source")

        first, second, source = cohort(30_000), cohort(10_000), cohort(90_000)
        second["eaf"] = (second.eaf * 0.96).round(4)
        held = [rng.random(size) > 0.05, rng.random(size) > 0.3]
        project.write(f"first/{name}.tsv", project.swap(first, snv & (place % 2 == 0))[held[0]].iloc[::-1])
        project.write(f"second/{name}.tsv", second.assign(pos=second.pos + SHIFT)[held[1]])
        if name != "own":
            source = project.flip(project.swap(source, snv & (place % 3 == 0)), shows_strand & (place % 400 == 0))
            project.write(f"ukb/{name}.tsv", source[variants.in_source])
        weights = [own / rows.se**2 for own, rows in zip(held, (first, second), strict=True)]
        n = held[0] * first.n + held[1] * second.n
        analysis.target[name] = variants.assign(
            beta=(weights[0] * first.beta + weights[1] * second.beta) / sum(weights),
            se=sum(weights) ** -0.5,
            eaf=(held[0] * first.n * first.eaf + held[1] * second.n * second.eaf) / n,
            n=n,
            truth=truth,
        )[n > 0]
    analysis.run = analysis.rerun(project.folder)
    return analysis
