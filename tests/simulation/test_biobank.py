"""The demo's simulated biobanks, and what the ordinary pipeline makes of them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gwaslearner as gl
from gwaslearner.simulation.biobank.demo import write_demo

ROOT = Path(__file__).parents[2]


def read_table(path, **options):
    return pd.read_csv(path, sep="\t", **options)


@pytest.fixture(scope="module")
def target(demo):
    return pd.read_parquet(demo / "matrices" / "Y0.parquet").set_index("variant")


@pytest.fixture(scope="module")
def truth(demo, target):
    """The target's true z, for the effect alleles that the run chose."""
    planted = pd.read_parquet(demo / "simulated" / "truth" / "target_z.parquet").set_index("variant")
    turned = -planted.set_axis(planted.index.str.replace(r":(\w+):(\w+)$", r":\2:\1", regex=True))
    return pd.concat([planted, turned]).loc[target.index, target.columns]


def test_the_demo_warns_of_nothing_and_records_no_path_of_this_machine(demo):
    assert json.loads((demo / "manifest.json").read_text())["warnings"] == []
    for path in [demo / "manifest.json", demo / "report.html", *demo.glob("tables/*")]:
        assert str(demo).encode() not in path.read_bytes(), path


def test_the_target_is_its_truth_plus_unit_noise(target, truth):
    assert np.nanstd(target - truth) == pytest.approx(1, abs=0.03)
    assert 0 < target.isna().to_numpy().mean() < 0.005


def test_every_filter_and_layout_has_work_to_do(demo):
    dropped = read_table(demo / "tables" / "funnel.tsv").groupby("step")["dropped"].sum()
    assert (dropped[["screen", "maf", "prune", "missingness", "mhc"]] > 0).all()
    files = read_table(demo / "tables" / "file_qc.tsv")
    assert files.groupby("cohort")["layout"].nunique().to_dict() == dict.fromkeys(
        ["bbj", "finngen", "ukb", "ukb_neale"], 1
    )
    assert "generic" not in set(files["layout"])


def test_the_cohorts_agree_once_lifted_and_harmonised(demo):
    """One flipped sign in a cohort would make Cochran's Q, a chi-square on one degree of freedom, huge."""
    q = pd.read_parquet(demo / "matrices" / "Q1.parquet").set_index("variant")
    assert np.nanmean(q) == pytest.approx(1, abs=0.05)
    assert np.nanmax(q) < 30
    inverted = q[q.index.str.match(r"10:[456]\d{7}:")]
    assert inverted["Angina"].count() >= 5


def test_the_planted_overlap_is_recovered(demo):
    planted = read_table(demo / "simulated" / "truth" / "noise_correlation.tsv", index_col=0)
    found = pd.read_parquet(demo / "matrices" / "noise_cov0.parquet").select_dtypes(float).to_numpy()
    error = found / np.sqrt(np.outer(found.diagonal(), found.diagonal())) - planted.to_numpy()
    assert np.abs(error).max() < 0.05


@pytest.mark.parametrize(("method", "population"), [("learner", "target"), ("source_svd", "source")])
def test_the_planted_factors_are_recovered(demo, method, population):
    planted = read_table(demo / "simulated" / "truth" / f"{population}_loadings.tsv", index_col=0)
    planted = planted.loc[:, planted.any()]
    top = read_table(demo / "tables" / "top_phenotypes.tsv").query(f"method == '{method}' and rotation == 'varimax'")
    leaders = top.query("position <= 2").groupby("factor")["phenotype"]
    found = [set(planted.loc[phenotypes].abs().idxmax(axis=1)) for _, phenotypes in leaders]
    assert sorted(map(sorted, found)) == [[factor] for factor in sorted(planted)]


def test_learner_beats_the_target_svd_against_the_truth(demo, truth):
    error = {
        method: np.nanmean((gl.load_fit(demo / "fits" / f"{method}.npz").estimate - truth) ** 2)
        for method in ("learner", "target_svd")
    }
    assert error["learner"] < 0.9 * error["target_svd"]


def test_writing_the_demo_again_changes_no_input(demo, tmp_path):
    """So the files are the same each time, and a second `gwaslearner demo` reuses the first."""
    (tmp_path / "simulated").mkdir()
    for path in demo.glob("simulated/*"):
        if path.name != "truth":
            (tmp_path / "simulated" / path.name).symlink_to(path)
    inputs = [demo / name for name in json.loads((demo / "manifest.json").read_text())["inputs"]]
    before = [path.stat().st_mtime_ns for path in inputs]
    write_demo(tmp_path)
    assert len(inputs) > 100
    assert [path.stat().st_mtime_ns for path in inputs] == before


def test_the_papers_config_runs_on_rehearsal_archives(tmp_path):
    rows = [f"D_{i}\tDisease {i}\tDisease_{i}\tI{40 - i}\t{'yes' if i else 'no'}\n" for i in range(13)]
    (tmp_path / "traits.tsv").write_text("".join(["archive_code\ttrait\tabbreviation\ticd10\tin_paper\n", *rows]))
    quick = ["model.methods=[dlearner]", "model.rank=2", "report.formats=[]", "evaluation=false"]
    command = [ROOT / "scripts" / "rehearse.py", "--traits=traits.tsv", "--variants=300", "--keep=."]
    printed = subprocess.run(
        [sys.executable, *command, *(f"--set={override}" for override in quick)],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert printed.returncode == 0, printed.stderr
    assert "by 12 phenotypes" in printed.stdout
    assert "matrices allow 5" in printed.stderr
    assert "| ingest |" in printed.stdout
    first = read_table(tmp_path / "reports" / "bbj_ukb_finngen" / "tables" / "phenotypes.tsv").iloc[0]
    assert (first["name"], first["icd10"]) == ("Disease 12", "I28")


def test_the_loci_that_transfer_adds_are_planted_ones(demo):
    """A locus is false unless its lead's true z has the claimed sign and is at least 0.5."""
    planted = pd.read_parquet(demo / "simulated" / "truth" / "target_z.parquet").set_index("variant")
    turned = -planted.set_axis(planted.index.str.replace(r":(\w+):(\w+)$", r":\2:\1", regex=True))
    planted, loci = pd.concat([planted, turned]), read_table(demo / "tables" / "loci.tsv")
    added = loci[loci["found_by"] == "transfer"]
    cells = planted.index.get_indexer(added["variant"]), planted.columns.get_indexer(added["phenotype"])
    true_z = planted.to_numpy()[cells] * np.sign(added["posterior_beta"])
    assert len(added) > len(loci) - len(added) > 100
    assert np.mean(~(true_z >= 0.5)) <= 0.05
