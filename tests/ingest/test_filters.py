import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from gwaslearner import InputError
from gwaslearner.cache import entry, key_order
from gwaslearner.ingest import fill_matrices, screen


@pytest.mark.parametrize("require", ["both", "either"])
@pytest.mark.parametrize("in_pieces", [False, True])
def test_screen_matches_a_plain_meta_analysis(project, monkeypatch, require, in_pieces):
    if in_pieces:
        for module in (entry, key_order):
            monkeypatch.setattr(module, "GROUP_ROWS", 170)
        monkeypatch.setattr(entry, "SAMPLE_ROWS", 300)
        monkeypatch.setattr(screen, "TASK_VARIANTS", 250)
        monkeypatch.setattr(fill_matrices, "TASK_VARIANTS", 40)
    base = project.gwas(900)
    base["pos"] *= 100
    passes, present = {}, {}
    for population, cohorts in {"EAS": ["bbj"], "EUR": ["ukb", "fg"], "AFR": ["mvp"]}.items():
        cells = []
        for cohort, phenotype in pd.MultiIndex.from_product([cohorts, list("ab")]):
            rows = project.redraw(base).sample(frac=0.85, random_state=project.rng)
            project.write(f"{cohort}/{phenotype}.tsv", rows)
            cells.append(project.labelled(rows).assign(phenotype=phenotype))
        sums = pd.concat(cells).eval("w = se ** -2\nwb = w * beta").groupby(["variant", "phenotype"])[["w", "wb"]].sum()
        hit = (2 * norm.sf(abs(sums.wb) / np.sqrt(sums.w)) < 0.1) & (sums.w**-0.5 < 0.03)
        passes[population], present[population] = (
            set(hit[hit].index.get_level_values(0)),
            set(hit.index.get_level_values(0)),
        )
    sources = [project.population("EUR", "ukb", "fg"), project.population("AFR", "mvp")]
    matrices = project.build({"screen": {"p": 0.1, "se": 0.03, "require": require}}, sources=sources)

    shared, in_source = set.intersection(*present.values()), passes["EUR"] | passes["AFR"]
    expected = shared & (passes["EAS"] & in_source if require == "both" else passes["EAS"] | in_source)
    assert set(matrices.variants.index) == expected
    remaining = matrices.funnel.remaining.tolist()
    assert remaining[:4] == [len(set.union(*present.values())), len(shared), len(shared), len(expected)]
    assert (-np.diff(remaining) == matrices.funnel.dropped[1:]).all()
    assert_allclose(matrices.sources[1].values["b"], cells[1].z.reindex(matrices.variants.index))


def test_an_empty_screen_says_what_to_change(project):
    rows = project.gwas()
    project.pair(rows, rows)
    with pytest.raises(InputError, match=r"No variant is left.*variants\.screen\.p"):
        project.build({"screen": {"p": 5e-300}})


def test_maf_comes_from_the_files_without_a_panel(project):
    rows = project.gwas(8)
    eaf = [0.005, 0.995, 0.0049, 0.9951, 0.5, 0.3, 0.3, 0.3]
    project.pair(rows.assign(eaf=eaf), rows.assign(eaf=[0.2] * 5 + [0.001, np.nan, 0.9]))
    matrices = project.build({"min_maf": 0.005})
    assert list(matrices.variants.rsid) == ["rs1", "rs2", "rs5", "rs7", "rs8"]
    assert "1 variants have no frequency in the files of EUR" in project.warnings
    scaled = project.build({"min_maf": 0.005}, scale="maf")
    assert_allclose(scaled.sources[0].values["a"], rows.beta[[0, 1, 4, 7]] * [0.4, 0.4, 0.4, 0.3])
    assert project.dropped(scaled)["no MAF in EUR"] == 1


def test_missingness_counts_in_each_population_and_leaves_nan(project):
    rows = project.gwas(20)
    for number in range(10):
        project.pair(
            rows.drop([0] * (number < 1) + [1] * (number < 2)),
            rows.drop([0] * (number == 5) + [2] * (number > 7)),
            number,
        )
    matrices = project.build({"max_missing": 0.1})
    assert list(matrices.variants.rsid[:2]) == ["rs1", "rs4"]
    assert matrices.target.values.isna().to_numpy().sum() == matrices.sources[0].values["5"].isna().sum() == 1


def test_the_mhc_includes_its_ends(project):
    rows = project.gwas(6).assign(chrom=[*"66666", "7"], pos=np.array([-1, 0, 5e6, 9e6, 9e6 + 1, 0], int) + 25_000_000)
    project.pair(rows, rows)
    assert list(project.build({"exclude_mhc": True}).variants.rsid) == ["rs1", "rs5", "rs6"]
    assert len(project.build({"exclude_mhc": True, "mhc": [25_000_000, 35_000_000]}).variants) == 2


@pytest.mark.parametrize(
    "form",
    [
        "{rsid}",
        "{chrom}:{pos}",
        "chr{chrom}:{pos}:{effect_allele}:{other_allele}",
        "{chrom}_{pos}_{other_allele}_{effect_allele}",
    ],
)
def test_a_list_may_name_variants_in_any_usual_way(project, form):
    rows = project.gwas()
    project.pair(rows, rows)
    project.write("keep.in", "\r\n".join(form.format(**row) for row in rows[::9].to_dict("records")))
    matrices = project.build({"prune": {"list": "keep.in"}})
    assert list(matrices.variants.rsid) == list(rows.rsid[::9])
    assert list(matrices.candidates) == list(rows.rsid)


def test_a_list_of_rsids_against_files_without_them_stops(project):
    rows = project.gwas()
    project.pair(rows.drop(columns="rsid"), rows.drop(columns="rsid"))
    project.write("keep.in", "\n".join(rows.rsid))
    with pytest.raises(InputError, match=r"keep\.in: poor overlap.*rsIDs and the other chr:pos"):
        project.build({"prune": {"list": "keep.in"}})


def test_pruning_without_a_panel_warns_by_default_and_is_refused_on_request(project):
    rows = project.gwas()
    project.pair(rows, rows)
    project.build(defaults={"screen": False})
    assert "not pruned for LD" in project.warnings
    with pytest.raises(InputError, match=r"variants\.prune needs genotypes"):
        project.build({"prune": {"r2": 0.2}})


def test_matrices_past_memory_are_refused_after_the_first_phenotype(project, monkeypatch):
    rows = project.gwas()
    project.pair(rows, rows)
    monkeypatch.setattr(fill_matrices, "total_memory", lambda: 100_000)
    assert len(project.build({"screen": {"p": 0.2}}).variants) < 100
    project.pair("never read", "never read", "b")
    with pytest.raises(InputError, match=r"about 200 variants.*variants\.screen"):
        project.build()
