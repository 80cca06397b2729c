import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

from gwaslearner.genomewide.loci import find_loci
from gwaslearner.genomewide.locus_table import DIFFERENT_P, difference_p, with_nearest_genes
from gwaslearner.genomewide.significance import has_own_support
from gwaslearner.reference.clumping import Linkage


def linkage(sites, calls):
    planes = np.packbits(calls[:, None] >= np.arange(3)[:, None], axis=2).view(np.uint64)
    return Linkage(np.array(sites), np.arange(len(sites)), planes, calls.shape[1])


def leads(z, linkage, source=()):
    z = np.array(z, float)
    hits = pl.DataFrame({"beta": z, "posterior_beta": z, "neg_log10_lfsr": z**2 / 4, "site": linkage.sites})
    hits = hits.with_row_index("row").with_columns(se=1.0, posterior_sd=1.0, phenotype=0)
    return find_loci(hits, pl.DataFrame({"site": np.array(source, np.int64)}).with_columns(phenotype=0), linkage)


@pytest.fixture
def calls():
    return np.random.default_rng(0).binomial(2, 0.4, (3, 1024))


def test_ld_parts_near_signals_and_joins_far_ones(calls):
    sites = [1_000_000, 1_050_000, 1_900_000]
    with_ld = leads([12, 9, 8], linkage(sites, calls[[0, 1, 0]]))
    assert with_ld.select("row", "first", "last", "variants").rows() == [
        (0, *sites[::2], 2),
        (1, sites[1], sites[1], 1),
    ]
    assert leads([12, 9, 8], Linkage.unknown(np.array(sites))).select("row", "variants").rows() == [(0, 2), (2, 1)]


def test_weak_ld_with_a_strong_signal_makes_no_second_locus(calls):
    calls[1, :250] = calls[0, :250]
    linked = linkage([1000, 2000], calls[:2])
    assert 0.2 < linked.correlation(0, 1) < 0.1**0.5
    assert len(leads([40, 10], linked)) == 1
    assert len(leads([40, 30], linked)) == 2


def test_transfer_adds_no_locus_beside_a_stronger_one(calls):
    assert len(leads([9, 4], linkage([1000, 200_000], calls[:2]))) == 1
    apart = leads([9, 4], linkage([1000, 600_000], calls[:2]), source=[800_000])
    assert apart.select("best_z", "in_source").rows() == [(9, False), (4, True)]


def test_a_locus_needs_some_evidence_for_its_own_phenotype():
    target, source = np.array([(1.6, -0.2), (2.9, np.nan), (-1, 2.9), (3.1, np.nan), (0, 8), (2.2, 2.2), (-6, 0)]).T
    assert has_own_support([target, source]).tolist() == [False] * 3 + [True] * 4


@pytest.mark.parametrize(("unit", "with_se"), [(1, True), (0.05, True), (6, True), (2, False)])
def test_populations_differ_only_where_they_do_whatever_their_units(unit, with_se):
    rng = np.random.default_rng(0)
    truth = rng.choice([-1, 1], 3000) * rng.uniform(5, 40, 3000)
    other = np.concatenate([-truth[:10], 0 * truth[10:20], truth[20:]])
    se = np.full(3000, 0.01)
    estimates = (truth + rng.normal(size=3000)) * se, se, (other + rng.normal(size=3000)) * se * unit, se * unit
    differs = difference_p(*estimates, with_se=with_se) < DIFFERENT_P
    assert differs[:20][np.abs(truth[:20]) > 16].all()
    assert not differs[20:].any()


def test_the_nearest_gene_is_that_of_a_search_through_all():
    rng = np.random.default_rng(0)
    start = rng.integers(1000, 100_000, 60)
    genes = pd.DataFrame({"chrom": rng.choice(["1", "X"], 60), "start": start, "end": start + rng.geometric(3e-4, 60)})
    genes["gene"] = genes.index.astype(str)
    table = pd.DataFrame(
        {"chrom": rng.choice(["1", "X", "2"], 300), "pos": rng.integers(1, 120_000, 300), "found_by": ""}
    )
    for row in with_nearest_genes(table, genes).itertuples():
        here = genes[genes.chrom == row.chrom].set_index("gene")
        apart = np.maximum(here.start - row.pos, row.pos - here.end).clip(lower=0)
        assert pd.isna(row.gene) if here.empty else row.gene_distance == apart.min() == apart[row.gene]


@pytest.mark.filterwarnings("ignore::gwaslearner.AnalysisWarning")
@pytest.mark.parametrize("placed", [True, False])
@pytest.mark.parametrize("shared", [True, False])
def test_ready_matrices_gain_loci_only_from_a_source_that_shares_them(tmp_path, cli, monkeypatch, placed, shared):
    rng, kept = np.random.default_rng(1), []
    monkeypatch.setattr("gwaslearner.report.write.write_report", lambda results, *_, **__: kept.append(results.loci))
    truth = (rng.random((2000, 3)) < 0.04) * rng.normal(0, 4, (2000, 3))
    labels = [f"{1 + i // 200}:{1 + i % 200 * 10**6}:A:G" if placed else f"rs{i}" for i in range(2000)]
    for name, signal in {"target": truth * shared, "source": 3 * truth}.items():
        matrix = pd.DataFrame(signal + rng.normal(size=truth.shape), labels, list("abc"))
        matrix.to_csv(tmp_path / f"{name}.tsv", sep="\t", index_label="variant")
    pd.DataFrame(np.eye(3), list("abc"), list("abc")).to_csv(tmp_path / "cov.tsv", sep="\t", index_label="id")
    target, source = ({"name": name, "matrix": f"{name}.tsv", "noise_cov": "cov.tsv"} for name in ("target", "source"))
    model = {"methods": ["empirical_bayes"], "rank": 1}
    config = {"target": target, "sources": [source], "model": model, "evaluation": False, "genomewide": placed}
    (tmp_path / "run.yaml").write_text(json.dumps(config))
    cli("run", "run.yaml")

    (loci,) = kept
    table, truth = loci.table, pd.DataFrame(truth, labels, list("abc")).stack()
    assert (loci.genomewide, loci.points.chrom.notna().all()) == (False, placed)
    if shared:
        assert (
            np.sign(truth[list(zip(table.variant, table.phenotype, strict=True))])
            == np.sign(table.posterior_beta.values)
        ).all()
        assert (table.found_by == "transfer").sum() > (table.found_by == "target").sum() > 20
        assert (table.found_by == "target").tolist() == (table.p < 5e-8).tolist()
        assert table.pos.notna().all() == table.start.notna().any() == placed
    else:
        assert table.empty
