import numpy as np
import pandas as pd
import pytest

from gwaslearner import InputError


@pytest.mark.parametrize("screen", [False, {"p": 0.2, "require": "either"}])
def test_it_keeps_what_plinks_clumping_keeps_when_all_variants_are_linked(project, plink, screen):
    rows = project.gwas(300)
    tables = {(cohort, name): project.redraw(rows) for cohort in ("bbj", "ukb") for name in "ab"}
    for (cohort, name), table in tables.items():
        project.write(f"{cohort}/{name}.tsv", table.sample(frac=1, random_state=0))
    matrices = project.build({"prune": {"kb": 10}, "screen": screen})

    strength = np.max([abs(table.beta / table.se) for table in tables.values()], axis=0)
    passed = strength > (1.2816 if screen else 0)
    project.write("p.txt", pd.DataFrame({"SNP": rows.rsid, "P": np.exp(-strength)})[passed])
    project.panel(rows, np.tile(np.arange(30, dtype=np.int8) % 3, (300, 1)))
    clump = ["--clump", project.folder / "p.txt", "--clump-p1", 1, "--clump-p2", 1, "--clump-kb", 10.001]
    leads = pd.read_csv(plink("--bfile", project.folder / "panel", *clump)("clumped"), sep=r"\s+").SNP
    assert set(matrices.variants.rsid) == set(leads)
    assert project.dropped(matrices)["within 10 kb of a stronger variant"] == passed.sum() - len(leads) > 100


def test_a_variant_that_a_later_filter_would_drop_displaces_no_other(project):
    rows = project.gwas(3, chroms=("1",)).assign(beta=[0.1, 0.9, 0.2], se=0.05)
    project.pair(rows, rows, "a")
    project.pair(rows, rows.drop(1), "b")
    assert project.build({"prune": {"kb": 250}, "max_missing": 0}).variants.rsid.tolist() == ["rs3"]


def test_ready_matrices_are_pruned_by_their_labels(project):
    matrix = pd.DataFrame({"a": [1, -5, 2, 1.0]}, index=["1:1000:A:G", "1:2000:A:G", "1:9000:A:G", "2:2000:A:G"])
    project.write("y.tsv", matrix, index=True)
    keys = {"target": {"name": "T", "matrix": "y.tsv"}, "sources": [{"name": "S", "matrix": "y.tsv"}]}
    assert list(project.build({"prune": {"kb": 1}}, **keys).variants.index) == list(matrix.index[1:])
    with pytest.raises(InputError, match="has no use for list"):
        project.config({"prune": {"kb": 1, "list": "y.tsv"}}, **keys)
