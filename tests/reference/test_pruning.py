import numpy as np
import pytest

from gwaslearner import InputError, ld_prune

SETTINGS = [(50, 5, 0.1), (10, 1, 0.5), (5, 5, 0.3), (200, 50, 0.8)]


def plink_keeps(plink, prefix, *settings):
    return plink("--bfile", prefix, "--indep-pairwise", *settings)("prune.in").read_text().split()


@pytest.mark.parametrize(("window", "step", "r2"), SETTINGS)
@pytest.mark.parametrize(
    ("panel", "count"), [("1kg-eur-chr22/1000G_eur_chr22", 1309), ("1kg-hgdp-chr22-dense/ref.chr22", 151)]
)
def test_real_panels_match_plink(reference_data, plink, panel, count, window, step, r2):
    prefix = reference_data / "data" / panel
    kept = ld_prune(prefix, window=window, step=step, r2=r2)
    assert kept == plink_keeps(plink, prefix, window, step, r2)
    assert len(kept) == count or window != 50


@pytest.mark.parametrize(("window", "step", "r2"), SETTINGS)
@pytest.mark.parametrize(("samples", "missing"), [(121, 0), (60, 0.1), (14, 0.3)])
def test_awkward_panels_match_plink(project, plink, samples, missing, window, step, r2):
    """Monomorphic, all-heterozygous, uncalled and identical variants, non-founders, X, and a lone variant."""
    rows = project.gwas(700, chroms=("1", "2", "X"))
    rows.loc[467, "chrom"] = "3"
    calls = project.genotypes(700, samples, missing)
    calls[5::37], calls[7::91], calls[9::101], calls[11::83] = 0, 2, 1, -9
    calls[21::20] = calls[20:-1:20][: len(calls[21::20])]
    people = np.arange(samples)
    keys = {"sexes": people % 2 + 1, "parents": np.where(people % 7 == 3, "s0", "0")}
    bed = project.panel(rows, calls, **keys)["genotypes"]
    expected = plink_keeps(plink, bed, window, step, r2)
    assert ld_prune(bed, window=window, step=step, r2=r2) == expected
    for chrom, part in rows.groupby("chrom"):
        project.panel(part, calls[part.index], f"chr{chrom}", "pgen", **keys)
    assert ld_prune(project.folder / "chr{chrom}", window=window, step=step, r2=r2) == expected


def test_of_two_linked_variants_the_rarer_goes_and_the_later_on_a_tie(project):
    common, other = [0, 0, 1, 1, 2, 2, 0, 1], [0, 2, 0, 2, 0, 2, 1, 1]
    calls = np.array([[0, 0, 1, 1, 2, 2, 0, 0], common, other, other, [0] * 8], np.int8)
    prefix = project.panel(project.gwas(5, chroms=("1",)), calls)["genotypes"]
    assert ld_prune(prefix, r2=0.5) == ["rs2", "rs3"]


@pytest.mark.parametrize("settings", [{"window": 1}, {"step": 0}, {"step": 51}, {"r2": 1.5}, {"window": 2.5}])
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError, match="Cannot prune with"):
        ld_prune("panel", **settings)
