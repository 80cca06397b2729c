"""REF and ALT name an indel, and a SNP's neighbours show its strand."""

import numpy as np
import pandas as pd
import pytest

from gwaslearner import InputError

ALL_PAIRS = ("AG", "CT", "AT", "AC", "GT", "CG")


def with_indels(project):
    """Simulate variants as REF and ALT, with an insertion and its deletion at each of some places."""
    pairs = [("TG", "T"), ("T", "TG")]
    indels = [("3", 10 * place, *pair, project.rng.normal()) for place in range(1, 9) for pair in pairs]
    return project.add(project.gwas(), *indels)


NAMINGS = {
    "PLINK 2": lambda rows, true: (
        rows.rename(columns={"effect_allele": "A1", "eaf": "A1_FREQ"})
        .drop(columns="other_allele")
        .assign(REF=true.other_allele, ALT=true.effect_allele, OBS_CT=900)
    ),
    "ref and alt": lambda rows, true: rows.assign(ref=true.other_allele, alt=true.effect_allele),
    "ref_allele": lambda rows, true: rows.assign(
        ref_allele=np.where(rows.effect_allele == true.other_allele, "EA", "OA")
    ),
    "variant_id": lambda rows, true: rows.rename(columns={"chrom": "chromosome", "pos": "base_pair_location"}).assign(
        variant_id=true.chrom + "_" + true.pos.astype(str) + "_" + true.other_allele + "_" + true.effect_allele
    ),
}


@pytest.mark.parametrize("naming", NAMINGS)
@pytest.mark.parametrize("share", [0.4, 1])
def test_which_allele_was_tested_changes_nothing_where_ref_is_named(project, naming, share):
    rows = with_indels(project)
    project.pair(rows, rows)
    plain = project.build(scale="maf")
    tested = [project.swap(rows, project.rng.random(len(rows)) < share) for _ in range(2)]
    project.pair(rows, NAMINGS[naming](tested[0], rows))
    project.assert_same(plain, project.build(scale="maf"))
    project.pair(NAMINGS[naming](tested[1], rows), rows)
    project.assert_same(plain, project.build(scale="maf"))
    assert len(plain.variants) == len(rows)


def test_a_target_that_writes_every_pair_backwards_follows_a_source_that_names_ref(project):
    rows = with_indels(project)
    project.pair(project.swap(rows), NAMINGS["ref and alt"](rows, rows))
    matrices = project.build(scale="beta")
    expected = project.labelled(rows).beta.to_dict()
    assert matrices.target.values["a"].to_dict() == pytest.approx(expected, rel=1e-6)
    assert matrices.sources[0].values["a"].to_dict() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("flipped_in", ["ukb", "bbj", "fg", None])
@pytest.mark.parametrize("seed", range(2))
def test_a_short_stretch_on_the_other_strand_gives_no_wrong_sign(project, flipped_in, seed):
    rows, rng = project.gwas(900, ALL_PAIRS), np.random.default_rng(seed)
    first = 6 * rng.integers(1, 70) + 1
    stretch = (rows.index >= first) & (rows.index < first + 6)
    for cohort in ("bbj", "ukb", "fg"):
        table = project.flip(rows, stretch) if cohort == flipped_in else rows
        project.write(f"{cohort}/a.tsv", project.swap(table, rng.random(900) < 0.5))
    keys = {"reference": project.panel(rows, project.genotypes(900, 30))} if flipped_in == "bbj" else {}
    matrices = project.build(sources=[project.population("EUR", "ukb", "fg")], scale="beta", **keys)

    expected = project.labelled(rows).beta
    for population in (matrices.target, matrices.sources[0]):
        values = population.values["a"]
        assert values.tolist() == pytest.approx(expected[values.index].tolist(), rel=1e-6)
    assert project.dropped(matrices)["A/T or C/G SNP, strand unsure"] == (2 if flipped_in == "bbj" else 0)
    dropped = matrices.file_qc.set_index("cohort").get("dropped_palindromic", pd.Series())
    assert dropped[dropped > 0].to_dict() == ({flipped_in: 2} if flipped_in else {})
    assert ("neighbouring SNP is on the other strand" in project.warnings) == bool(flipped_in)


def test_one_long_allele_is_dropped_and_counted(project):
    rows = project.add(project.gwas(), ("3", 5, "A", "A" * 1000, 0.1), ("3", 9, "A" * 1001, "A", 0.1))
    project.pair(rows, rows)
    matrices = project.build()
    assert (len(matrices.variants), matrices.file_qc.dropped_allele_too_long.tolist()) == (201, [1, 1])


def test_a_file_with_no_positions_is_not_blamed_on_its_build(project):
    rows = project.gwas(400, chroms=("1",))
    reference = project.panel(rows, project.genotypes(400, 30))
    unplaced = rows.drop(columns=["chrom", "pos"])
    for source, cause in [
        (unplaced[200:], "have no positions, and took the panel's"),
        (unplaced.assign(other_allele="A", effect_allele="T"), "It has no positions"),
    ]:
        project.pair(rows[:200], source)
        with pytest.raises(InputError, match=cause) as caught:
            project.build(reference=reference)
        assert "build" not in str(caught.value)
