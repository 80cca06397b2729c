import pytest
from pandas.testing import assert_series_equal

from gwaslearner import InputError
from gwaslearner.ingest.new_trait import read_aligned


@pytest.fixture
def rows(project):
    rows = project.add(project.gwas(120, ("AG", "CT", "AC", "GT", "AT", "CG")), ("3", 5, "TG", "T", 0.2))
    project.pair(rows, rows)
    return rows


def align(project, rows, variants, **keys):
    cohort = project.config().target.cohorts[0]
    return read_aligned(cohort, project.write("new.tsv", rows), variants, **{"build": "GRCh37", "scale": "z"} | keys)


@pytest.mark.parametrize("scale", ["z", "maf", "beta"])
def test_a_new_file_gets_the_column_that_ingest_would_give(project, rows, scale):
    matrices = project.build(scale=scale)
    aligned = align(project, project.swap(rows, rows.index % 2 == 1)[:4:-1], matrices.variants, scale=scale)
    expected = matrices.target.values["a"].where(rows.index > 4)
    assert_series_equal(aligned.values, expected, check_names=False)
    assert aligned.counts == {
        "matched": 116,
        "rows_read": 116,
        "rows_used": 116,
        "swapped": 58,
        "strand_flipped": 0,
    }


def test_the_other_strand_costs_only_palindromes_and_indels(project, rows):
    matrices = project.build()
    aligned = align(project, project.flip(rows), matrices.variants)
    expected = matrices.target.values["a"].where((rows.index % 6 < 4) & (rows.index < 120))
    assert_series_equal(aligned.values, expected, check_names=False)
    assert aligned.counts["dropped_palindromic"] == 40


def test_rsids_are_placed_by_a_panel(project, rows):
    project.panel(rows, project.genotypes(len(rows)))
    unplaced = rows[:120].drop(columns=["chrom", "pos"])
    assert (
        align(project, unplaced, project.build().variants, reference=project.folder / "panel").counts["matched"] == 120
    )


def test_another_build_or_labels_without_alleles_are_refused(project, rows):
    variants = project.build().variants
    with pytest.raises(InputError, match=r"new\.tsv: poor overlap.*another genome build"):
        align(project, rows.assign(pos=rows.pos + 7), variants)
    with pytest.raises(InputError, match="give no effect allele"):
        align(project, rows, variants[:120].set_index("rsid"))
