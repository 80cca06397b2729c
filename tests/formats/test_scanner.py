import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gwaslearner.formats import cells
from gwaslearner.formats.scanner import Cells
from gwaslearner.formats.variant_keys import locate, union

QUICK = settings(max_examples=150, deadline=None, derandomize=True, database=None)


def column(texts, dtype):
    return Cells.find("".join(f"{'.' * 30}\t{text}\n" for text in texts).encode(), "\t", 2).frame({1: dtype})["1"]


@pytest.mark.parametrize("style", ["{!r}", "{:.6g}", "{:.15g}", "{:.17e}", "{:.4f}", "{:.20f}", "{:+.3E}"])
def test_numbers_parse_to_the_same_bits_as_in_python(style):
    rng = np.random.default_rng(0)
    values = rng.normal(size=20_000) * 10.0 ** rng.choice([*range(-12, 20), -300, -30, 30, 300], 20_000)
    texts = [style.format(value) for value in [*values.tolist(), 0.0, -0.0]] + ["9007199254740993", "5.", "-.5"]
    texts += ["1.234567890123456789", "9" * 19, "8" * 19, "0" * 20 + "12.5", "1" + "0" * 23]
    assert column(texts, pl.Float64).to_numpy().tobytes() == np.array([*map(float, texts)]).tobytes()


@pytest.mark.parametrize("dtype", [pl.Float64, pl.UInt32])
@QUICK
@given(
    text=st.text("0123456789-+.eE N/,", max_size=7)
    | st.sampled_from(["4294967295", "4294967296", "1e1000", "1e+", "1.2.3", ".e-05"])
)
def test_a_column_is_numeric_only_if_polars_can_cast_every_cell(dtype, text):
    texts = pl.Series(["12", text or None])
    cast = texts.cast(dtype, strict=False)
    assert column(["12", text], dtype).equals(texts if cast.has_nulls() else cast, check_dtypes=True)


@QUICK
@given(st.lists(st.lists(st.text("ab é", max_size=30), min_size=2, max_size=4), max_size=12))
def test_cells_are_those_of_a_plain_split_unless_a_line_is_irregular(lines):
    found = Cells.find("".join("\t".join(line) + "\n" for line in lines).encode(), "\t", 3)
    assert (found is None) == any(len(line) != 3 for line in lines)
    lines = [[*line, ""][:3] for line in lines]
    found = Cells.find("".join("\t".join(line) + "\n" for line in lines).encode(), "\t", 3)
    for index in range(3):
        assert found.frame({index: pl.String}).to_series().to_list() == [line[index] or None for line in lines]


def test_bytes_that_are_not_utf8_are_replaced_wherever_they_fall():
    for padding in (1, 70):
        found = Cells.find(b"caf\xe9\t" + b"x" * padding + b"\n", "\t", 2)
        assert found.frame({0: pl.String}).item() == "caf\ufffd"


def test_rs_numbers_agree_with_rsids():
    labels = ["rs1", "rs4294967295", "rs4294967296", "rs", "rs12x", "RS7", "1:5:A:G", "1:5:rs88;rs9", "hrs5", ".", None]
    expected = [1, 4294967295, 0, 0, 12, 7, 0, 88, 0, 0, 0]
    assert cells.rs_numbers(pl.Series(labels)).tolist() == expected
    assert cells.rs_numbers(pl.Series(labels)[5:]).tolist() == expected[5:]


@QUICK
@given(st.lists(st.integers(0, 60)), st.lists(st.integers(-1, 61)))
def test_locate_and_union_agree_with_numpy_in_any_order(keys, wanted):
    keys, wanted = np.sort(np.array(keys, np.int64)), np.array(wanted, np.int64)
    places, found = locate(keys, wanted)
    assert found.tolist() == np.isin(wanted, keys).tolist()
    assert places.tolist() == keys.searchsorted(wanted[found]).tolist()
    assert union([np.unique(keys), np.unique(wanted)]).tolist() == np.union1d(keys, wanted).tolist()
