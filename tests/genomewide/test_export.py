import gzip
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import gwaslearner as gl
from gwaslearner.genomewide.export import file_names

pytestmark = pytest.mark.filterwarnings("ignore::gwaslearner.AnalysisWarning")


@pytest.fixture
def exported(two_cohorts, cli, tmp_path):
    """From a copy of the run, which has neither the cache nor the inputs beside it."""
    shutil.copytree(two_cohorts.run, tmp_path / "moved")
    assert "--set-missing-var-ids" in cli("export", "moved", "--output", "out").out
    return tmp_path / "out"


def test_read_sumstats_gives_back_the_targets_own_statistics(two_cohorts, exported):
    assert len(list(exported.iterdir())) == 6
    for name in ("a", "own"):
        read, stored = gl.read_sumstats(exported / f"{name}.tsv.gz"), gl.read_genomewide(two_cohorts.run, name)
        for column in ("chrom", "pos", "rsid", "effect_allele", "other_allele"):
            assert read[column].to_list() == stored[column].to_list()
        for column in ("beta", "se", "eaf", "n"):
            np.testing.assert_allclose(read[column], stored[column], rtol=1e-6)
        text = pd.read_csv(exported / f"{name}.tsv.gz", sep="\t")
        for column in ("posterior_beta", "posterior_sd", "lfsr"):
            np.testing.assert_allclose(text[column], stored[column], rtol=1e-4, atol=1e-300)


def test_tabix_finds_a_region(two_cohorts, exported, require):
    require(shutil.which("tabix"), "tabix is not installed")
    subprocess.run(["tabix", "-S", "1", "-s", "1", "-b", "2", "-e", "2", exported / "a.tsv.gz"], check=True)
    found = subprocess.run(["tabix", exported / "a.tsv.gz", "6:25000000-34000000"], check=True, capture_output=True)
    mhc = two_cohorts.target["a"].query("chrom == '6' and 25e6 <= pos <= 34e6")
    assert [int(line.split()[1]) for line in found.stdout.splitlines()] == mhc.pos.tolist()
    assert len(mhc) > 400
    assert not found.stderr


def test_plink_scores_people_by_their_true_genetic_values(two_cohorts, exported, plink):
    options = ["--set-missing-var-ids", "@:#:$r:$a", "--score", exported / "a.score.tsv", 7, 4, 6, "header"]
    scored = plink("--bfile", two_cohorts.project.folder / "panel", *options, "cols=+scoresums", program="plink2")
    weights = pd.read_csv(exported / "a.score.tsv", sep="\t", dtype={"chr_name": str})
    assert f"--score: {len(weights)} variants processed" in scored("log").read_text()
    assert weights.plink_id.str.contains(":").any()
    assert (weights.effect_allele.str.len() != weights.other_allele.str.len()).any()
    written = two_cohorts.target["a"]
    true_values = written.truth @ two_cohorts.calls[written.index]
    assert np.corrcoef(pd.read_csv(scored("sscore"), sep="\t").SCORE1_SUM, true_values)[0, 1] > 0.99


def test_only_an_earlier_export_is_replaced(exported, cli):
    (exported / "a.tsv.gz.tbi").write_text("stale")
    cli("export", "moved", "a", "--output", "out")
    assert not (exported / "a.tsv.gz.tbi").exists()
    (exported / "b.tsv.gz").write_bytes(raw := gzip.compress(b"chrom\tpos\tbeta\n"))
    assert "b.tsv.gz, which no export wrote" in cli("export", "moved", "--output", "out", status=2).err
    assert (exported / "b.tsv.gz").read_bytes() == raw
    assert "Did you mean 'own'" in cli("export", "moved", "owns", "--output", "out", status=2).err


def test_only_safe_names_enter_paths():
    unsafe = ["../up", "a/b", "a b", "-rf", ".hidden", "..", "$(x)", "x" * 300, "ldl", "LDL", "a\n"]
    names = file_names(["T2D", "I25.1", "身長", *unsafe])
    assert list(names.values())[:3] == ["T2D", "I25.1", "身長"]
    assert len({name.casefold() for name in names.values()}) == len(names)
    for phenotype in unsafe:
        assert names[phenotype].replace("-", "").replace("_", "").isalnum()
        assert names[phenotype][0].isalnum()
        assert len(names[phenotype]) < 100


def test_z_scores_without_a_panel_are_not_passed_off_as_betas(project, cli, quick_report):
    rows = project.gwas(2000, chroms=("1", "X")).assign(pos=lambda rows: 100_000 * (rows.index + 1))
    truth = np.where(rows.index % 50 == 0, 9.0, 0) + np.where(rows.index == 1025, 60, 0)
    for cohort in ("bbj", "ukb"):
        table = rows.drop(columns=["beta", "se"]).assign(z=truth + project.rng.normal(size=2000))
        project.write(f"{cohort}/a.tsv", table)
    project.config({"chromosome_x": True}, genomewide=True, evaluation=False, output="run")
    cli("run", "run.yaml")
    warnings = cli("export", "run", "--output", "out").err
    assert "only z-scores" in warnings
    assert "Left out" not in warnings

    read, stored = gl.read_sumstats("out/a.tsv.gz"), gl.read_genomewide("run", "a")
    assert (read["chrom"].to_list(), read["beta"].count()) == (rows.chrom.tolist(), 0)
    np.testing.assert_allclose(read["z"], stored["beta"], rtol=1e-6)
    strongest = gzip.decompress(Path("out/a.tsv.gz").read_bytes()).splitlines()[1026].split()
    assert strongest[0] == b"23"
    assert -900 < int(strongest[7].partition(b"e")[2]) < -700
    weights = pl.read_csv("out/a.score.tsv", separator="\t", infer_schema_length=None).join(
        stored, left_on="plink_id", right_on="rsid"
    )
    assert len(weights) >= 41
    spread = (2 * weights["eaf"] * (1 - weights["eaf"])).sqrt()
    np.testing.assert_allclose(weights["effect_weight"] * spread, weights["posterior_beta"], rtol=1e-4)


def test_weights_that_cannot_be_written_are_counted(project, cli, quick_report):
    rows = project.gwas(2000).assign(pos=lambda rows: 100_000 * (rows.index // 2 + 1) + rows.index % 2)
    rows.loc[[500, 1000], "rsid"], rows.loc[1500, "eaf"] = "rs7", np.nan
    truth = np.where(rows.index % 50 == 0, 9.0, 0)
    for cohort in ("bbj", "ukb"):
        table = rows.drop(columns=["beta", "se"]).assign(z=truth + project.rng.normal(size=2000))
        project.write(f"{cohort}/a.tsv", table)
    project.config({}, genomewide=True, evaluation=False, output="run")
    cli("run", "run.yaml")
    warnings = " ".join(cli("export", "run", "--output", "out").err.split())
    assert "1 score weight of z-scores" in warnings
    assert "1 score weight with the same ID" in warnings
    assert pd.read_csv("out/a.score.tsv", sep="\t")["plink_id"].eq("rs7").sum() == 1
