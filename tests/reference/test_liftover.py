import polars as pl
import pytest

from gwaslearner import InputError
from gwaslearner.formats.cells import CHROM
from gwaslearner.reference.liftover import read_chain

CHAIN = """\
chain 9 chr1 9000000 + 0 1000100 chr1 9000000 + 500 1000530 1
100\t100\t30
999900

chain 8 2 5000 + 1000 1100 05 8000 - 2000 2100 2
100

chain 7 chr3 5000 + 0 50 chrUn_x 50 + 0 50 3
50

chain 6 chr4 5000 + 0 100 chr1 9000000 + 500 600 4
100

chain 5 chr4 5000 + 40 50 chr9 5000 + 0 10 5
10
"""


def lift(path, *rows):
    schema = {"chrom": CHROM, "pos": pl.UInt32, "other_allele": pl.String, "effect_allele": pl.String}
    return read_chain(path).lift(pl.DataFrame(rows, schema, orient="row")).rows()


@pytest.mark.parametrize(
    ("row", "lifted"),
    [
        (("1", 1, "A", "G"), ("1", 501, "A", "G")),
        (("1", 100, "A", "G"), ("1", 600, "A", "G")),
        (("1", 101, "A", "G"), None),
        (("1", 200, "A", "G"), None),
        (("1", 201, "A", "G"), ("1", 631, "A", "G")),
        (("2", 1001, "A", "G"), ("5", 6000, "T", "C")),
        (("2", 1100, "A", "T"), ("5", 5901, "T", "A")),
        (("2", 1010, "AAC", "A"), ("5", 5989, "GTT", "T")),
        (("3", 10, "A", "G"), None),
        (("4", 45, "A", "G"), None),
        (("4", 60, "A", "G"), ("1", 560, "A", "G")),
        (("X", 60, "A", "G"), None),
    ],
)
def test_blocks_gaps_strands_contigs_and_overlaps(project, row, lifted):
    assert lift(project.write("x.chain", CHAIN), row) == ([lifted] if lifted else [])


def test_ucsc_chains_give_the_known_points(reference_data):
    grch37 = [("19", 45411941, "T", "C"), ("15", 20000538, "A", "G"), ("15", 23241186, "A", "C")]
    grch38 = [("19", 44908684, "T", "C"), ("15", 19795285, "A", "G"), ("15", 22631910, "T", "G")]
    chains = reference_data / "formats/chains"
    assert lift(chains / "hg19ToHg38.over.chain.gz", *grch37) == grch38
    assert lift(chains / "hg38ToHg19.over.chain.gz", grch38[0]) == grch37[:1]


@pytest.mark.parametrize(
    ("text", "message"),
    [("chrom pos\n1 2\n", "line 1"), (CHAIN[:72], "cut short"), (CHAIN.replace("999900", "x"), "line 3")],
)
def test_a_bad_chain_is_refused(project, text, message):
    with pytest.raises(InputError, match=rf"x\.chain.*{message}"):
        read_chain(project.write("x.chain", text))


def test_a_lifted_cohort_meets_the_target(project):
    project.write("x.chain", CHAIN)
    rows = project.gwas(chroms=("1",))
    target = project.add(rows, ("5", 5901, "A", "T", 0.2), ("1", 560, "A", "G", 0.1))
    extra = (
        ("2", 1100, "A", "T", 0.3),
        ("1", 60, "A", "G", 0.1),
        ("4", 60, "A", "G", 0.5),
        ("1", 150, "A", "G", 0),
    )
    project.pair(target, project.add(rows.assign(pos=rows.pos - 430), *extra))
    cohort = {"name": "ukb", "build": "GRCh38", "chain": "x.chain"}
    matrices = project.build(sources=[project.population("EUR", cohort)], scale="beta")
    expected = project.labelled(rows).beta.to_dict() | {"5:5901:A:T": -0.3}
    assert matrices.sources[0].values["a"].to_dict() == pytest.approx(expected)
    assert matrices.file_qc.loc[1, ["dropped_not_lifted", "dropped_conflicting_duplicate"]].tolist() == [1, 2]
