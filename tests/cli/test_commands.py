import gzip
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gwaslearner as gl
from gwaslearner.analysis.evaluation import Evaluation

ROOT = Path(__file__).parents[2]


def read_matrix(path):
    return pd.read_parquet(path).set_index("variant")


def test_version_and_usage(cli):
    assert cli("--version").out == f"gwaslearner {gl.__version__}\n"
    assert "No such command" in cli("rnu", status=2).err
    assert cli("run", "absent.yaml", status=2).err == "Error: absent.yaml: no such file. Check the path.\n"


def test_users_text_is_not_markup(cli, small_config, quick_report):
    assert "[/red]:smile:" in cli("run", small_config, "--set=scale='[/red]:smile:'", status=2).err
    assert "[bold]/report.html" in cli("run", small_config, "--output=[bold]").out


def test_several_configs_get_a_folder_each_and_outlast_a_bad_one(cli, small_config, quick_report, tmp_path):
    (tmp_path / "broken.yaml").write_text(small_config.read_text().replace("target.tsv", "absent.tsv"))
    assert "an earlier config writes" in cli("run", "broken.yaml", small_config, status=2).err
    assert not (tmp_path / "out").exists()

    printed = cli("run", "broken.yaml", small_config, "--output=both", "--set=report.title=T", status=2)
    assert "absent.tsv" in printed.err
    assert printed.out.endswith(f"Report: {tmp_path}/both/small/report.html\n")
    assert (tmp_path / "both" / "small" / "report.html").read_text() == "rank 2, T"


def test_check_shows_layouts_and_pairing_and_writes_nothing(cli, demo, tmp_path):
    printed = cli("check", demo / "demo.yaml", "--set", f"output={tmp_path}/out").out
    rows = [line.split() for line in printed.splitlines()]
    assert ["Japanese", "bbj", "hum0197_bbj", "Allele2"] in [row[:4] for row in rows]
    assert ["T2D", "found", "found", "found", "yes"] in rows
    assert ["Gout", "found", "found", "yes"] in rows
    assert list(tmp_path.iterdir()) == []


def test_check_finds_mistakes_in_keys_and_files_together(cli, demo):
    slips = {
        "variants.min_mf=0.1": "Did you mean min_maf?",
        "model.rank=0": "model.rank: cannot be '0'",
        "target.samples=absent.ids": "absent.ids",
        "genes.file=absent.bed": "absent.bed",
        "sources.0.cohorts.1.chain=": "Set chain",
        "sources.0.cohorts.0.columns.beta=lnor": "lnor",
    }
    printed = cli("check", demo / "demo.yaml", *(f"--set={slip}" for slip in slips), status=2).err
    assert [message for message in slips.values() if message not in printed] == []


def test_check_finds_model_settings_that_the_data_cannot_meet(cli, small_config):
    cli("check", small_config, "--set=model.rank=9")
    printed = cli("check", small_config, "--set=model.rank=10", "--set=model.whiten=true", status=2).err
    assert "model.rank is 10, but the populations share only 9" in printed
    assert "target.tsv: comes without a noise covariance, which model.whiten needs" in printed


def test_demo_refuses_to_replace_a_users_files(cli, tmp_path):
    (tmp_path / "demo.yaml").write_text("mine")
    assert "demo.yaml" in cli("demo", "--output=.", status=2).err
    assert (tmp_path / "demo.yaml").read_text() == "mine"


def test_evaluate_prints_and_stores_even_where_the_config_says_false(cli, small_config, quick_report, tmp_path):
    printed = cli("evaluate", small_config, "--set=evaluation=false").out
    held_out = Evaluation.load(tmp_path / "out" / "evaluation").held_out
    assert held_out["fold"].nunique() == 5
    mse = held_out.query("method == 'dlearner'")["mse"].mean()
    assert ["dlearner", f"{mse:.4g}"] in [line.split()[:2] for line in printed.splitlines()]


def test_simulate_runs_the_shipped_study_cut_down(cli, tmp_path):
    small = [
        "repetitions=1",
        "similarities=[high]",
        "noise_ratios=[10]",
        "designs=[{shapes: [[60, 15]], ranks: [2]}]",
    ]
    config = ROOT / "configs" / "simulation.yaml"
    printed = cli("simulate", config, "--output=study", *(f"--set={override}" for override in small)).out
    assert printed.endswith(f"Tables and figures: {tmp_path / 'study'}\n")
    assert list(tmp_path.glob("study/**/*.tsv"))
    assert "Did you mean repetitions?" in cli("simulate", config, "--set=repetition=1", status=2).err


def test_the_shipped_matrices_config_runs_on_the_demo(cli, demo, quick_report, tmp_path):
    (tmp_path / "configs").mkdir()
    (tmp_path / "reports").mkdir()
    (tmp_path / "reports" / "demo").symlink_to(demo)
    cli("run", shutil.copy(ROOT / "configs" / "matrices.yaml", "configs"), "--set=evaluation=false")
    for name in ("Y0.parquet", "Y1.parquet"):
        found = read_matrix(tmp_path / "reports" / "matrices" / "matrices" / name)
        pd.testing.assert_frame_equal(found, read_matrix(demo / "matrices" / name))


class TestProject:
    @pytest.fixture
    def loadings(self, cli, demo):
        def project(*arguments):
            cli("project", demo, *arguments)
            table = pd.read_csv("projection.tsv", sep="\t").query("method == 'target_svd' and rotation == 'none'")
            return table.pivot(index="factor", columns="trait", values="loading")

        return project

    def test_a_file_of_the_run_lands_on_its_own_phenotype(self, loadings, demo):
        found = loadings(demo / "simulated" / "bbj" / "hum0197.v3.BBJ.T2D.v1.zip")["hum0197.v3.BBJ.T2D.v1"]
        scores = pd.read_csv(demo / "tables" / "phenotype_scores.tsv", sep="\t")
        own = scores.query("method == 'target_svd' and rotation == 'none' and phenotype == 'T2D'")["loading"]
        np.testing.assert_allclose(found, own, atol=0.01)

    def test_another_build_and_other_column_names_give_the_same_place(self, loadings, demo, tmp_path):
        folder = demo / "simulated"
        text = gzip.decompress((folder / "finngen" / "finngen_R12_MI.gz").read_bytes())
        (tmp_path / "renamed.tsv").write_bytes(text.replace(b"\tbeta\t", b"\tshift\t", 1))
        chain = next(folder.glob("finngen/*.chain.gz"))
        finngen = loadings("renamed.tsv", "--column=beta=shift", "--build=GRCh38", "--chain", chain)["renamed"]
        ukb = loadings(folder / "ukb" / "MI.saige.tsv.gz")["MI.saige"]
        np.testing.assert_allclose(finngen, ukb * np.sqrt(412 / 361), atol=0.05)

    @pytest.mark.parametrize(
        ("option", "message"),
        [
            ("--layout=finngen", "GRCh38"),
            ("--build=GRCh38", "both --build and --chain"),
            ("--build=hg99", "GRCh37 or GRCh38"),
            ("--column=beta", "field=column"),
            ("--output=mine.tsv", "not an earlier projection"),
        ],
    )
    def test_mistakes(self, cli, demo, tmp_path, option, message):
        (tmp_path / "mine.tsv").write_text("mine")
        path = demo / "simulated" / "finngen" / "finngen_R12_MI.gz"
        assert message in cli("project", demo, path, option, status=2).err

    def test_it_needs_a_finished_run(self, cli):
        assert "holds no finished run" in cli("project", ".", "a.tsv", status=2).err


class TestRealData:
    def test_ten_cancers_from_three_biobanks(self, cli, reference_data, tmp_path):
        cli("run", reference_data / "data" / "cancer-bbj-ukb-finngen" / "run.yaml", "--output=.")
        target, source = (read_matrix(tmp_path / "matrices" / f"Y{k}.parquet") for k in (0, 1))
        assert target.shape == (pytest.approx(320, abs=25), 10)
        cell = ("11:61569830:C:T", "colorectal")
        assert (target.loc[cell], source.loc[cell]) == pytest.approx((-4.78, -1.48), abs=0.005)
        assert (tmp_path / "report.html").exists()

    def test_ready_matrices(self, cli, reference_data, tmp_path):
        cli(
            "run",
            reference_data / "data" / "egg-eas-eur" / "run.yaml",
            "--output=.",
            "--set=report.formats=[]",
        )
        top = pd.read_csv(tmp_path / "tables" / "top_phenotypes.tsv", sep="\t")
        assert set(top["method"]) >= {"learner", "dlearner", "target_svd", "source_svd"}
        assert set(top["factor"]) == set(range(1, 7))
        assert (tmp_path / "fits" / "empirical_bayes.npz").exists()

    def test_ingest_with_a_panel(self, cli, reference_data, tmp_path):
        printed = cli("ingest", reference_data / "data" / "1kg-hgdp-chr22-dense" / "ingest.yaml", "--output=.").out
        target = read_matrix(tmp_path / "matrices" / "Y0.parquet")
        assert list(target) == ["height"]
        assert 100 < len(target) < 200
        assert f"({len(target)} x 1," in printed
        assert not (tmp_path / "report.html").exists()
