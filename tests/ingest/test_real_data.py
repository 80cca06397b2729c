import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gwaslearner import InputError
from gwaslearner.config import load_config


def z_by_rsid(paths, variants):
    """Meta-analyse the files with nothing but a join on rsID and a look at the effect allele."""
    rows = pd.concat(pd.read_csv(path, sep="\t").drop_duplicates("rsid") for path in paths if path.exists())
    rows = rows[rows.proxy.ne(True)] if "proxy" in rows else rows
    rows = rows.merge(variants, on="rsid")
    alleles = rows["Other.Allele"] + ":" + rows["Effect.Allele"]
    same, swapped = rows.other_allele + ":" + rows.effect_allele, rows.effect_allele + ":" + rows.other_allele
    rows = rows.assign(sign=1 * (alleles == same) - (alleles == swapped), weight=rows.se**-2).query("sign != 0")
    sums = rows.eval("score = sign * lnor * weight").groupby("rsid")[["score", "weight"]].sum()
    return (sums.score / np.sqrt(sums.weight)).reindex(variants.rsid)


def test_three_biobanks_agree_with_a_join_on_rsid(project, reference_data):
    folder = reference_data / "data/cancer-bbj-ukb-finngen"
    matrices = project.ingest(load_config(folder / "run.yaml"))
    target, source = matrices.target, matrices.sources[0]
    assert target.values.shape == (pytest.approx(320, abs=5), 10)
    for population, cohorts in ((target, ["bbj"]), (source, ["ukb", "finngen"])):
        for cancer, cells in population.values.items():
            expected = z_by_rsid([folder / cohort / f"{cancer}.tsv" for cohort in cohorts], matrices.variants)
            assert_allclose(cells, expected, rtol=1e-6, atol=1e-6)  # The cache keeps seven digits.
    cell = "11:61569830:C:T", "colorectal"
    assert_allclose([target.values.loc[cell], source.values.loc[cell]], [-4.78, -1.48], atol=0.005)
    assert target.noise_cov is None
    assert "falls back to entry-wise" in project.warnings
    assert "OPPOSITE" not in project.warnings


def test_finngen_left_on_grch38_is_caught(project, reference_data):
    overrides = ["sources.0.cohorts.1.build=GRCh37", "sources.0.cohorts.1.chain=null"]
    config = load_config(reference_data / "data/cancer-bbj-ukb-finngen/run.yaml", overrides)
    with pytest.raises(InputError, match=r"^\S*finngen/blood\.tsv.* and 4 more: poor overlap.*another genome build"):
        project.ingest(config)


def test_panel_mafs_equal_plinks(project, reference_data, plink):
    folder = reference_data / "data/1kg-hgdp-chr22-dense"
    config = load_config(folder / "ingest.yaml")
    unpruned = config.model_copy(update={"variants": config.variants.model_copy(update={"prune": False})})
    variants = project.ingest(unpruned).variants
    assert len(variants) > 800
    for number, name in enumerate(["eas.ids", "eur.ids"]):
        keep = project.write(name, "".join(f"{iid} {iid}\n" for iid in (folder / name).read_text().split()))
        output = plink("--bfile", folder / "ref.chr22", "--keep", keep, "--freq", "counts")
        counts = pd.read_csv(output("frq.counts"), sep=r"\s+", index_col="SNP").loc[variants.rsid, ["C1", "C2"]]
        assert_allclose(variants[f"maf_{number}"], counts.min(axis=1) / counts.sum(axis=1), rtol=1e-14)


def test_ready_z_scores_come_through_whole(project, reference_data):
    folder = reference_data / "data/egg-eas-eur"
    matrices = project.ingest(load_config(folder / "run.yaml"))
    assert_allclose(matrices.sources[0].values, pd.read_csv(folder / "eur_shared.z.tsv", sep="\t", index_col=0))
    assert matrices.target.noise_cov.shape == (20, 20)
    assert project.warnings == ""
