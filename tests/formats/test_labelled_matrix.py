import csv
import gzip

import numpy as np
import pandas as pd
import pytest

from gwaslearner import AnalysisWarning, InputError
from gwaslearner.formats.labelled_matrix import read_matrix
from gwaslearner.runtime import machine

pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.fixture(scope="module")
def matrix():
    values = np.random.default_rng(0).normal(size=(150, 6)).round(6)
    values[[0, 140], [5, 2]] = np.nan
    labels = pd.Index(["NA", "1:5:A:G", "a, b", *(f"rs{i}" for i in range(147))], name="variant")
    return pd.DataFrame(values, labels, ["NA", "=1+1", "喘息", "Diabetes, type 2", "250.2", "50%_$x$"])


def write_table(matrix, sep):
    text = matrix.to_csv(sep=sep, index_label=False, quoting=csv.QUOTE_NONNUMERIC)
    return text.replace('""', "NA")


FORMS = {
    "TSV": lambda m: m.to_csv(sep="\t"),
    "CSV": lambda m: m.to_csv(na_rep="NaN"),
    "gzip": lambda m: gzip.compress(m.to_csv().encode()),
    "write.table": lambda m: write_table(m, " "),
    "write.table, unquoted": lambda m: m.to_csv(sep="\t", index_label=False, na_rep="NA"),
    "write.csv": lambda m: '"",' + write_table(m, ","),
    "row numbers first": lambda m: m.reset_index().to_csv(),
    "row names first": lambda m: write_table(m.reset_index(), "\t"),
    "Excel in Germany": lambda m: "\ufeffTable 1;;;;;;\r\n" + m.to_csv(sep=";", decimal=",") + ";;;;;;\r\n",
    "Unicode text": lambda m: m.to_csv(sep="\t", na_rep="#N/A", lineterminator="\r\n").encode("utf-16"),
    "trailing commas": lambda m: m.to_csv().replace("\n", ",,\n"),
    "Parquet with an index": lambda m: m.rename_axis(None).to_parquet(),
    "Parquet with a first column": lambda m: m.reset_index().to_parquet(),
    "Parquet with row numbers": lambda m: m.reset_index().set_axis(np.arange(150)[::-1] ** 2).to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_matrix(write, matrix, form):
    pd.testing.assert_frame_equal(read_matrix(write(FORMS[form](matrix))), matrix)


@pytest.mark.parametrize(
    ("text", "index", "columns"),
    [
        ("variant,height\nrs1,1\nrs2,2\n", ["rs1", "rs2"], ["height"]),
        (",height\nrs1,1\nrs2,2\n", ["rs1", "rs2"], ["height"]),
        ('"height"\n"rs1" 1\n"rs2" 2\n', ["rs1", "rs2"], ["height"]),
        (",0,1\n0,1,2\n1,3,4\n", ["0", "1"], ["0", "1"]),
        ("code|250.2|008\n250.2|1|0\n008|0|1\n", ["250.2", "008"], ["250.2", "008"]),
        ("#SNP|a|b\nrs1|NA|NA\nrs2|1|2\n", ["rs1", "rs2"], ["a", "b"]),
        ("Type 2|b\nrs1|1|2\nrs2|1|2\n", ["rs1", "rs2"], ["Type 2", "b"]),
    ],
)
def test_labels_of_small_matrices(write, text, index, columns):
    found = read_matrix(write(text))
    assert (found.index.tolist(), found.columns.tolist()) == (index, columns)


def test_a_western_code_page_is_read_with_a_warning(write):
    with pytest.warns(AnalysisWarning, match="Windows-1252"):
        assert read_matrix(write("v,Sjögren,b\nrs1,1,2\n".encode("cp1252"))).columns[0] == "Sjögren"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("v|a|a\nrs1|1|2\n", "duplicate column labels: 'a'"),
        ("v|a|b\nrs1|1|2\nrs1|3|4\n", "duplicate row labels: 'rs1'"),
        ("a|b\nrs1|1|2\nrs2|1|2\nrs1|3|4\n", "duplicate row labels: 'rs1'"),
        ("v|a|b\nrs1|1|2\nrs2|high|4\n", "row 'rs2', column 'a' holds 'high'"),
        ("v|a|b\nrs1|1|-Inf\n", "row 'rs1', column 'b' holds '-inf'"),
        ("v|a|b\nrs1|1|2\nrs2|1\nrs3|1|2\n", "line 3 has 2 columns"),
        ("v|a|b\nrs1|1|2\n|3|4\n", "values but no label"),
        ("v|a||b\nrs1|1|2|3\n", "column 3, which has no name"),
        ("a|b\n0.5|1\n0.25|2\n", "first column holds values"),
        ("rs1|0.5|-1.25\nrs2|0.25|2\n", "first line holds values"),
        ("v|a|b\n", "no rows"),
    ],
)
def test_bad_matrices_are_refused(write, text, message):
    with pytest.raises(InputError, match=f"file.txt: .*{message}"):
        read_matrix(write(text))


@pytest.mark.parametrize("form", ["TSV", "gzip", "Parquet with an index"])
def test_a_matrix_past_memory_is_refused(write, matrix, monkeypatch, form):
    monkeypatch.setattr(machine, "total_memory", lambda: 2.9 * matrix.to_numpy().nbytes)
    with pytest.raises(InputError, match="past the limit"):
        read_matrix(write(FORMS[form](matrix)))
