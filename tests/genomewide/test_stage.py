"""From files to every variant's posterior, through the ordinary run."""

import json
import shutil

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import gwaslearner as gl
from gwaslearner.genomewide import stage

COLUMNS = "chrom pos rsid effect_allele other_allele eaf n beta se posterior_beta posterior_sd lfsr"


def test_every_variant_has_its_own_statistics_and_a_posterior_of_the_true_sign(two_cohorts):
    for name, written in two_cohorts.target.items():
        found = gl.read_genomewide(two_cohorts.run, name)
        assert found.columns == COLUMNS.split()
        assert found.select("chrom", "pos").equals(found.select("chrom", "pos").sort(pl.col("chrom").cast(int), "pos"))
        rows = two_cohorts.aligned(found, written)
        assert len(rows) == len(found) == len(written)
        for column in ("beta", "se", "eaf", "n"):
            np.testing.assert_allclose(rows[column], rows[f"{column}_true"], rtol=1e-4, atol=1e-7)
        assert rows.rsid.tolist() == rows.rsid_true.tolist()
        strong = rows[rows.truth != 0]
        assert len(strong) >= 30
        np.testing.assert_allclose(strong.posterior_beta, strong.truth, rtol=0.4)
        assert (strong.lfsr < 1e-3).all()
        assert (rows.lfsr[rows.truth == 0] < 1e-3).sum() <= 2
        assert rows.posterior_beta[rows.truth == 0].std() < 0.5 * rows.beta[rows.truth == 0].std()


def test_the_posterior_is_the_fits_on_the_matrices_rows(two_cohorts):
    fit, se = (
        gl.load_fit(two_cohorts.run / "fits" / "empirical_bayes.npz"),
        two_cohorts.run / "matrices" / "SE0.parquet",
    )
    found = gl.read_genomewide(two_cohorts.run, "a").to_pandas()
    found = two_cohorts.project.labelled(found).reindex(fit.estimate.index).dropna(subset="beta")
    assert len(found) > 20
    expected = (fit.estimate["a"] * pd.read_parquet(se).set_index("variant")["a"])[found.index]
    np.testing.assert_allclose(found.posterior_beta, expected, rtol=1e-3, atol=1e-7)


def test_the_table_of_loci_has_the_planted_ones(two_cohorts):
    loci = pd.read_csv(two_cohorts.run / "tables" / "loci.tsv", sep="\t", dtype={"chrom": str})
    for name, written in two_cohorts.target.items():
        own = two_cohorts.aligned(pl.from_pandas(loci[loci.phenotype == name]), written)
        assert set(written.pos[written.truth != 0]) <= set(own.pos)
        assert (own.truth == 0).sum() <= 2
        own = own[own.truth != 0]
        assert (own.found_by == "target").all()
        shared = own.source_beta_EUR.notna()
        assert shared.tolist() == own.in_source.tolist() == (own.in_source_true & (name != "own")).tolist()
        np.testing.assert_allclose(own.source_beta_EUR[shared], own.truth[shared], rtol=0.4)
    assert not loci.differs.any()


@pytest.mark.parametrize("scale", ["beta", "maf"])
def test_the_scale_and_the_stretches_change_nothing(two_cohorts, tmp_path, monkeypatch, scale):
    monkeypatch.setattr(stage, "STRETCH_VARIANTS", 500)
    monkeypatch.setattr(stage, "REGION_VARIANTS", 1)
    run = two_cohorts.rerun(tmp_path, scale=scale, genomewide={"phenotypes": ["b"]})
    assert len(list(run.glob("genomewide/weights/*"))) == 3 < len(list(run.glob("genomewide/cells/*")))
    assert_frame_equal(gl.read_genomewide(run, "b"), gl.read_genomewide(two_cohorts.run, "b"), rel_tol=1e-3)
    loci, before = (pd.read_parquet(folder / "genomewide" / "loci.parquet") for folder in (run, two_cohorts.run))
    pd.testing.assert_frame_equal(loci, before[before.phenotype == "b"].reset_index(drop=True), rtol=1e-2)
    with pytest.raises(gl.InputError, match=r"no genome-wide results for 'a'.*Choose from b"):
        gl.read_genomewide(run, "a")


def test_an_interrupted_stage_goes_on_where_it_stopped(two_cohorts, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(stage, "STRETCH_VARIANTS", 1000)
    spans, read = [], stage.read_stretch

    def read_two(studies, span, *others):
        spans.append(span)
        if len(spans) == 3:
            raise KeyboardInterrupt
        return read(studies, span, *others)

    monkeypatch.setattr(stage, "read_stretch", read_two)
    caplog.set_level("INFO")
    with pytest.raises(KeyboardInterrupt):
        two_cohorts.rerun(tmp_path, workers=1)
    assert "of disk" in caplog.text
    run = two_cohorts.rerun(tmp_path, workers=1)
    assert [spans.count(span) for span in spans[:3]] == [1, 1, 2]
    assert_frame_equal(gl.read_genomewide(run, "a"), gl.read_genomewide(two_cohorts.run, "a"), rel_tol=1e-3)
    assert "genomewide" in json.loads((run / "manifest.json").read_text())["timings"]
    assert not list(run.rglob("unfinished"))


def test_a_dask_cluster_gives_the_same(two_cohorts, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster:
        run = two_cohorts.rerun(tmp_path, scheduler=cluster.scheduler_address)
    assert_frame_equal(gl.read_genomewide(run, "a"), gl.read_genomewide(two_cohorts.run, "a"), rel_tol=1e-3)


def test_too_little_disk_stops_it_before_it_starts(two_cohorts, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(stage.shutil, "disk_usage", lambda path: usage)
    with pytest.raises(gl.InputError, match=r"need about 0.2 MB.*genomewide.phenotypes"):
        two_cohorts.rerun(tmp_path)


def test_an_unknown_phenotype_is_refused_before_any_file_is_read(two_cohorts, tmp_path):
    with pytest.raises(
        gl.InputError, match=r"genomewide.phenotypes: the analysis has no 'owm' for EAS. Did you mean 'own'"
    ):
        two_cohorts.rerun(tmp_path, genomewide={"phenotypes": ["owm"]}, cache=tmp_path / "cache")
    assert not list(tmp_path.rglob("*.parquet"))


@pytest.mark.filterwarnings("ignore::gwaslearner.AnalysisWarning")
def test_one_phenotype_with_nothing_past_the_screen_is_an_analysis(project, cli):
    rows = project.gwas(1500)
    project.pair(rows, project.redraw(rows))
    project.config({"screen": {"p": 1e-9}}, genomewide=True, output="run", report={"formats": []})
    cli("run", "run.yaml")
    assert len(gl.read_genomewide("run", "a")) == 1500
    loci = pd.read_csv("run/tables/loci.tsv", sep="\t")
    assert (len(loci), loci.columns[0]) == (0, "phenotype")
    cli("export", "run", "--output", "out")
    assert len(gl.read_sumstats("out/a.tsv.gz")) == 1500


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda run: (run / "genomewide/cells/00000.parquet").unlink(), "missing or changed"),
        (lambda run: replace(run / "genomewide/index.json", b'"format_version": 1', b'"format_version": 9'), "Upgrade"),
        (lambda run: replace(run / "genomewide/cells/00000.parquet", None, b"\xff" * 50), "is damaged"),
        (
            lambda run: replace(run / "manifest.json", b'"genomewide": {\n      "key', b'"other": {"key'),
            "genomewide: true",
        ),
    ],
)
def test_missing_or_damaged_results_are_named(two_cohorts, tmp_path, damage, message):
    run = shutil.copytree(two_cohorts.run, tmp_path / "run")
    damage(run)
    with pytest.raises(gl.InputError, match=message):
        gl.read_genomewide(run, "a")


def replace(path, old, new):
    content = path.read_bytes()
    path.write_bytes(content.replace(old or content[2000:2050], new))


def test_a_ready_matrix_serves_as_one_of_several_sources(two_cohorts, tmp_path):
    project, written = two_cohorts.project, two_cohorts.target["a"]
    turned = project.swap(written.assign(beta=written.truth, se=0.01), written.other_allele.isin(["A"]))
    z = project.labelled(turned).z + project.rng.normal(size=len(turned))
    project.write("ready.tsv", z.rename("a").to_frame(), index=True)
    sources = [project.population("EUR", "ukb"), {"name": "ready", "matrix": "ready.tsv"}]
    run = two_cohorts.rerun(tmp_path, sources=sources)
    loci = pd.read_csv(run / "tables" / "loci.tsv", sep="\t")
    strong, planted = loci[loci.found_by == "target"], np.count_nonzero(written.truth)
    assert strong.groupby("phenotype").source_beta_ready.count().to_dict() == {"a": planted, "b": 0, "own": 0}
    assert not (strong.source_beta_ready * strong.beta < 0).any()
    assert strong.source_beta_EUR[strong.phenotype == "b"].count() > 20
