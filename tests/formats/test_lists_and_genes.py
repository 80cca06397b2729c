import csv
import gzip

import pandas as pd
import pytest

from gwaslearner import AnalysisWarning, InputError
from gwaslearner.formats.genes import read_genes
from gwaslearner.formats.id_lists import read_lines
from gwaslearner.formats.phenotype_table import read_phenotypes

PHENOTYPES = pd.DataFrame(
    {
        "name": ["Diabetes, type 2", "NA", "=1+1", 'a "b"; <b>', "喘息"],
        "icd10": ["E11", None, "J45", "C18", "J45"],
        "category": pd.Series([None] * 5, dtype="str"),
    }
).set_axis(pd.Index(["T2D", "NA", "007", "a/b", "喘息"], name="id"))
QUOTED = {"index_label": False, "quoting": csv.QUOTE_ALL}

FORMS = {
    "TSV": lambda t: t.to_csv(sep="\t"),
    "TSV with no quotes": lambda t: t.to_csv(sep="\t", quoting=csv.QUOTE_NONE),
    "CSV with NA": lambda t: t.to_csv(na_rep="NA"),
    "short rows": lambda t: t.to_csv().replace(",\n", "\n"),
    "Excel": lambda t: "\ufeffsep=;\r\nPhenotype table;;;\r\n" + t.to_csv(sep=";") + ";;;\r\n",
    "Excel's line break": lambda t: t.to_csv().replace("type 2", "type\n2"),
    "Unicode text": lambda t: t.to_csv(sep="\t", lineterminator="\r\n").encode("utf-16"),
    "pandas' index": lambda t: t.reset_index().to_csv(),
    "write.table": lambda t: t.reset_index().to_csv(sep=" ", doublequote=False, escapechar="\\", **QUOTED),
    "other headings": lambda t: t.assign(notes="x").to_csv().replace("id,name,icd10", "ID , Name,ICD-10"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_phenotypes(write, form):
    pd.testing.assert_frame_equal(read_phenotypes(write(FORMS[form](PHENOTYPES))), PHENOTYPES)


@pytest.mark.parametrize("text", ["id\nT2D\nlung cancer\n", '"id"\n"1" "T2D"\n"2" "lung cancer"\n'])
def test_ids_alone_name_themselves(write, text):
    assert read_phenotypes(write(text))["name"].to_dict() == {"T2D": "T2D", "lung cancer": "lung cancer"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T2D|Diabetes\n", "no header with an `id` column"),
        ("id|name\n", "lists no phenotypes"),
        ("id|name\na|A\n\na|B\n", "line 4 repeats the id 'a'"),
        ("id|name\n|A\n", "line 2 has no id"),
        ("id,name\na,Diabetes, type 2\n", "line 2 has more cells than the header"),
        ("id|name|Name\na|b|c\n", "two columns are named"),
    ],
)
def test_bad_phenotype_tables_are_refused(write, text, message):
    with pytest.raises(InputError, match=f"file.txt: .*{message}"):
        read_phenotypes(write(text))


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("rs1\n\nrs2", [["rs1"], ["rs2"]]),
        ("\ufeff#FID|IID\r\nf1  s1\r\n", [["#FID", "IID"], ["f1", "s1"]]),
        ('sep=;\n"f1";"s 1";\n;;\n', [["f1", "s 1"]]),
        ('"x"\n"1" "rs1"\n"2" "rs2"\n', [["x"], ["rs1"], ["rs2"]]),
        (",IID\n0,s1\n1,s2\n", [["IID"], ["s1"], ["s2"]]),
        ("rs1;rs2\nrs3\nrs4\n", [["rs1;rs2"], ["rs3"], ["rs4"]]),
        ("1 s1\n2 s2\n", [["1", "s1"], ["2", "s2"]]),
    ],
)
def test_lists(write, text, rows):
    assert read_lines(write(text)) == rows


GTF = """#!genome-build GRCh37
1|havana|exon|1001|2000|.|+|.|gene_id "E1"; transcript_id "T1"; gene_name "ONE";
1|havana|exon|4000|100000|.|+|.|gene_id "E1"; transcript_id "T1"; gene_name "ONE";
MT|havana|gene|5|9|.|+|.|gene_id "E3"; gene_name "MT-1";
X|havana|gene|6|90|.|+|.|gene_id "NA";
X|havana|exon|7|80|.|+|.|gene_id "NA"; transcript_id "T2";
"""
GFF = """##gff-version 3
chr1|.|chromosome|1|999999|.|.|.|ID=chromosome:1
chr1|.|gene|1001|100000|.|+|.|ID=gene:E1;Name=ONE;gene_id=E1
chr1|.|mRNA|1001|2000|.|+|.|ID=transcript:T1;Parent=gene:E1;Name=ONE-201
chrX|.|ncRNA_gene|6|90|.|+|.|ID=E2;Name=NA
"""


@pytest.mark.parametrize(
    "text",
    [
        "track name=genes\nchr1|1000|100000|ONE|0|+\nchrY|1|2|TWO\nchrX|5|90|NA\n",
        '"chrom" "start" "end" "name"\r\n1 1000 1e+05 "ONE"\r\n23 5 90 "NA"\r\n',
        "1;1000;100000;ONE\n23;5;90;NA\n;;;\n",
        GTF,
        gzip.compress(GTF.replace("|", "\t").encode()),
        GFF,
    ],
    ids=["BED", "R", "Excel", "GTF", "gzip", "GFF3"],
)
def test_genes_are_one_based_and_inclusive(write, text):
    expected = {"gene": ["ONE", "NA"], "chrom": ["1", "X"], "start": [1001, 6], "end": [100000, 90]}
    assert read_genes(write(text)).to_dict("list") == expected


@pytest.mark.usefixtures("small_blocks")
def test_gff3_without_names_and_with_sequence(write):
    gene = "1|.|pseudogene|5|90|.|+|.|ID=gene:E1;description=region gene 1, Name unknown;gene_id=E1\n"
    assert read_genes(write(f"{gene}##FASTA\n>1\n" + "ACGT\n" * 5000)).gene.tolist() == ["E1"]


def test_gene_names_in_a_code_page(write):
    with pytest.warns(AnalysisWarning, match="read as Windows-1252"):
        assert read_genes(write("1\t5\t90\tRégion1\n".encode("cp1252"))).gene.tolist() == ["Région1"]
    with pytest.raises(InputError, match="encoding cannot be told"):
        read_genes(write("1\t5\t90\t遺伝子\n".encode("shift_jis")))
    assert read_genes(write("# 遺伝子\n1\t5\t90\tONE\n".encode("shift_jis"))).gene.tolist() == ["ONE"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("chr1|5|90\n", "line 1 is not a gene"),
        ("chr1|5|90|A\nchr1|NA|90|B\n", "line 2 is not a gene"),
        ("chr1|90|5|A\n", "start or end of A"),
        ("chr1|1.23E+08|2.34E+08|A\n", "start or end of A"),
        ("NC_000001.10|5|90|A\n", "no gene is on a chromosome"),
        ("just words\n", "no genes found"),
    ],
)
def test_bad_genes_are_refused(write, text, message):
    with pytest.raises(InputError, match=f"file.txt: .*{message}"):
        read_genes(write(text))
