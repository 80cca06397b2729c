"""What ingest keeps for empirical Bayes: each population's own phenotypes, and a sample that no screen has touched."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gwaslearner import InputError
from gwaslearner.ingest.matrices import load_matrices, save_matrices


def test_phenotypes_that_one_population_lacks_are_kept_beside_the_matrices(project, tmp_path):
    target = project.gwas()
    source, only_source, only_target = (project.redraw(target) for _ in range(3))
    project.pair(target, source)
    project.write("ukb/b.tsv", project.swap(only_source))
    project.write("bbj/c.tsv", only_target)
    project.write("ukb/d.tsv", "not a table\n")
    save_matrices(project.build(), tmp_path / "matrices")
    matrices = load_matrices(tmp_path / "matrices")

    assert list(matrices.target.values) == ["a"]
    assert_allclose(matrices.target.effects.beta, np.c_[target.beta, only_target.beta], rtol=1e-6)
    assert_allclose(matrices.sources[0].effects.beta[["a", "b"]], np.c_[source.beta, only_source.beta], rtol=1e-6)
    assert_allclose(matrices.sources[0].effects.se["b"], only_source.se, rtol=1e-6)
    assert project.warnings.count("The file is left out") == 1


def test_the_unscreened_sample_has_the_variants_that_the_screen_and_the_source_lack(project):
    target = project.gwas()
    source = project.redraw(target)[:150]
    target.loc[7, "beta"] = source.loc[7, "beta"] = 1.0
    project.pair(target, source)
    matrices = project.build({"screen": {"p": 1e-9}})
    assert len(matrices.variants) == 1
    assert list(matrices.unscreened["pos"]) == list(target.pos)
    assert_allclose(matrices.target.effects.unscreened_beta["a"].abs(), target.beta.abs(), rtol=1e-6)
    assert matrices.sources[0].effects.unscreened_se["a"].count() == 150


@pytest.mark.parametrize("with_panel", [False, True])
def test_a_screen_that_leaves_nothing_stops_only_a_run_that_is_not_genome_wide(project, tmp_path, with_panel):
    target = project.gwas()
    project.pair(target, project.redraw(target))
    keys = {"reference": project.panel(target, project.genotypes(len(target)))} if with_panel else {}
    variants = {"screen": {"p": 1e-12}, "prune": with_panel, "min_maf": 0.01, "exclude_mhc": True}
    with pytest.raises(InputError, match="No variant is left"):
        project.build(variants, **keys)
    save_matrices(project.build(variants, genomewide=True, **keys), tmp_path / "matrices")
    matrices = load_matrices(tmp_path / "matrices")
    assert (matrices.target.values.shape, len(matrices.unscreened)) == ((0, 1), 200)
    assert project.warnings.count("No variant is left for LEARNER") == 1


def test_a_ready_source_keeps_its_extra_columns_and_their_noise(project):
    values = pd.DataFrame(project.rng.normal(size=(30, 3)), [f"v{i}" for i in range(30)], list("abc"))
    covariance = pd.DataFrame([[1, 0.3], [0.3, 1]], list("ab"), list("ab"))
    for name, table in {"t.tsv": values[["a"]], "s.tsv": values, "cov.tsv": covariance}.items():
        project.write(name, table, index=True, index_label="variant")
    source = project.population("EUR", matrix="s.tsv", noise_cov="cov.tsv")
    matrices = project.build(target=project.population("EAS", matrix="t.tsv"), sources=[source])
    assert_allclose(matrices.sources[0].effects.beta, values)
    assert_allclose(matrices.sources[0].effects.noise_cov, [[1, 0.3, 0], [0.3, 1, 0], [0, 0, 1]])
    assert "no usable covariance for c" in project.warnings
