import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gwaslearner import InputError
from gwaslearner.cache import entry, key_order

ALL_PAIRS = ("AG", "CT", "AC", "GT", "AT", "CG")


def maf_of(calls):
    frequency = np.nanmean(np.where(calls < 0, np.nan, calls), axis=1) / 2
    return np.minimum(frequency, 1 - frequency)


@pytest.fixture
def study(project):
    """Variants, their genotypes, and files whose frequencies are the panel's."""
    calls = project.genotypes(240, missing=0.02)
    rows = project.gwas(240, ALL_PAIRS).assign(eaf=(calls.clip(0).mean(axis=1) / 2).round(4))
    project.pair(rows, rows)
    return rows, calls


@pytest.mark.parametrize("kind", ["bed", "pgen"])
def test_each_population_gets_its_own_maf_and_scale(project, study, kind):
    rows, calls = study
    turned = rows.index % 3 == 0
    stored = np.where(turned[:, None] & (calls >= 0), 2 - calls, calls).astype(np.int8)
    for chrom, part in project.swap(rows, turned).groupby("chrom"):
        project.panel(part.assign(chrom=f"chr{chrom}"), stored[part.index], f"p[1]/chr{chrom}", kind)
    project.write("eas.ids", "#IID\n" + "".join(f"s{number}\n" for number in range(50)))
    project.write("eur.ids", "FID,IID\r\n" + "".join(f'0,"s{number}"\r\n' for number in range(50, 123)))
    matrices = project.build(
        {"min_maf": 0.05},
        reference={"genotypes": "p[1]/chr{chrom}"},
        target=project.population("EAS", "bbj", samples="eas.ids"),
        sources=[project.population("EUR", "ukb", samples="eur.ids")],
        scale="maf",
    )
    mafs = np.array([maf_of(calls[:, :50]), maf_of(calls[:, 50:])])
    kept = (mafs >= 0.05 - 1e-12).all(axis=0)
    assert_allclose(matrices.variants[["maf_0", "maf_1"]].T, mafs[:, kept])
    assert_allclose(matrices.sources[0].values["a"], (rows.beta * np.sqrt(mafs[1] * (1 - mafs[1])))[kept])
    assert (matrices.file_qc.frequency_agreement > 0.98).all()
    assert "eur.ids: 3 of its samples are not in" in project.warnings
    assert "eas.ids" not in project.warnings


def test_mafs_match_plink_with_chromosome_x_and_non_founders(project, plink):
    rows, calls = project.gwas(80, chroms=("1", "X")), project.genotypes(80, missing=0.05)
    project.pair(rows, rows)
    people = np.arange(120)
    reference = project.panel(rows, calls, sexes=people % 3, parents=np.where(people % 7 == 3, "s0", "0"))
    expected = pd.read_csv(plink("--bfile", reference["genotypes"], "--freq")("frq"), sep=r"\s+")
    assert_allclose(project.build({"chromosome_x": True}, reference=reference).variants.maf_0, expected.MAF, 6e-4)


def test_multiallelic_sites_in_a_compressed_pvar(project, plink):
    calls = {100: ("G,T", "0/1 0/2 2/2 0/0 0/0"), 200: ("C", "0/1 1/1 0/0 0/0 ./.")}
    lines = [f"1 {pos} . A {alt} . . . GT {genotypes}" for pos, (alt, genotypes) in calls.items()]
    header = "##fileformat=VCFv4.2\n#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b c d e\n"
    vcf = project.write("panel.vcf", (header + "\n".join(lines) + "\n").replace(" ", "\t"))
    plink("--vcf", vcf, "--make-pgen", "vzs", program="plink2")
    rows = project.add(
        project.gwas(0),
        *(("1", *variant, 0.1) for variant in [(100, "A", "G"), (100, "A", "T"), (200, "A", "C")]),
    )
    project.pair(rows, rows)
    variants = project.build(reference={"genotypes": "plink"}).variants
    assert variants.maf_0.to_dict() == {"1:100:A:G": 0.1, "1:100:A:T": 0.3, "1:200:A:C": 0.375}


def test_absent_variants_are_counted_apart_from_pruned_ones(project, study, plink):
    rows, calls = study
    held = rows.drop(range(0, 240, 8))
    bfile = project.panel(held, calls[held.index], "named")["genotypes"]
    ids = np.where(held.index % 3, ".", "same")
    reference = project.panel(held.assign(rsid=ids), calls[held.index])
    project.write("ld.ids", "".join(f"0 s{number}\n" for number in range(70)))
    matrices = project.build({"min_maf": 0.05, "prune": {"r2": 0.3, "samples": "ld.ids"}}, reference=reference)

    common = project.write("common", "\n".join(held.rsid[maf_of(calls[held.index]) >= 0.05]))
    arguments = "--extract", common, "--keep", project.folder / "ld.ids", "--indep-pairwise", 50, 5, 0.3
    assert list(matrices.variants.rsid) == plink("--bfile", bfile, *arguments)("prune.in").read_text().split()
    assert project.dropped(matrices)["absent from the panel"] == 30
    assert "." not in matrices.candidates


def test_pruning_the_candidates_with_plink_equals_built_in_pruning(project, study, plink):
    rows, calls = study
    reference = project.panel(rows.assign(rsid="snp" + rows.pos.astype(str)), calls)
    screen = {"screen": {"p": 0.5}}
    built_in = project.build(screen | {"prune": {}}, reference=reference)
    candidates = project.write("candidates.txt", "\n".join(built_in.candidates))
    output = plink("--bfile", reference["genotypes"], "--extract", candidates, "--indep-pairwise", 50, 5, 0.1)
    project.assert_same(
        built_in, project.build(screen | {"prune": {"list": str(output("prune.in"))}}, reference=reference)
    )


def test_an_indel_is_found_either_way_round_unless_both_exist(project):
    indels = ("3", 5, "TG", "T", 0.1), ("3", 9, "A", "AC", 0.1), ("3", 9, "AC", "A", 0.1)
    rows = project.add(project.gwas(20), *indels)
    project.pair(rows, rows)
    reference = project.panel(project.swap(rows, [20])[:22], project.genotypes(22))
    assert list(project.build(reference=reference).variants.index[20:]) == ["3:5:TG:T", "3:9:A:AC"]


def test_the_panel_decides_the_strand(project, study):
    rows, calls = study
    project.pair(project.flip(rows), project.flip(rows))
    values = project.build(reference=project.panel(rows, calls)).target.values["a"]
    assert values.to_dict() == pytest.approx(project.labelled(rows[rows.index % 6 < 4]).z.to_dict())


def test_mislabelled_allele_columns_show_in_the_frequencies(project, study):
    rows, calls = study
    project.pair(rows, rows.rename(columns={"other_allele": "effect_allele", "effect_allele": "other_allele"}))
    project.build(reference=project.panel(rows, calls))
    assert f"frequencies in {project.folder}/ukb/a.tsv are far" in project.warnings


@pytest.mark.parametrize("lacking", [["chrom", "pos"], ["other_allele"], ["chrom", "pos", "other_allele"]])
def test_incomplete_files_are_completed_from_the_panel_or_refused(project, study, monkeypatch, lacking):
    for module in (entry, key_order):
        monkeypatch.setattr(module, "GROUP_ROWS", 50)
    rows, calls = study
    reference = project.panel(rows[1:], calls[1:])
    whole = project.build(reference=reference)
    project.write("ukb/a.tsv", project.swap(rows, rows.index % 4 == 0).drop(columns=lacking)[::-1])
    completed = project.build(reference=reference)
    project.assert_same(whole, completed)
    assert completed.file_qc.dropped_not_in_panel.tolist() == [0, 1]
    with pytest.raises(InputError, match=r"ukb/a\.tsv: has no (positions|other allele).*reference\.genotypes"):
        project.build()


def test_completion_never_guesses(project, study):
    rows, calls = study
    second_alt = rows[:1].assign(effect_allele="C")
    reference = project.panel(pd.concat([second_alt, rows]), np.vstack([calls[:1], calls]))
    # The first row now names only the allele that two variants share, and half the others are on the other
    # strand.
    project.write("ukb/a.tsv", project.flip(project.swap(rows, [0]), rows.index >= 120).drop(columns="other_allele"))
    matrices = project.build(reference=reference)
    expected = project.labelled(rows[(rows.index % 6 < 4) & (rows.index < 120)][1:]).z
    assert matrices.sources[0].values["a"].to_dict() == pytest.approx(expected.to_dict())
    assert matrices.file_qc.loc[1, ["dropped_ambiguous_in_panel", "dropped_alleles_unlike_panel"]].tolist() == [1, 80]


def test_chance_matches_do_not_complete_a_file_on_another_build(project, study):
    rows, calls = study
    project.write("ukb/a.tsv", rows.assign(pos=rows.pos + 7 * (rows.index > 9)).drop(columns="other_allele"))
    with pytest.raises(InputError, match=r"ukb/a\.tsv: poor overlap.*only 10 of its rows.*another genome build"):
        project.build(reference=project.panel(rows, calls))


def test_ldsc_files_give_z_but_cannot_be_rescaled_or_pooled(project, study):
    rows, calls = study
    ldsc = {
        "SNP": rows.rsid,
        "A1": rows.other_allele,
        "A2": rows.effect_allele,
        "Z": -rows.beta / rows.se,
        "N": 9,
    }
    project.write("ldsc/a.tsv", pd.DataFrame(ldsc))
    keys = {"reference": project.panel(rows, calls), "sources": [project.population("EUR", "ldsc")]}
    matrices = project.build({"screen": {"p": 0.3}}, **keys)
    assert_allclose(matrices.sources[0].values, matrices.target.values, rtol=1e-6)
    assert matrices.sources[0].se.isna().all(axis=None)
    assert "screened on p alone" in project.warnings
    with pytest.raises(InputError, match=r"ldsc/a\.tsv: .*Set `scale: z`"):
        project.build(**keys, scale="maf")
    with pytest.raises(InputError, match=r"ldsc/a\.tsv: .*cannot be meta-analysed"):
        project.build(**keys | {"sources": [project.population("EUR", "ldsc", "ukb")]})


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("panel.bed", lambda data: data[:-9], r"panel\.bed: is damaged"),
        (
            "panel.bim",
            lambda data: data.replace(b"\t0\t", b"\t0\tx"),
            r"panel\.bim: is not a PLINK variant file",
        ),
        ("panel.bim", lambda data: data.replace(b"\t0\t", b"\t0\t9"), "not on GRCh37"),
        ("panel.fam", None, r"panel\.fam: no such file"),
        ("eas.ids", lambda data: b"nobody\n", r"eas\.ids: none of its samples"),
    ],
)
def test_a_bad_panel_is_refused_with_the_cause(project, study, name, change, message):
    project.write("eas.ids", "s1\ns2\n")
    config = project.config(reference=project.panel(*study), target=project.population("EAS", "bbj", samples="eas.ids"))
    path = project.folder / name
    path.write_bytes(change(path.read_bytes())) if change else path.unlink()
    with pytest.raises(InputError, match=message):
        project.ingest(config)
