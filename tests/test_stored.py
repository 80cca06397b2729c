"""Run folders of every released format still open. Each archive in stored/ is a run on small simulated matrices."""

import zipfile
from pathlib import Path

import pandas as pd
import pytest

from gwaslearner.analysis.evaluation import Evaluation
from gwaslearner.analysis.run_fits import Analysis
from gwaslearner.ingest.matrices import load_matrices


def test_a_run_folder_of_format_1_opens_whole(tmp_path, cli):
    with zipfile.ZipFile(Path(__file__).parent / "stored" / "run_format_1.zip") as archive:
        archive.extractall(tmp_path / "run")
    target, analysis = load_matrices(tmp_path / "run" / "matrices").target, Analysis.load(tmp_path / "run" / "fits")
    assert target.values.loc["1:400:A:G", "t5"] == -0.52
    assert target.noise_cov.loc["t5", "t5"] == 1
    cells = {method: fit.estimate.loc["1:400:A:G", "t5"] for method, fit in analysis.fits.items()}
    assert cells == pytest.approx({"learner": 0.110553864, "empirical_bayes": 0.103789666, "target_svd": 0.012442877})
    assert (analysis.summary.tuning, len(analysis.diagnostics["factor_stability"])) == ("thinning", 4)
    assert len(Evaluation.load(tmp_path / "run" / "evaluation").held_out) == 6

    trait = {"chr": 1, "pos": range(100, 4001, 100), "effect_allele": "A", "other_allele": "G", "se": 1}
    pd.DataFrame(trait | {"beta": -target.values["t5"].to_numpy()}).to_csv(tmp_path / "t5.csv", index=False)
    cli("project", "run", "t5.csv")
    placed = pd.read_csv(tmp_path / "projection.tsv", sep="\t").query("method == 'target_svd' and rotation == 'none'")
    assert list(placed["loading"]) == pytest.approx(
        list(analysis.fits["target_svd"].factors.phenotype_loadings.loc["t5"])
    )
