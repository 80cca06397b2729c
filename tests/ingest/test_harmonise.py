import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gwaslearner import InputError

ALL_PAIRS = ("AG", "CT", "AC", "GT", "AT", "CG")


def source(matrices):
    return matrices.sources[0].values["a"]


def test_swapped_and_strand_flipped_rows_keep_their_sign(project):
    rows = project.gwas(240)
    swapped, flipped = rows.index % 3 == 0, rows.index % 5 == 0
    project.pair(rows, project.flip(project.swap(rows, swapped), flipped))
    matrices = project.build(scale="beta")
    expected = project.labelled(rows)
    assert_allclose(source(matrices), expected.beta, rtol=1e-15)
    assert list(source(matrices).index) == list(expected.index)
    assert_allclose(matrices.sources[0].se["a"], expected.se, rtol=1e-15)
    assert matrices.file_qc[["swapped", "strand_flipped"]].to_numpy().tolist() == [[0, 0], [80, 48]]


@pytest.mark.parametrize("seed", range(3))
def test_matrices_ignore_the_order_of_rows_files_cohorts_and_alleles(project, seed):
    rng, base = np.random.default_rng(seed), project.gwas(150, ALL_PAIRS)
    files = {
        (cohort, phenotype): project.redraw(base).sample(frac=0.9, random_state=rng)
        for cohort in ("bbj", "ukb", "fg", "mvp")
        for phenotype in "ab"
    }
    results = []
    for order in (1, -1):
        for (cohort, phenotype), rows in files.items():
            changed = rows if order == 1 else project.swap(rows, rng.random(len(rows)) < 0.5)[::-1]
            project.write(f"{cohort}/{phenotype}.tsv", changed)
        target = {"name": "bbj", "files": {name: f"bbj/{name}.tsv" for name in "ab"[::order]}}
        sources = [project.population("EUR", *["ukb", "fg", "mvp"][::order])]
        screen = {"screen": {"p": 0.5}}
        results.append(project.build(screen, target=project.population("EAS", target), sources=sources, scale="maf"))
    project.assert_same(*results)
    assert len(results[0].variants) > 40


def test_one_target_file_on_the_other_strand_does_not_change_the_labels(project):
    rows = project.gwas()
    project.pair(rows, rows, "a")
    project.pair(project.flip(rows), rows, "b")
    values = project.build().target.values
    assert list(values.index) == list(project.labelled(rows).index)
    assert values["a"].equals(values["b"])


@pytest.mark.parametrize(
    ("flipped", "setting", "kept"),
    [(0, "infer", True), (1, "infer", False), (0.4, "infer", False), (1, "keep", True), (0, "drop", False)],
)
def test_palindromic_snps_follow_the_files_strand(project, flipped, setting, kept):
    rows = project.gwas(300, ALL_PAIRS)
    project.pair(rows, project.swap(project.flip(rows, project.rng.random(300) < flipped), rows.index % 4 == 0))
    matrices = project.build({"palindromic": setting})
    assert len(matrices.variants) == (300 if kept else 200)
    assert project.dropped(matrices)["A/T or C/G SNP, strand unsure"] == (0 if kept else 100)
    assert ("ukb/a.tsv, whose other SNPs" in project.warnings) == (setting == "infer" and not kept)
    if not kept:
        assert matrices.file_qc.dropped_palindromic.iloc[1] == 100
    if setting != "keep":
        assert source(matrices).equals(matrices.target.values["a"])


def test_a_cohort_on_the_other_strand_adds_no_palindromes_to_the_meta_analysis(project):
    rows = project.gwas(60, ALL_PAIRS)
    project.pair(rows, rows)
    project.write("fg/a.tsv", project.flip(rows))
    matrices = project.build(sources=[project.population("EUR", "ukb", "fg")])
    gain = np.where(rows.index % 6 < 4, np.sqrt(2), 1)
    assert_allclose(source(matrices), gain * rows.beta / rows.se)


def test_palindromes_alone_show_no_strand(project):
    rows = project.gwas(20, ("AT", "CG"))
    project.pair(rows, rows)
    with pytest.raises(InputError, match=r"strand unsure.*variants\.palindromic"):
        project.build()


def test_an_indel_matches_only_in_its_own_orientation(project):
    rows = project.gwas()
    target = project.add(rows, ("3", 50, "TG", "T", 0.1), ("3", 70, "A", "AC", 0.2), ("3", 90, "AC", "GT", 0.3))
    both = ("3", 50, "T", "TG", 0.7), ("3", 50, "TG", "T", 0.4)
    project.pair(target, project.add(rows, *both, ("3", 70, "AC", "A", 0.5), ("3", 90, "GT", "AC", 0.6)))
    assert source(project.build(scale="beta")).filter(regex="^3:").to_dict() == {
        "3:50:TG:T": 0.4,
        "3:90:AC:GT": -0.6,
    }


def test_indels_turn_with_a_file_that_writes_every_pair_backwards(project):
    rows = project.add(project.gwas(), ("3", 50, "TG", "T", 0.1), ("3", 50, "T", "TG", 0.2), ("3", 9, "A", "AC", 0.3))
    project.pair(rows, project.swap(rows))
    matrices = project.build(scale="beta")
    assert source(matrices).tail(3).to_dict() == {"3:9:A:AC": 0.3, "3:50:T:TG": 0.2, "3:50:TG:T": 0.1}
    assert "indels were turned" in matrices.file_qc.notes[1]


def test_repeats_collapse_conflicts_go_and_neighbours_at_one_position_stay(project):
    site = [
        ("3", 5, "A", allele, beta) for allele, beta in {"C": 0.1, "G": 0.2, "T": 0.3, "AT": 0.4, "AG": 0.5}.items()
    ]
    rows = project.add(project.gwas(), *site)
    repeats = pd.concat([rows[:2], project.swap(rows[2:3]), project.flip(rows[3:4])])
    conflicts = pd.concat([rows[10:11].assign(beta=9.0), rows[11:12].assign(se=9.0), rows[10:11]])
    project.pair(rows, pd.concat([repeats, rows, conflicts]))
    matrices = project.build(scale="beta")
    expected = project.labelled(rows.drop([10, 11])).beta
    assert source(matrices).to_dict() == pytest.approx(expected.to_dict())
    qc = matrices.file_qc.iloc[1]
    assert (qc.dropped_exact_duplicate, qc.dropped_conflicting_duplicate, qc.rows_used) == (4, 5, 203)


def test_impossible_rows_are_dropped_and_counted(project):
    rows = project.add(project.gwas(), ("1", 300_000_000, "A", "G", 0.1), ("1", 5, "A", "G", 1e200))
    project.pair(rows, rows)
    qc = project.build().file_qc.iloc[0]
    assert (qc.rows_used, qc.dropped_position_too_large, qc.dropped_z_too_large) == (200, 1, 1)


def test_a_file_of_two_traits_is_refused(project):
    rows = project.gwas()
    project.pair(rows, pd.concat([rows, project.redraw(rows)]))
    with pytest.raises(InputError, match=r"ukb/a\.tsv: .*conflicting duplicate.*`exclude`"):
        project.build()


def test_chromosomes_have_one_spelling_and_x_comes_on_request(project):
    rows = project.gwas(90, chroms=("1", "10", "X"))
    spelled = rows.assign(chrom=rows.chrom.map({"1": "01", "10": "chr10", "X": "23"}))
    project.pair(rows, spelled.assign(effect_allele=rows.effect_allele.str.lower()))
    assert project.build().variants.chrom.unique().tolist() == ["1", "10"]
    assert list(project.build({"chromosome_x": True}).variants.index) == list(project.labelled(rows).index)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rows: rows.assign(pos=rows.pos + 12_345), "another genome build"),
        (lambda rows: rows.assign(pos=rows.pos - 1), "0-based"),
        (lambda rows: rows.assign(chrom="7"), "different chromosomes"),
        (lambda rows: rows.assign(other_allele="A", effect_allele="T"), "alleles do not"),
    ],
)
def test_poor_overlap_names_the_one_bad_file_and_the_cause(project, change, cause):
    rows = project.gwas()
    project.pair(rows, rows, "a")
    project.pair(rows, change(rows), "b")
    with pytest.raises(InputError, match=rf"^\S*ukb/b\.tsv: poor overlap.*{cause}"):
        project.build()


def test_a_small_file_within_a_large_one_is_good_overlap(project):
    rows = project.gwas(1000)
    project.pair(rows, rows[::50])
    assert len(project.build().variants) == 20


@pytest.mark.parametrize("strong", [4, 60])
def test_opposite_signs_name_the_cohort_at_fault(project, strong):
    rows = project.gwas()
    rows.loc[: strong - 1, "beta"] = rows.se * np.resize([6, -7], len(rows))
    for phenotype in "ab":
        project.pair(rows, rows, phenotype)
    project.write("fg/a.tsv", rows)
    project.write("fg/b.tsv", rows.assign(beta=-rows.beta, se=rows.se * 1.2))
    project.build(sources=[project.population("EUR", "ukb", "fg")])
    alarms = [line for line in project.warnings.splitlines() if "OPPOSITE SIGNS" in line]
    assert len(alarms) == 2
    assert all("for b:" in alarm and "fg/b.tsv" in alarm for alarm in alarms)
    assert "bbj/b.tsv" in alarms[0]


def test_a_dozen_opposite_signs_that_pass_the_screen_are_enough(project):
    rows = project.gwas(12)
    project.pair(rows.assign(beta=3.5 * rows.se), rows.assign(beta=-3.5 * rows.se))
    project.build()
    assert "OPPOSITE SIGNS for a: 12 of the 12" in project.warnings
