import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.stats.meta_analysis import combine_effects

from gwaslearner.ingest.meta_analysis import meta_analyse


def test_pooling_matches_statsmodels():
    rng = np.random.default_rng(0)
    beta, se = rng.normal(size=(4, 50)), rng.uniform(0.3, 2, (4, 50))
    beta[0, ::2] = se[0, ::2] = beta[3, ::3] = se[3, ::3] = np.nan
    for cell, pooled in enumerate(zip(*meta_analyse(beta, se), strict=True)):
        present = ~np.isnan(beta[:, cell])
        with np.errstate(invalid="ignore"):
            fit = combine_effects(beta[present, cell], se[present, cell] ** 2, method_re="dl")
        assert_allclose(pooled, [fit.mean_effect_fe, fit.sd_eff_w_fe, fit.q, max(fit.i2, 0)], atol=1e-12)


def test_a_lone_cohort_passes_through_to_the_last_bit():
    beta = np.array([[0.1234567890123457, np.nan, np.nan], [np.nan, -1e-200, np.nan]])
    se = np.array([[0.0987654321, np.nan, np.nan], [np.nan, 1e-201, np.nan]])
    pooled = meta_analyse(beta, se)
    assert_array_equal(pooled.beta, [beta[0, 0], beta[1, 1], np.nan])
    assert_array_equal(pooled.se, [se[0, 0], se[1, 1], np.nan])
    assert np.isnan([pooled.cochran_q, pooled.i2]).all()


def test_a_population_keeps_its_heterogeneity(project):
    rows = project.gwas().assign(se=0.1)
    project.pair(rows, rows.assign(beta=0.1), "a")
    project.pair(rows, rows.assign(beta=0.7), "b")
    project.write("fg/a.tsv", project.swap(rows.assign(beta=0.5)))
    source = project.build(sources=[project.population("EUR", "ukb", "fg")], scale="beta").sources[0]
    tables = source.values, source.se, source.cochran_q, source.i2
    assert_allclose([table.iloc[0] for table in tables], [[0.3, 0.7], [0.005**0.5, 0.1], [8, np.nan], [7 / 8, np.nan]])


def test_pooling_linear_betas_with_log_odds_warns(project):
    rows = project.gwas()
    bolt = ["CHR", "BP", "SNP", "ALLELE0", "ALLELE1", "A1FREQ", "BETA", "SE"]
    project.pair(rows, rows.set_axis(bolt, axis=1).assign(GENPOS=0, INFO=1, P_BOLT_LMM_INF="NA"))
    project.build()
    assert "Linear-model" not in project.warnings
    project.write("fg/a.tsv", rows.assign(odds_ratio=np.exp(rows.beta)).drop(columns="beta"))
    project.build(sources=[project.population("EUR", "ukb", "fg")])
    assert f"Linear-model betas ({project.folder}/ukb/a.tsv)" in project.warnings
