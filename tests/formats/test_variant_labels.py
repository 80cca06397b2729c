import polars as pl
import pytest

from gwaslearner import InputError, read_sumstats
from gwaslearner.formats.sumstats.options import ReadOptions
from gwaslearner.formats.sumstats.reader import open_sumstats
from gwaslearner.formats.variant_keys import parse_labels

FORMS = [
    "{}:{}:{}:{}",
    "{}_{}_{}_{}",
    "chr{}-{}-{}-{}",
    "chr{}:{}_{}/{}",
    "chr{}_{}_{}_{}_b38",
    "{}:{}_{}/{}_Synonymous:GENE1",
    "{}:{}[b37]{},{}",
    "{}:{}{}>{}",
    "{}:{} ({}/{})",
    "{}.{}.{}.{}",
    "{}:{}:{}:{}:imp:v1",
]


@pytest.mark.parametrize("form", FORMS)
def test_labels_give_position_and_alleles_however_they_are_punctuated(write, truth, assert_true_rows, form):
    parts = truth[["chrom", "pos", "other_allele", "effect_allele"]]
    labels = [form.format(*row) for row in parts.to_numpy()]
    assert parse_labels(labels).rows() == list(parts.itertuples(index=False))
    table = truth[["beta", "se"]].assign(MarkerID=labels)
    path = write(table.to_csv(sep="\t", index=False))
    with pytest.raises(InputError, match=r"set columns\.variant to MarkerID"):
        read_sumstats(path)
    fields = "chrom pos other_allele effect_allele beta"
    assert_true_rows(read_sumstats(path, columns={"variant": "MarkerID"}), fields)
    # An effect allele of its own needs only the other allele from the label.
    assert_true_rows(read_sumstats(write(table.assign(EA=truth.effect_allele).to_csv(index=False))), fields)


def test_what_is_no_label_gives_no_variant():
    labels = ["rs12", "1.5", "1,000,090", "1:5:I:D", "1:5:A:C,T", "1_5_x", "Y:5:A:C", "gene:5:A:C"]
    assert parse_labels(labels)["pos"].null_count() == len(labels)
    assert parse_labels(["chr01:5", "X1.5.A.C"]).rows() == [("1", 5, None, None), ("1", 5, "A", "C")]


def test_a_labels_suffix_gives_the_build(write):
    assert open_sumstats(write("variant_id|slope|slope_se\nchr1_5_A_G_b38|0.1|0.1\n")).build == "GRCh38"


def test_hails_lists_are_read_from_text_and_parquet(write, tmp_path):
    alleles = [["G", "T"], ["GA", "G"], ["G", "T", "C"]]
    table = pl.DataFrame({"locus": ["chr1:5", "chr1:6", "chr1:7"], "alleles": alleles, "beta": 0.1, "se": 0.1})
    table.write_parquet(tmp_path / "hail.parquet")
    text = table.with_columns(alleles='["' + pl.col("alleles").list.join('","') + '"]')
    for path in (tmp_path / "hail.parquet", write(text.write_csv(separator="\t", quote_style="never"))):
        for columns in ({}, {"effect_allele": "alleles"}):
            file = open_sumstats(path, ReadOptions(columns=columns))
            rows = pl.concat(file.chunks(["pos", "other_allele", "effect_allele"]))
            assert (rows.rows(), file.dropped) == ([(5, "G", "T"), (6, "GA", "G")], {"multi_allelic": 1})
