import numpy as np
import polars as pl
import pytest

from gwaslearner.cache.packing import pack, unpack
from gwaslearner.ingest.standardise import FREQUENCY_UNIT


def round_trip(column, rows=slice(None)):
    return unpack(pack(column), column.name, column.dtype, len(column), rows)


def test_floats_of_any_size_keep_seven_digits():
    rng = np.random.default_rng(0)
    values = rng.uniform(-10, 10, 50_000) * 10.0 ** rng.integers(-307, 307, 50_000)
    values = np.append(values, [np.finfo(float).max, np.finfo(float).tiny, 5e-324, 1e-315, 1.67, 1.6699999999])
    back = round_trip(pl.Series("beta", values)).to_numpy()
    np.testing.assert_allclose(back, values, rtol=3e-7)
    np.testing.assert_array_equal(round_trip(pl.Series("beta", -values)), -back)


@pytest.mark.parametrize("digits", [1, 4, 7])
def test_a_number_written_with_few_digits_comes_back_as_it_parses(digits):
    rng = np.random.default_rng(digits)
    values = [float(f"{x:.{digits}g}") for x in rng.normal(size=5000) * 10.0 ** rng.integers(-9, 9, 5000)]
    assert round_trip(pl.Series("se", values)).to_list() == values


@pytest.mark.parametrize("values", [[0.0, -0.0, np.nan, np.inf, -np.inf, 1.0], [np.nan] * 3, [177_847.0] * 3, [2.5]])
def test_special_and_constant_floats(values):
    assert round_trip(pl.Series("n", values)).to_numpy().tobytes() == np.array(values).tobytes()


def test_a_frequency_is_rounded_alike_for_either_allele():
    edges = [0, 1, FREQUENCY_UNIT // 2 - 1, FREQUENCY_UNIT // 2, FREQUENCY_UNIT // 100, FREQUENCY_UNIT]
    values = np.append(np.random.default_rng(0).integers(0, FREQUENCY_UNIT, 5000), edges).astype(np.int32)
    back, turned = (round_trip(pl.Series("frequency", f)).to_numpy() for f in (values, FREQUENCY_UNIT - values))
    np.testing.assert_array_equal(back, FREQUENCY_UNIT - turned)
    assert (abs(back - values) <= 3e-7 * np.minimum(values, FREQUENCY_UNIT - values)).all()
    assert round_trip(pl.Series("frequency", [-1, 5, -1], pl.Int32)).to_list() == [-1, 5, -1]


@pytest.mark.parametrize(
    "column",
    [
        pl.Series("key", [0, 0, 5, 1 << 40, (1 << 63) - 1]),
        pl.Series("id", ["", None, "rs1", "é" * 300, None]),
        pl.Series("alleles", [None] * 5, pl.String),
        pl.Series("index", [7, None, 1 << 31, 0, 1], pl.UInt32),
        pl.Series("offset", [-1, 0, 1, -(1 << 62), 9]),
        pl.Series("haploid", [True, False, False, True, True]),
    ],
    ids=lambda column: column.name,
)
def test_other_columns_are_exact(column):
    for rows in (slice(None), slice(1, 4), slice(2, 2)):
        assert round_trip(column, rows).equals(column[rows], check_dtypes=True, check_names=True)
