"""Empirical Bayes in a run from files."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gwaslearner as gl
from gwaslearner.analysis.associations import association_table
from gwaslearner.analysis.run_bayes import bayes_estimate, fit_run_bayes, run_prior

SCREEN = {"screen": {"p": 0.01, "require": "either"}}


@pytest.fixture
def study(project):
    """Write files in which `a` has 60 true effects, `b` has none, `c` is in the target alone and `d` in the source."""
    rows, truth = project.gwas(3000), np.zeros(3000)
    truth[::50] = 0.1 * project.rng.normal(size=60)
    for cohort, phenotypes in (("bbj", "abc"), ("ukb", "abd")):
        for name in phenotypes:
            table = project.redraw(rows)
            if cohort == "ukb":
                table[["beta", "se"]] /= 4
            table["beta"] = (table["beta"] + truth * (name != "b")).round(6)
            project.write(f"{cohort}/{name}.tsv", table[:2900] if (cohort, name) == ("bbj", "b") else table)
    return project


def test_the_screen_brings_no_winners_curse_and_unpaired_phenotypes_count(study):
    matrices = study.build(SCREEN)
    fit, z = fit_run_bayes(matrices, "z", 1), matrices.target.values
    assert [len(each.columns) for each in run_prior(matrices).populations] == [3, 3]
    assert list(fit.estimate) == ["a", "b"]
    lucky = z["b"].abs() > 2.58
    assert lucky.sum() > 15
    assert fit.lfsr["b"].min() > 0.05
    assert fit.estimate["b"][lucky].abs().mean() < 0.1
    screened = gl.empirical_bayes(target=z, source=matrices.sources[0].values, noise_cov=np.eye(2))
    assert screened.estimate["b"][lucky].abs().mean() > 1

    table = association_table(fit, matrices.target, matrices.sources[0], 0.05)
    assert set(table["phenotype"]) == {"a"}
    assert len(table) == ((fit.lfsr <= 0.05) & (z.abs() < 1.645)).to_numpy().sum()


def test_the_scale_changes_the_units_and_nothing_else(study):
    on_z, on_beta = (study.build(SCREEN, scale=scale) for scale in ("z", "beta"))
    z, beta = fit_run_bayes(on_z, "z", 1), fit_run_bayes(on_beta, "beta", 1)
    assert_allclose(z.lfsr, beta.lfsr)
    assert_allclose(z.estimate["a"] * on_z.target.se["a"], beta.estimate["a"])
    assert np.isfinite(z.estimate).all(axis=None)

    effects = [population.effects for population in (on_z.target, *on_z.sources)]
    again = z.predict(target=effects[0].beta, source=effects[1].beta, target_se=effects[0].se, source_se=effects[1].se)
    assert_allclose(again.estimate[["a", "b"]], beta.estimate)
    from_z = z.predict(target=on_z.target.values, source=on_z.sources[0].values)
    assert np.corrcoef(from_z.estimate["a"], z.estimate["a"])[0, 1] > 0.95


def test_held_out_cells_reach_neither_the_prior_nor_the_posterior(study):
    matrices = study.build(SCREEN)
    target = matrices.target.values.to_numpy(copy=True)
    target[:, 0] = np.nan
    assert not bayes_estimate(matrices, "z", target, with_sources=False)[:, 0].any()
    assert np.abs(bayes_estimate(matrices, "z", target)[:, 0]).max() < 5
    assert np.abs(bayes_estimate(matrices, "z", matrices.target.values.to_numpy())[:, 0]).max() > 10
