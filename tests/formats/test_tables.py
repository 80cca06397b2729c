"""Files that have been through other programs read as the clean ones do, or are refused with the cause."""

import contextlib
import csv
import gzip
import random
import re
import warnings

import pandas as pd
import pytest

from gwaslearner import AnalysisWarning, InputError, read_sumstats
from gwaslearner.formats.genes import read_genes
from gwaslearner.formats.id_lists import read_lines
from gwaslearner.formats.labelled_matrix import read_matrix
from gwaslearner.formats.phenotype_table import read_phenotypes

pytestmark = pytest.mark.usefixtures("small_blocks")


def tsv(table, **options):
    return table.to_csv(**{"sep": "\t", "index": False} | options)


def write_table(table, sep=" ", na="NA"):
    """As R's read.delim and write.table leave it: new names, quotes, 1e+05, and row names with no heading."""
    table = table.rename(columns={"#chrom": "X.chrom"}).set_axis([str(i + 1) for i in table.index])
    text = table.astype({"X.chrom": int}).to_csv(sep=sep, index_label=False, quoting=csv.QUOTE_NONNUMERIC)
    return text.replace('""', na).replace(f"{sep}100000{sep}", f"{sep}1e+05{sep}")


def words(table):
    return table.assign(nearest_genes="GENE")


def twice(table):
    return tsv(table[:120]) + tsv(table[120:])


FORMS = {
    "clean": tsv,
    "write.table": write_table,
    "write.table with tabs": lambda t: write_table(t, "\t", na=""),
    "write.csv": lambda t: '"",' + write_table(t, ","),
    "T as TRUE": lambda t: tsv(t.replace({"alt": {"T": "TRUE"}})),
    "pandas' index": lambda t: t.to_csv(),
    "pandas' spaces": lambda t: t.to_csv(sep=" "),
    "pandas' floats": lambda t: tsv(t.astype({"#chrom": float, "pos": float})),
    "awk's spaces below tabs": lambda t: tsv(words(t)[:0]) + tsv(words(t), sep=" ", header=False),
    "awk's tabs below spaces": lambda t: tsv(t[:0], sep=" ") + tsv(words(t), header=False),
    "awk's column after spaces": lambda t: tsv(words(t), sep=" ").replace("\n", "\tN\n"),
    "awk's column after CR": lambda t: tsv(t).replace("\n", "\r\tN\n"),
    "padded": lambda t: words(t).to_string(index=False, float_format=str),
    "space after comma": lambda t: tsv(words(t), sep=",").replace(",", ", "),
    "trailing tabs": lambda t: tsv(t).replace("\n", "\t\n"),
    "trailing tabs below the header": lambda t: tsv(t[:0]) + tsv(t, header=False).replace("\n", "\t\n"),
    "blank lines": lambda t: "\n" + tsv(t).replace("\n2", "\n\n \n2") + "\n\n",
    "comments": lambda t: "##source=x\n# written today\n" + tsv(t).replace("\n9", "\n# nine\n9"),
    "cat": twice,
    "cat with byte-order marks": lambda t: twice(t).replace("#chrom", "\ufeff#chrom"),
    "cat of write.table": lambda t: write_table(t[:120]) + write_table(t[120:]),
    "lower case": lambda t: tsv(t).lower(),
    "chr prefix": lambda t: tsv(t.assign(**{"#chrom": "chr" + t["#chrom"].replace("23", "X")})),
    "CRLF": lambda t: tsv(t, lineterminator="\r\n"),
    "CR": lambda t: tsv(t, lineterminator="\r"),
    "Unicode text": lambda t: tsv(t, lineterminator="\r\n").encode("utf-16"),
    "a code page": lambda t: tsv(t).replace("GENE1", "gène").encode("cp1252"),
    "decimal commas": lambda t: tsv(t, sep=";", decimal=","),
    "decimal commas in quotes": lambda t: tsv(t, sep=",", decimal=","),
    "decimal commas and spaces": lambda t: tsv(words(t), sep=" ", decimal=","),
    "title rows": lambda t: "sep=;\nTable S1, asthma;;;;;;;;;\n;;;;;;;;;\n" + tsv(t, sep=";") + ";;;;;;;;;\n",
    "thousands": lambda t: tsv(t.assign(pos=t.pos.map("{:,}".format)), sep=","),
    "minus sign": lambda t: tsv(t).replace("\t-", "\t\u2212"),
    "no last line end": lambda t: tsv(t).rstrip(),
    "Parquet": lambda t: t.assign(tags=[[1]] * len(t)).to_parquet(row_group_size=70),
    "Parquet of floats": lambda t: t.astype({"#chrom": float, "pos": float, "ref": "category"}).to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_true_rows(write, finngen, assert_true_rows, form):
    assert_true_rows(read_sumstats(write(FORMS[form](finngen))))


def change(line, edit):
    def damage(table):
        lines = tsv(table).split("\n")
        lines[line - 1] = edit(lines[line - 1])
        return "\n".join(lines)

    return damage


DAMAGE = {
    "line 2 has 11 columns where the header has 10": change(2, lambda line: "1\t" + line),
    "line 180 has 11 columns": change(180, lambda line: line.replace("GENE1", "GENE\t1")),
    "line 180 has 9 columns": change(180, lambda line: line.replace("GENE1\t", "")),
    "line 100 has 9 columns": change(100, lambda line: line.replace("GENE1\t", "") + f"\n{line}\t1"),
    "line 201 has 8 columns.*truncated": lambda t: tsv(t)[:-18],
    "line 4 has 9 columns": lambda t: re.sub("\t+", " ", tsv(t).replace("; type 2", "")),
    "line 2 has 10 columns where the header has 8": change(1, lambda line: line.replace("rsids\tnearest_genes\t", "")),
    "a second header": lambda t: tsv(t[:120]) + tsv(t[120:][["#chrom", "pos", "alt", "ref", *t.columns[4:]]]),
    "only 0 of": lambda t: tsv(t[:0].iloc[:, 1:]) + tsv(t.iloc[:, 1:].assign(n=1), header=False),
    "Add a header line": lambda t: tsv(t, header=False),
    "a header but no rows": lambda t: tsv(t[:0]),
    "limit of 100,000 columns": lambda t: "a," * 100_000,
    "may have 5,000 columns": lambda t: "a," * 5000,
    "not a table": lambda t: "Forbidden\n",
    "truncated or corrupt": lambda t: t.to_parquet()[:-100],
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_damage_is_refused_with_its_cause(write, finngen, cause):
    with pytest.raises(InputError, match=f"file.txt: .*{cause}"):
        read_sumstats(write(DAMAGE[cause](finngen)))


def test_endless_comments_are_refused(write, finngen, monkeypatch):
    monkeypatch.setattr("gwaslearner.formats.tables.MAX_COMMENTS", 100)
    with pytest.raises(InputError, match="over 100 comment or blank lines"):
        read_sumstats(write(tsv(finngen) + "#\n" * 1000))


def test_a_cut_inside_the_last_number_is_warned_of(write, finngen):
    with pytest.warns(AnalysisWarning, match="If the file was cut short there, the last sebeta is wrong"):
        read_sumstats(write(tsv(finngen.rename(columns={"af_alt": "x"}).iloc[:, :-1])[:-3]))


def mutate(data, rng, pieces):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1) if rng.random() < 0.7 else rng.randrange(min(len(data), 80) + 1)
        data = data[:at] + rng.choice(pieces) + data[at + rng.choice([0, 0, 1, 2, 30, len(data)]) :]
    return data


@pytest.mark.parametrize("seed", range(4))
def test_fuzzed_files_are_read_or_refused(write, finngen, seed):
    rng = random.Random(seed)
    pieces = [
        *(bytes([byte]) for byte in b'\t\n\r ,;"#.-e0\0\xff\x1f'),
        b"",
        b"NA",
        b"\xef\xbb\xbf",
        b"9" * 30,
    ]
    small = finngen[:12]
    seeds = [(read_sumstats, form(small)) for form in FORMS.values()] + [
        (
            read_sumstats,
            "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tt\n1\t5\t.\tA\tG\t.\t.\t.\tES:SE\t1:2\n",
        ),
        (
            read_sumstats,
            "variant minor_allele minor_AF beta pval\n1:5:A:G A 0.1 0.2 3e-400\n2:5:A:G G 0.1 -1 0.5\n",
        ),
        (read_sumstats, gzip.compress(tsv(small).encode(), mtime=0)),
    ]
    seeds += 6 * [
        (read_matrix, small.set_index("rsids")[["beta", "sebeta"]].to_csv()),
        (read_phenotypes, 'id,name,icd10\nT2D,"Diabetes, type 2",E11\nNA,Asthma,J45\n'),
        (read_genes, 'chr1\t5\t90\tA\n1\t.\tgene\t5\t90\t.\t+\t.\tgene_id "B";\n'),
        (read_lines, '"x"\n"1" "HG1"\n'),
    ]
    for _ in range(60):
        reader, data = rng.choice(seeds)
        path = write(mutate(data if isinstance(data, bytes) else data.encode(), rng, pieces))
        with warnings.catch_warnings(), contextlib.suppress(InputError):
            warnings.simplefilter("ignore", AnalysisWarning)
            assert isinstance(reader(path), list) or len(reader(path)) > 0


@pytest.mark.parametrize("seed", range(2))
def test_a_lost_or_added_separator_never_moves_a_value(write, finngen, truth, seed):
    rng = random.Random(seed)
    true = set(truth[["pos", "effect_allele", "other_allele", "beta", "se"]].itertuples(index=False, name=None))
    for _ in range(40):
        separator = rng.choice("\t ,;")
        text = tsv(words(finngen), sep=separator)
        at = rng.choice([match.start() for match in re.finditer(f"[{separator}\n]", text)])
        text = text[:at] + rng.choice(["", "\n", separator, separator * 2]) + text[at + 1 :]
        with contextlib.suppress(InputError):
            rows = read_sumstats(write(text)).select("pos", "effect_allele", "other_allele", "beta", "se")
            assert set(rows.rows()) == true


def test_real_extracts_agree_with_pandas(reference_data):
    for path in sorted((reference_data / "data" / "cancer-bbj-ukb-finngen").glob("*/lung.tsv")):
        expected, rows = pd.read_csv(path, sep="\t"), read_sumstats(path)
        for ours, theirs in {
            "rsid": "rsid",
            "effect_allele": "Effect.Allele",
            "beta": "lnor",
            "eaf": "eaf",
        }.items():
            assert rows[ours].to_list() == pytest.approx(expected[theirs].tolist())
