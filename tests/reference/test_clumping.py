import numpy as np
import pandas as pd
import polars as pl
import pytest

from gwaslearner.config import Compute
from gwaslearner.formats import variant_keys as k
from gwaslearner.reference.clumping import Linkage
from gwaslearner.reference.panel import Panel


def linkage_of(project, rows, samples=None):
    panel = Panel.at(project.folder / "panel", project.cache, Compute())
    panel.prepare()
    keys = k.encode(k.parse_labels(project.labelled(rows).index)).select("key")
    return panel.linkage(keys.join(panel.entries(keys["key"].to_numpy()), on="key", how="left").sort("key"), samples)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_correlations_are_those_of_the_samples_called_in_both(project, missing):
    rows, calls = project.gwas(30), project.genotypes(30, 150, missing)
    calls[3] = np.minimum(calls[3], 0)
    project.panel(rows[:-1], calls[:-1])
    linkage = linkage_of(project, rows, project.write("ids", "".join(f"s{i}\n" for i in range(20, 150))))
    expected = pd.DataFrame(calls[:, 20:].T).mask(lambda x: x < 0).corr().abs()
    expected.loc[29] = expected[29] = np.nan
    assert linkage.known.tolist() == expected[0].notna().tolist()
    assert not linkage.known[[3, 29]].any()
    found = [[linkage.correlation(i, j) for j in range(30)] for i in range(30)]
    np.testing.assert_allclose(found, expected.fillna(1), atol=1e-7)


def test_the_leads_are_those_of_plink(project, plink):
    rows, calls = project.gwas(600), project.genotypes(600, 200)
    # PLINK 1.9 estimates r² from haplotypes, which equals that of allele counts where nobody is heterozygous.
    calls = 2 * (calls > 0).astype(np.int8)
    varies = calls.std(axis=1) > 0
    rows, calls = rows[varies], calls[varies]
    project.panel(rows, calls)
    p = project.rng.permutation(len(rows)) / 1000 + 1e-3
    tests = project.write("p.txt", pd.DataFrame({"SNP": rows.rsid, "P": p}))
    options = ["--clump-p1", 1, "--clump-p2", 1, "--clump-r2", 0.1, "--clump-kb", 20]
    clumped = plink("--bfile", project.folder / "panel", "--clump", tests, *options)("clumped")
    leads = linkage_of(project, rows).clump(np.argsort(p), r2=0.1, window=20_000, distance=0)
    assert set(rows.rsid.iloc[leads]) == set(pd.read_csv(clumped, sep=r"\s+").SNP)
    assert 50 < len(set(leads)) < 400


def test_without_ld_a_lead_takes_all_within_the_distance_on_its_chromosome():
    sites = k.site_keys(k.parse_labels(["1:100", "1:200", "1:301", "1:401", "2:401"]).cast({"pos": pl.Int64}))
    linkage = Linkage.unknown(sites >> k.ALLELE_BITS)
    assert linkage.clump(np.array([1, 3, 0, 2, 4]), r2=0.1, window=10**6, distance=100).tolist() == [1, 1, 3, 3, 4]
