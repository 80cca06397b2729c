"""Each check of values has a file in which nothing is wrong, and files in which something is."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from gwaslearner import AnalysisWarning, InputError, read_sumstats
from gwaslearner.formats.sumstats.effect_scale import EffectScale
from gwaslearner.formats.sumstats.reader import open_sumstats


def simulate(seed=0, size=400, hits=(8, -8, 12, -10, 20, 6.5)):
    """Simulate a case-control study with its hits at the end, and every statistic that a file could give."""
    rng = np.random.default_rng(seed)
    eaf = rng.uniform(0.01, 0.99, size)
    se = 0.02 / np.sqrt(2 * eaf * (1 - eaf))
    z = np.append(rng.normal(size=size - len(hits)), hits)
    beta = z * se
    table = pd.DataFrame({"CHR": 1, "POS": np.arange(1, size + 1), "EA": "A", "NEA": "G", "EAF": eaf, "BETA": beta})
    ends = {"L95": np.exp(beta - 1.959964 * se), "U95": np.exp(beta + 1.959964 * se)}
    return table.assign(SE=se, Z=z, P=2 * norm.sf(abs(z)), OR=np.exp(beta), **ends)


@pytest.fixture
def read(write):
    def read(table, names, digits=6, **options):
        columns = ["CHR", "POS", "EA", "NEA", *names.split()]
        path = write(table[columns].to_csv(sep="\t", index=False, na_rep="NA", float_format=f"%.{digits}g"))
        return read_sumstats(path, **options)

    return read


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("names", ["BETA SE P Z", "OR SE L95 U95 P", "BETA P", "OR L95 U95", "BETA SE", "Z P"])
@pytest.mark.parametrize(("seed", "size", "digits"), [(1, 12, 6), (2, 150, 3)])
def test_a_sound_file_gives_its_z_and_no_warning(read, names, seed, size, digits):
    table = simulate(seed, size)
    rows = read(table, names, digits + 2 * ("OR" in names))
    assert rows["z"].to_list() == pytest.approx(table.Z.tolist(), rel=0.02, abs=0.02)


def test_saddlepoint_p_values_and_a_floor_beside_a_true_se_are_no_fault(read):
    table = simulate(hits=(8, -9, 30, 45, -120))
    read(table.assign(P=2 * norm.sf(abs(table.Z).where(abs(table.Z) < 5, 0.85 * abs(table.Z)))), "BETA SE P")
    read(table.assign(P=table.P.clip(2.2e-16)), "BETA SE P")


@pytest.mark.parametrize("names", ["OR SE P", "OR SE L95 U95", "OR SE Z", "BETA SE P"])
@pytest.mark.parametrize("form", ["delta method", "GWAMA"])
def test_the_se_of_an_odds_ratio_is_put_on_the_log_scale(read, names, form):
    table = simulate()
    se = table.SE * table.OR if form == "delta method" else (table.OR - table.L95) / 1.96
    with pytest.warns(AnalysisWarning, match="SE is the standard error of the odds ratio"):
        rows = read(table.assign(SE=se), names)
    assert rows["z"].to_list() == pytest.approx(table.Z.tolist(), rel=1e-3, abs=1e-3)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("witness", ["P", "Z", "L95 U95"])
def test_a_fault_that_is_only_in_the_last_hits_is_seen(read, witness):
    table = simulate()
    with pytest.warns(AnalysisWarning, match="at 6 of its 6 strongest rows z does not agree"):
        read(table.assign(SE=table.SE.where(abs(table.Z) < 5, table.SE / 2)), f"OR SE {witness}")


@pytest.mark.parametrize("step", [1, 2, 20])
def test_odds_ratios_among_betas_are_mended_where_the_file_shows_which(read, step):
    table = simulate()
    mixed = table.assign(BETA=table.OR.where(table.index % step == 0, table.BETA))
    with pytest.warns(AnalysisWarning, match="BETA holds odds ratios"):
        assert read(mixed, "BETA SE P")["beta"].to_list() == pytest.approx(table.BETA.tolist(), abs=1e-5)
    for names in ("BETA P", "BETA SE"):
        with pytest.warns(AnalysisWarning, match="like (an )?odds ratio"):
            read(mixed, names)


@pytest.mark.parametrize(("names", "rows"), [("BETA P", slice(15_000, None)), ("BETA SE", slice(17_001, 17_020))])
def test_odds_ratios_far_down_a_file_are_seen(read, names, rows):
    table = simulate(size=20_000)
    table.loc[rows, "BETA"] = table.OR
    with pytest.warns(AnalysisWarning, match="like odds ratios among betas"):
        read(table, names)


@pytest.mark.parametrize(
    ("names", "change"),
    [("Z", lambda t: t.assign(Z=abs(t.Z))), ("Z", lambda t: t.assign(Z=t.Z**2)), ("BETA SE P", pd.DataFrame.abs)],
)
def test_statistics_of_one_sign_are_pointed_out(read, names, change):
    table = simulate()
    with pytest.warns(AnalysisWarning, match="100% of the effects .* are positive"):
        read(change(table.drop(columns=["EA", "NEA"])).assign(EA="A", NEA="G"), names)


@pytest.mark.parametrize("floor", [1e-300, 2.2e-308, 1e-50, 2.2e-16])
def test_a_floor_on_p_is_reported_or_got_round(read, floor):
    table = simulate(hits=(60, -50, 45))
    floored = table.assign(P=table.P.clip(floor))
    with pytest.warns(AnalysisWarning, match="top hits are capped"):
        read(floored, "BETA P")
    assert read(floored, "OR L95 U95 P")["z"][-3:].to_list() == pytest.approx([60, -50, 45], rel=1e-4)


@pytest.mark.parametrize(
    ("names", "change"),
    [
        ("BETA P", lambda t, hit: t),
        ("BETA P", lambda t, hit: t.assign(P=t.P.astype(object).mask(hit, "<1e-300"))),
        ("BETA SE P", lambda t, hit: t.assign(SE=t.SE.mask(hit, 0))),
        ("Z", lambda t, hit: t.assign(Z=t.Z.mask(hit, np.inf))),
    ],
)
def test_lost_top_hits_are_counted(read, names, change):
    table = simulate(hits=(60, -50))
    with pytest.warns(AnalysisWarning, match="top hits are incomplete: 2 rows"):
        assert len(read(change(table, abs(table.Z) > 40), names)) == 398


@pytest.mark.parametrize("form", ["{:.6f},{:.6f}", "({:.6f}-{:.6f})", "[{:.6f}; {:.6f}]", "{:.6f} to {:.6f}"])
@pytest.mark.parametrize("effect", ["OR", "BETA"])
def test_an_interval_in_one_column_gives_the_se(read, form, effect):
    table = simulate(size=30, hits=(60, -50))
    ends = table[["L95", "U95"]] if effect == "OR" else np.log(table[["L95", "U95"]])
    rows = read(table.assign(CI=[form.format(*pair) for pair in ends.to_numpy()]), f"{effect} CI P")
    assert rows["se"].to_list() == pytest.approx(table.SE.tolist(), rel=1e-3)


def test_se_is_not_recovered_from_another_tests_columns(read):
    table, other = simulate(), simulate(seed=9)
    with pytest.raises(InputError, match="SE cannot be recovered from P, whose values are unrelated"):
        read(table.assign(P=other.P), "BETA P")
    for names, stray in (("Z", other[["Z"]]), ("Z", table[["Z"]] ** 2), ("L95 U95", other[["L95", "U95"]])):
        rows = read(table.assign(**stray), f"OR {names} P", digits=9)
        assert rows["se"].to_list() == pytest.approx(table.SE.tolist(), rel=1e-3)


@pytest.mark.parametrize(("names", "turned"), [("BETA SE Z", "Z"), ("BETA Z", "Z"), ("BETA SE OR", "OR")])
def test_a_second_statistic_of_the_other_sign_is_asked_about(read, names, turned):
    table = simulate()
    opposed = table.assign(**{turned: -table.Z if turned == "Z" else 1 / table.OR})
    with pytest.raises(InputError, match=f"BETA and {turned} disagree on the direction.* columns.beta"):
        read(opposed, names)
    rows = read(opposed, names, columns={"beta": "BETA"})
    assert rows["z"].to_list() == pytest.approx(table.Z.tolist(), rel=1e-4)


@pytest.mark.parametrize("columns", [[], ["EAF"], ["EAF", "N"]])
@pytest.mark.parametrize(
    ("cases", "factor", "n", "finer"),
    [(0.01, "linear", 400_000, True), (0.1, "linear", 400_000, True), (0.1, 1, 400_000, False), (0.3, 1, 9e5, False)],
)
def test_linear_betas_are_told_from_log_odds_by_their_ses(write, columns, cases, factor, n, finer):
    def scale(n, factor):
        table = simulate(size=60, hits=())
        se = factor / np.sqrt(2 * table.EAF * (1 - table.EAF) * n * cases * (1 - cases))
        table = table.assign(SE=se, BETA=table.Z * se, N=n)[["CHR", "POS", "EA", "NEA", "BETA", "SE", *columns]]
        return EffectScale(*open_sumstats(write(table.to_csv(index=False))).scale)

    large, small = scale(n, cases * (1 - cases) if factor == "linear" else 1), scale(5000, 1)
    assert large.is_finer_than(small) == finer
    assert large.is_finer_than(scale(200_000, 1)) == finer
    assert not small.is_finer_than(large)
