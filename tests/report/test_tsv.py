import csv
from dataclasses import fields

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from gwaslearner.report.tsv import write_ingest_tables, write_result_tables, write_tsv
from gwaslearner.results import Statistics


def read(path):
    exact = {"float_precision": "round_trip"} if pd.__version__.startswith("2.") else {}
    return pd.read_csv(path, sep="\t", keep_default_na=False, na_values="", **exact)


def cells(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file, delimiter="\t"))


def test_top_phenotypes_are_each_factors_highest_scores(results, view_of, tmp_path):
    write_result_tables(view_of(results, top=3), tmp_path, matrices=False)
    top = read(tmp_path / "tables/top_phenotypes.tsv")
    assert list(top) == ["method", "rotation", "factor", "position", "phenotype", "score"]
    assert len(top) == 5 * 2 * 2 * 3
    written = dict(iter(top.groupby(["method", "rotation", "factor"])))
    for key, scores in results.statistics.phenotype_scores.groupby(["method", "rotation", "factor"]):
        expected = sorted(zip(scores["score"], scores["phenotype"], strict=True), reverse=True)[:3]
        assert written[key]["position"].tolist() == [1, 2, 3]
        assert list(zip(written[key]["score"], written[key]["phenotype"].str.lstrip("'"), strict=True)) == expected
    assert not list(tmp_path.glob("tables/Y0*"))
    assert [path.suffix for path in tmp_path.glob("tables/variant_scores*")] == [".parquet"]


def test_every_statistic_has_its_table(report, results):
    for field in fields(Statistics):
        assert len(read(report / f"tables/{field.name}.tsv")) == len(getattr(results.statistics, field.name))
    names = read(report / "tables/factors.tsv").dropna(subset="name")
    assert names[["method", "rotation", "factor", "name"]].to_numpy().tolist() == [
        ["learner", "none", 1, "R&D <i>"],
        ["learner", "none", 2, "Second"],
    ]


def test_top_variants_carry_their_own_rsid(report, results):
    top = read(report / "tables/top_variants.tsv")
    assert top["rsid"].tolist() == results.data.variants.loc[top["variant"], "rsid"].tolist()


def test_matrices_are_exact_and_keep_awkward_names(report, results, awkward_names):
    for name, matrix in [
        ("Y0", results.data.matrices["Japanese"]),
        ("estimate_learner", results.estimates["learner"]),
    ]:
        header, *rows = cells(report / f"tables/{name}.tsv")
        assert header == ["variant", *("'=1+1" if name == "=1+1" else name for name in awkward_names)]
        assert [row[0] for row in rows] == matrix.index.tolist()
        np.testing.assert_array_equal([[float(cell or "nan") for cell in row[1:]] for row in rows], matrix)


def test_no_table_holds_a_formula(report):
    for path in report.glob("tables/*.tsv"):
        assert not [cell for row in cells(path) for cell in row if cell.startswith(("=", "@", "+"))]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(text=st.text("=+-@ \t\r\n\"'\\,aé喘1", max_size=5), dtype=st.sampled_from(["string", "category", object]))
def test_any_text_comes_back_and_is_no_formula(tmp_path_factory, text, dtype):
    path = tmp_path_factory.getbasetemp() / "text.tsv"
    write_tsv(pd.DataFrame({text: pd.Series([text, None], dtype=dtype), "number": [-1.5, np.nan]}), path)
    safe = "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
    assert cells(path) == [[safe, "number"], [safe, "-1.5"], ["", ""]]


def test_ingest_tables_stand_alone(results, tmp_path):
    write_ingest_tables(results.data, tmp_path)
    names = sorted(path.stem for path in (tmp_path / "tables").iterdir())
    assert names == ["file_qc", "funnel", "noise_correlation", "phenotypes"]
    pd.testing.assert_frame_equal(read(tmp_path / "tables/funnel.tsv"), results.data.funnel)
