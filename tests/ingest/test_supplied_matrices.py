import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from gwaslearner import InputError
from gwaslearner.ingest.matrices import load_matrices, save_matrices


@pytest.fixture
def matrix(project):
    labels = pd.Index([f"rs{number}" for number in project.rng.permutation(30)], name="variant")
    return pd.DataFrame(project.rng.normal(size=(30, 4)).round(6), labels, list("dbca"))


def build(project, target, source, noise_cov=None, variants=(), **keys):
    project.write("y0.tsv", target, index=True)
    project.write("y1.tsv", source, index=True)
    given = {} if noise_cov is None else {"noise_cov": str(project.write("cov.tsv", noise_cov, index=True))}
    populations = (
        project.population("EAS", matrix="y0.tsv", **given),
        project.population("EUR", matrix="y1.tsv"),
    )
    return project.build(variants, defaults={}, target=populations[0], sources=[populations[1]], **keys)


def test_matrices_are_aligned_by_label_in_the_targets_order(project, matrix):
    source = (2 * matrix).iloc[:2:-1, ::-1].drop(columns="c").assign(e=1.0)
    source.loc["rs99"] = 1.0
    matrices = build(project, matrix, source)
    expected = matrix[3:].drop(columns="c")
    assert_frame_equal(matrices.target.values, expected)
    assert_frame_equal(matrices.sources[0].values, 2 * expected)
    assert matrices.funnel.remaining.tolist()[:2] == [31, 27]
    assert not project.cache.exists()


def test_only_the_filters_written_in_the_config_apply(project, matrix):
    matrix = matrix.set_axis([f"6:{millions}000000:A:G" for millions in range(1, 31)])
    holed = matrix.copy()
    holed.iloc[0, 0] = holed.iloc[1] = np.nan
    assert len(build(project, matrix, holed).variants) == 29
    filters = {"max_missing": 0.1, "exclude_mhc": True, "min_maf": 0.1}
    assert list(build(project, matrix, holed, variants=filters).variants.pos // 10**6) == list(range(3, 25))
    assert "had no effect: min_maf" in project.warnings


def test_labels_with_swapped_alleles_change_sign_openly(project, matrix):
    target = matrix.set_axis([f"1:{pos}:A:G" for pos in range(1, 31)])
    source = pd.concat([target[:20], -target[20:].rename(lambda label: label.replace("A:G", "G:A"))])
    matrices = build(project, target, source)
    assert_frame_equal(matrices.sources[0].values, matrices.target.values)
    assert "y1.tsv: 10 labels have their alleles the other way round" in project.warnings


def test_labels_match_however_they_are_spelled(project):
    target = pd.DataFrame({"a": 1.0}, ["1:1:A:G", "1:2:C:T", "1:3", "1:4:TG:T", "1:5:A:C", "1:5:C:A", "X:6:A:G"])
    spelled = {"chr1_1_a_g": 1, "01:2:T:C": -2, "chr1:3": 3, "chr1:4:T:TG": 4, "chr1:5:C:A": 5, "23:6:A:G": 6}
    matrices = build(project, target, pd.DataFrame({"a": spelled}))
    assert matrices.sources[0].values.a.to_dict() == {"1:1:A:G": 1, "1:2:C:T": 2, "1:3": 3, "1:5:C:A": 5, "X:6:A:G": 6}
    assert "y1.tsv: 1 labels have their alleles the other way round" in project.warnings


def test_rsids_against_positions_stop(project, matrix):
    with pytest.raises(InputError, match=r"y1\.tsv: poor overlap.*rsIDs and the other chr:pos"):
        build(project, matrix, matrix.set_axis([f"1:{pos}" for pos in range(30)]))


def test_a_reversed_column_warns_and_an_empty_one_is_left_out(project, matrix):
    build(project, 9 * matrix, 9 * matrix.assign(b=-matrix.b))
    assert project.warnings.count("OPPOSITE SIGNS") == project.warnings.count("SIGNS for b") == 1
    matrices = build(project, matrix, matrix.assign(b=np.nan))
    assert list(matrices.target.values) == list(matrices.phenotypes.index) == list(matrix.columns.drop("b"))
    assert "y1.tsv: has no value for b" in project.warnings
    with pytest.raises(InputError, match="No phenotype is in every population"):
        build(project, matrix, matrix * np.nan)


def test_a_column_whose_only_values_are_at_dropped_variants_is_left_out(project, matrix):
    matrices = build(project, matrix[1:], matrix.assign(a=matrix.a[:1]))
    assert "a" not in matrices.sources[0].values
    assert list(matrices.target.values) == list(matrices.phenotypes.index)
    assert "EUR has no value for a at any of the 29 variants" in project.warnings


def test_names_that_r_changed_are_restored(project, matrix):
    names = ["Type 2 (adult)", "250.2", "NA"]
    target = matrix.iloc[:, :3].set_axis(names, axis=1)
    matrices = build(project, target.set_axis(["Type.2..adult.", "X250.2", "NA."], axis=1), 2 * target)
    assert list(matrices.target.values) == names
    assert matrices.sources[0].values.to_numpy() == pytest.approx(2 * matrices.target.values.to_numpy())
    # Where one matrix has both spellings, they are two phenotypes.
    matrices = build(project, target.set_axis(["a b", "a.b", "c"], axis=1), target.set_axis(["a.b", "c", "d"], axis=1))
    assert list(matrices.target.values) == ["a.b", "c"]


def test_noise_cov_is_aligned_by_label(project, matrix):
    covariance = matrix.assign(extra=np.arange(30)).cov()
    matrices = build(project, matrix, matrix, covariance.iloc[::-1])
    assert_frame_equal(matrices.target.noise_cov, matrix.cov())
    assert matrices.target.noise_cov_origin == "given in cov.tsv"
    assert matrices.sources[0].noise_cov is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda cov: cov.drop("b"), "lacks a row or a column for b"),
        (lambda cov: cov.assign(a=cov.a + 0.1), "is not symmetric at row d, column a"),
        (lambda cov: cov.assign(a=np.nan), "has no value"),
        (lambda cov: -cov, "has a variance that is not positive"),
        (lambda cov: cov * 0 + 1, "is not positive definite"),
    ],
)
def test_a_bad_noise_cov_is_refused(project, matrix, change, message):
    with pytest.raises(InputError, match=rf"cov\.tsv: {message}"):
        build(project, matrix, matrix, change(matrix.cov()))


def test_the_external_matrix_may_lack_rows_and_columns(project, matrix):
    part = matrix.iloc[20:5:-1, 1:]
    project.write("external.tsv", part.assign(other=1), index=True)
    matrices = build(project, matrix, matrix, model={"external": "external.tsv"})
    assert_frame_equal(matrices.external, part.reindex_like(matrix))
    project.write("external.tsv", part.add_prefix("x"), index=True)
    with pytest.raises(InputError, match=r"external\.tsv: has no cell in common"):
        build(project, matrix, matrix, model={"external": "external.tsv"})


def test_a_ready_matrix_is_harmonised_with_cohorts(project):
    rows = project.gwas()
    project.write("bbj/a.tsv", rows)
    ready = project.labelled(project.swap(rows, rows.index % 2 == 0)[10:]).beta.to_frame("a")
    project.write("y1.tsv", ready[::-1], index=True)
    keys = {"sources": [project.population("EUR", matrix="y1.tsv")], "scale": "beta"}
    matrices = project.build({"screen": {"p": 0.3}}, **keys)
    assert len(matrices.variants) == (abs(rows.beta / rows.se)[10:] > 1.0364334).sum()
    assert_allclose(matrices.sources[0].values, matrices.target.values)
    assert matrices.sources[0].se is None
    project.write("y1.tsv", ready.set_axis(rows.rsid[10:]), index=True)
    with pytest.raises(InputError, match=r"y1\.tsv: the label 'rs11'.*chrom:pos:other:effect"):
        project.build(**keys)


def test_saved_matrices_load_unchanged(project):
    rows = project.gwas()
    project.pair(rows, rows, "a")
    project.pair(rows[1:], rows, "b")
    project.write("fg/a.tsv", project.redraw(rows))
    project.write("cov.tsv", "x\ta\tb\na\t1\t0.2\nb\t0.2\t1\n")
    sources = [project.population("EUR", "ukb", "fg", noise_cov="cov.tsv"), project.population("AFR", "ukb")]
    matrices, folder = project.build(sources=sources), project.folder / "out"
    save_matrices(matrices, folder)
    loaded = load_matrices(folder)
    for one, other in zip(
        *([m, m.target, *m.sources, m.target.own, m.sources[0].own] for m in (matrices, loaded)), strict=True
    ):
        for name, value in vars(one).items():
            if isinstance(value, pd.DataFrame):
                assert_frame_equal(value, getattr(other, name), check_exact=True)
            elif name not in ("target", "sources", "own", "harmonised"):
                assert np.array_equal(value, getattr(other, name))
    table = pq.read_table(folder / "Y0.parquet")
    assert (table.column_names, table["b"].null_count) == (["variant", "a", "b"], 1)
    (folder / "Y2.parquet").write_bytes(b"")
    with pytest.raises(InputError, match="cannot load the matrices"):
        load_matrices(folder)


def test_positions_are_not_taken_for_a_phenotype_but_blood_pressure_is_one(project, matrix):
    assert "BP" in build(project, *[matrix.rename(columns={"a": "BP"})] * 2).phenotypes.index
    with pytest.raises(InputError, match=r"y0.tsv: BP would be taken for a phenotype"):
        build(project, *[matrix.assign(BP=1000 * np.arange(1, 31))] * 2)


@pytest.mark.parametrize("rows", [30, 25])
def test_row_numbers_pair_only_matrices_of_one_length_in_silence(project, matrix, rows):
    numbered = matrix.reset_index(drop=True)
    build(project, numbered, numbered[:rows])
    assert ("paired by position" in project.warnings) == (rows < 30)
