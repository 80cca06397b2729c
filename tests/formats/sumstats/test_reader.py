import gzip
import logging
import math
import pickle
import threading
import zipfile

import polars as pl
import pytest

from gwaslearner import AnalysisWarning, InputError, read_sumstats
from gwaslearner.formats.cells import chromosome
from gwaslearner.formats.sumstats.metadata import side_files
from gwaslearner.formats.sumstats.options import ReadOptions
from gwaslearner.formats.sumstats.reader import open_sumstats
from gwaslearner.formats.sumstats.rows import SCHEMA
from gwaslearner.runtime import machine

HEADER = "chr|pos|EA|NEA|beta|se|p\n"
GOOD = "".join(f"1|{1000 + i}|A|G|-0.1|0.1|0.3173\n" for i in range(40))


def read(path, fields=tuple(SCHEMA), **options):
    file = open_sumstats(path, ReadOptions(**options))
    return file, pl.concat(file.chunks(fields))


def test_chromosomes_have_one_spelling():
    spellings = {
        "1": ["1", "01", "chr1", "Chr01", "1.0", ' "1" '],
        "X": ["X", "x", "23", "23.0", "chrX", "PAR1"],
    }
    spellings[None] = ["Y", "24", "25", "MT", "0", "1.5", "chr1_random", "", None]
    for expected, texts in spellings.items():
        assert pl.select(chromosome(pl.lit(pl.Series(texts)))).to_series().to_list() == [expected] * len(texts)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("1|5|A|G|NA|NA|NA", "missing_effect"),
        ("1|5|A|G|0.1||0.5", "missing_se"),
        ("1|5|A|G|0.1|0|0.5", "se_not_positive"),
        ("1|5|A|G|0.1|-9|0.5", "se_not_positive"),
        ("1|5|A|G|-Inf|0.1|0.5", "not_finite"),
        ("1|5|A|G|0.1|inf|0.5", "not_finite"),
        ("1|5|A|G|#DIV/0!|0.1|0.5", "text_for_number"),
        ("1|5|A|G|0.1|0.1x|0.5", "text_for_number"),
        ("MT|5|A|G|0.1|0.1|0.5", "other_chromosome"),
        ("chr23|5|A|G|0.1|0.1|0.5", "chromosome_x"),
        ("one|5|A|G|0.1|0.1|0.5", "bad_chromosome"),
        ("1|NA|A|G|0.1|0.1|0.5", "missing_position"),
        *((f"1|{pos}|A|G|0.1|0.1|0.5", "bad_position") for pos in (0, -5, 5.5, 1e10, "1.23E+08", "1.23457e+08")),
        ("1|5|A||0.1|0.1|0.5", "missing_allele"),
        ("1|5|D|I2|0.1|0.1|0.5", "symbolic_allele"),
        ("1|5|A|N|0.1|0.1|0.5", "alleles_not_bases"),
        ("1|5|a|A|0.1|0.1|0.5", "same_alleles"),
        (HEADER.strip(), "repeated_header"),
    ],
)
@pytest.mark.usefixtures("small_blocks")
def test_unusable_rows_are_counted_by_reason(write, row, reason):
    # Once among the first rows, and once after columns have been parsed as numbers for a while.
    for before in (1, 10):
        file, rows = read(write(f"{HEADER}{GOOD * before}{row}\n{GOOD}"), ["pos", "beta"])
        assert (file.dropped, file.rows_read) == ({reason: 1}, 40 * before + 41)
        assert rows.rows() == [(1000 + i, -0.1) for i in range(40)] * (before + 1)


@pytest.mark.parametrize(
    ("se", "count", "kind"), [("oops", 15, "faulty"), ("0", 15, "faulty"), ("NA", 99, "incomplete")]
)
def test_much_of_a_small_file_is_not_lost_in_silence(write, se, count, kind):
    with pytest.warns(AnalysisWarning, match=f"file.txt: {count} {kind} rows were dropped"):
        assert len(read_sumstats(write(HEADER + GOOD + f"1|5|A|G|0.1|{se}|0.5\n" * count))) == 40


def test_faults_warn_and_then_refuse_as_their_share_grows(write):
    bad = "1|5|A|G|0.1|oops|0.5\n"
    with pytest.warns(AnalysisWarning, match=r"60 faulty rows were dropped.*text for number \(60\).*se = oops"):
        assert len(read_sumstats(write(HEADER + GOOD * 10 + bad * 60))) == 400
    with pytest.raises(InputError, match=r"file.txt: only 40 of its 80 rows are usable.*plain numbers"):
        read_sumstats(write(HEADER + GOOD + bad * 40))


@pytest.mark.usefixtures("small_blocks")
def test_faults_far_down_refuse_the_file_at_its_end(write):
    file = open_sumstats(write(HEADER + GOOD * 5 + "1|1.23457e+08|A|G|0.1|0.1|0.5\n" * 500))
    with pytest.raises(InputError, match="Excel and awk can round them"):
        list(file.chunks(["pos"]))


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("p", ["3e-2134", "1E-5", "1", "NA", "7"], [2134 - math.log10(3), 5, 0, None, None]),
        ("p", ["0"] * 5, [349.135976] * 5),
        ("LOG10P", ["2133.5", "5", "0", "NA", "1"], [2133.5, 5, 0, None, 1]),
        ("pval", [str(-x * math.log(10)) for x in (2133.5, 5, 0, 1, 1)], [2133.5, 5, 0, 1, 1]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*does not agree with the p-value")
def test_p_stays_in_log_space_and_never_costs_a_row(write, name, cells, expected):
    rows = read_sumstats(write(HEADER.replace("|p\n", f"|{name}\n") + "".join(f"1|5|A|G|4|0.1|{p}\n" for p in cells)))
    assert rows["neg_log10_p"].to_list() == pytest.approx(expected)
    assert rows["z"].to_list() == [40] * 5


@pytest.mark.parametrize(
    ("names", "cells", "beta", "se"),
    [
        ("beta|p", "-0.2|0.04550026", -0.2, 0.1),
        ("beta|se|p", "-0.2|NA|0.04550026", -0.2, 0.1),
        ("beta|p", "4|7.311787e-350", 4, 0.1),
        ("beta|mlogp", "0.2|1.341986", 0.2, 0.1),
        ("beta|z", "-0.2|-2", -0.2, 0.1),
        ("z|se", "-2|0.1", -0.2, 0.1),
        ("beta|ci_lower|ci_upper", "0.2|0.0040036|0.3959964", 0.2, 0.1),
        ("beta|ci_lower|ci_upper", "0.2|1.0040116|1.4858640", 0.2, 0.1),
        ("OR|L95|U95", "1.25|1.0275190|1.5206532", 0.2231436, 0.1),
        ("beta|odds_ratio|se", "NA|1.25|0.1", 0.2231436, 0.1),
    ],
)
def test_effect_and_standard_error_are_recovered(write, caplog, names, cells, beta, se):
    with caplog.at_level(logging.INFO):
        rows = read_sumstats(write(f"chr|pos|EA|NEA|{names}\n1|5|A|G|{cells}\n"))
    assert rows.select("beta", "se", "z").row(0) == pytest.approx((beta, se, beta / se), rel=1e-5)
    assert "layout generic, effect allele EA" in caplog.text
    assert ("SE was recovered" in caplog.text) == (not names.endswith("|se"))


def test_standard_error_is_not_recovered_from_a_doubtful_p(write):
    with pytest.raises(InputError, match=r"set columns\.neg_log10_p"):
        read_sumstats(write("chr|pos|EA|NEA|beta|p\n" + "1|5|A|G|0.1|0.5\n1|6|A|G|0.1|3.2\n" * 5))
    with pytest.raises(InputError, match=r"no standard error.*Set columns\.se"):
        read_sumstats(write("chr|pos|EA|NEA|beta\n1|5|A|G|0.1\n"))


def test_odds_ratios_under_the_name_beta_are_warned_of(write):
    path = write(HEADER + "".join(f"1|5|A|G|{ratio}|0.1|0.5\n" for ratio in (0.9, 1.02, 1.25)))
    with pytest.warns(AnalysisWarning, match="like an odds ratio"):
        read_sumstats(path)
    assert read_sumstats(path, columns={"odds_ratio": "beta"})["beta"][2] == pytest.approx(0.22314355)


def test_agreement_of_p_is_measured(write):
    assert read(write(HEADER + GOOD), ["z"])[0].p_agreement == 1
    file, _ = read(write(HEADER + GOOD + GOOD.replace("0.3173", "1e-5") * 3), ["z"])
    assert file.p_agreement == 0.25
    assert "p agrees with beta/SE in only 25%" in file.warnings[0]


def test_only_successful_additive_tests_are_read(write):
    lines = ["1 1 A G ADD 0.1 0.1 1 NA", "1 1 A G ADD-INT_SNP 9 0.1 1 NA", "1 2 A G ADD 9 0.1 NA TEST_FAIL"]
    file, rows = read(write("\n".join(["CHROM GENPOS ALLELE0 ALLELE1 TEST BETA SE LOG10P EXTRA", *lines])))
    assert rows["beta"].to_list() == [0.1]
    assert file.dropped == {"not_additive_test": 1, "test_failed": 1}


@pytest.mark.parametrize(
    ("value", "kept"), [("TRUE", [3, 4, 5]), (True, [3, 4, 5]), (["1", "NA"], [0, 1, 2]), ("no", [*range(6)])]
)
def test_exclude_matches_however_a_value_was_respelled(write, value, kept):
    cells = ["TRUE", "True", '"T"', "1.0", "", "NaN"]
    path = write("chr|pos|EA|NEA|z|proxy\n" + "".join(f"1|5|A|G|{i}|{cell}\n" for i, cell in enumerate(cells)))
    assert read_sumstats(path, exclude={"proxy": value})["z"].to_list() == kept


def test_exclude_matches_text_that_holds_the_separator(write):
    path = write('chr pos EA NEA z note\n1 5 A G 1 "low quality"\n1 6 A G 2 "fine"\n')
    assert read_sumstats(path, exclude={"note": "low quality"})["z"].to_list() == [2]


def test_rows_without_a_position_keep_their_names(write):
    lines = ["rs1|a|g|1|1", "chr2:50:A:G|a|g|1|1", "AX-9|a|g|1|1", ".|a|g|1|1", "Y:5|a|g|1|1"]
    file, rows = read(write("\n".join(["MarkerName|Allele1|Allele2|Effect|StdErr", *lines, ""])))
    assert rows.select("chrom", "pos", "rsid").rows() == [
        (None, None, "rs1"),
        ("2", 50, None),
        (None, None, "AX-9"),
    ]
    assert file.dropped == {"missing_position": 1, "other_chromosome": 1}
    rows = read_sumstats(write("chr|pos|snp|EA|NEA|z\n1|5|rs1,rs2|A|G|1\nNA|NA|rs3|A|G|1\n1|6|1:6|A|G|1\n"))
    assert rows.select("pos", "rsid").rows() == [(5, "rs1"), (None, "rs3"), (6, None)]


@pytest.mark.usefixtures("small_blocks")
def test_first_rows_with_no_position_or_no_effect_do_not_speak_for_the_file(write):
    for start in ("NA|NA|rs1|A|G|0.1|0.1\n", "1|5|rs1|A|G|NA|NA\n"):
        text = "chr|pos|snp|EA|NEA|beta|se\n1|5|rs1|N|G|1|1\n" + start * 500 + "2|7|rs2|A|G|0.2|0.1\n"
        assert read_sumstats(write(text)).select("chrom", "pos", "z").row(-1) == ("2", 7, 2)


def test_side_file_gives_the_build_and_the_first_base(write):
    path = write(HEADER + GOOD, "study.tsv")
    assert (side_files(path), open_sumstats(path).build) == ([], None)
    side = write("genome_assembly: GRCh38\ncoordinate_system: 0-based\n", "study.tsv.gz-meta.yaml")
    file, rows = read(path)
    assert (side_files(path), file.build, rows["pos"][0]) == ([side], "GRCh38", 1001)
    write("genome_assembly: NCBI36\n", side.name)
    assert "declares the build NCBI36" in open_sumstats(path).warnings[0]


def test_vcf_takes_its_build_from_contigs_and_its_rsid_from_info(write):
    preamble = "##fileformat=VCFv4.2\n##command=--ref hg38.fa\n##contig=<ID=1,length=249250621>\n"
    header = "#CHROM|POS|ID|REF|ALT|QUAL|FILTER|INFO|FORMAT|trait\n"
    file, rows = read(write(f"{preamble}{header}1|5|.|A|G|.|PASS|RSID=rs7|ES:SE:AF|0.1:0.2\n"))
    assert (file.build, rows.select("rsid", "se", "eaf").row(0)) == ("GRCh37", ("rs7", 0.2, None))
    with pytest.raises(InputError, match="holds no summary statistics"):
        read_sumstats(write(f"{preamble}{header}1|5|.|A|G|.|PASS|.|GT|0/1\n"))


def test_x_member_of_an_archive_is_read_on_request_and_once(tmp_path):
    path, x = tmp_path / "hum0197.zip", "X|{}|A|G|0.1|0.1|0.3\n".format
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, rows in (("chrX", x(1) + x(2)), ("auto", GOOD + x(1))):
            archive.writestr(f"v1/GWAS.{name}.txt.gz", gzip.compress((HEADER + rows).replace("|", "\t").encode()))
        archive.writestr("__MACOSX/v1/._GWAS.auto.txt.gz", "")
    file, rows = read(path, ["pos"])
    assert (len(rows), file.dropped) == (40, {"chromosome_x": 1})
    file, rows = read(path, ["pos"], chromosome_x=True)
    assert (rows[40:].rows(), file.dropped) == ([(1,), (2,)], {"in_both_members": 1})


@pytest.mark.usefixtures("small_blocks")
def test_fields_asked_for_change_no_row(write, finngen):
    path = write(finngen.to_csv(sep="\t", index=False))
    everything = read(path)[1]
    assert everything.schema == SCHEMA
    for name in SCHEMA:
        assert read(path, [name])[1].equals(everything.select(name))


@pytest.mark.usefixtures("small_blocks")
def test_abandoned_chunks_leave_no_thread(write):
    before = threading.active_count()
    chunks = open_sumstats(write(HEADER + GOOD * 20)).chunks(["z"])
    next(chunks)
    chunks.close()
    assert threading.active_count() == before


def test_a_file_past_memory_is_refused(write, monkeypatch):
    monkeypatch.setattr(machine, "total_memory", lambda: 1000)
    with pytest.raises(InputError, match="past the limit of a third of"):
        read_sumstats(write(HEADER + GOOD))


def test_options_describe_themselves_whatever_the_order():
    options = ReadOptions(columns={"beta": "b", "se": "s"})
    assert pickle.loads(pickle.dumps(options)).describe() == ReadOptions(columns={"se": "s", "beta": "b"}).describe()
    assert options.describe() != ReadOptions(columns={"beta": "s", "se": "b"}).describe()
