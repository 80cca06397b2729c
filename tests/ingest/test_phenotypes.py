import numpy as np
import pytest

from gwaslearner import InputError
from gwaslearner.config import Cohort
from gwaslearner.ingest.matrices import load_matrices, save_matrices
from gwaslearner.ingest.phenotype_files import cohort_files
from gwaslearner.ingest.phenotypes import icd10_chapter
from gwaslearner.ingest.preflight import check_inputs, input_files


def test_a_pattern_is_literal_but_for_the_phenotype(project):
    folder = "data [v1]* {x}?"
    for name in ("T2D", "CA_Un", "a.b"):
        project.write(f"{folder}/{name}/gwas.{name}.txt", "")
    project.write(f"{folder}/T2D/gwas.other.txt", "")
    project.write("data v {x}y/BMI/gwas.BMI.txt", "")
    cohort = Cohort.model_construct(name="c", files=project.folder / folder / "{phenotype}/gwas.{phenotype}.txt")
    assert list(cohort_files(cohort)) == ["CA_Un", "T2D", "a.b"]


def test_a_pattern_that_matches_nothing_shows_what_is_there(project):
    project.write("bbj/a.txt.gz", "")
    project.write("ukb/a.tsv", "")
    with pytest.raises(InputError, match=r"no file matches; .*bbj holds a\.txt\.gz.*cohort bbj"):
        project.build()


def test_unpaired_phenotypes_are_reported_and_their_faults_stop_nothing(project):
    rows = project.gwas()
    project.pair(rows, rows, "a")
    project.write("bbj/b.tsv", "not a table")
    project.write("ukb/c.tsv", "not a table")
    assert list(project.build().phenotypes.index) == ["a"]
    assert "EUR has no data for them: b." in project.warnings
    assert "EAS has no data for them: c." in project.warnings
    (project.folder / "ukb/a.tsv").unlink()
    with pytest.raises(InputError, match="No phenotype is in every population: EAS has a, b; EUR has c"):
        project.build()


def test_the_table_selects_labels_and_orders(project):
    rows = project.gwas()
    for phenotype in "abcd":
        project.pair(rows.assign(beta=ord(phenotype)), rows, phenotype)
    table = "id\tname\ticd10\tcategory\nc\tAsthma\tJ45\t\na\tGout\tM10\tMine\nz\tAbsent\t\t\nb\t\t\t\n"
    project.write("phenotypes.tsv", table)
    matrices = project.build(phenotypes="phenotypes.tsv", scale="beta")
    assert matrices.target.values.iloc[0].to_dict() == {"c": 99, "a": 97, "b": 98}
    assert matrices.phenotypes.fillna("-").to_numpy().tolist() == [
        ["Asthma", "J45", "Respiratory"],
        ["Gout", "M10", "Mine"],
        ["b", "-", "-"],
    ]
    assert "no data for them: z." in project.warnings


def test_a_column_named_after_a_cohort_gives_its_codes(project):
    rows = project.gwas()
    codes = {"bbj": {"T2D": 1, "As": 2, "Hei": 3}, "uk-b": {"020002": 1, "J45": 2, "T2D": 9}, "fg": {"E4_DM2": 1}}
    for cohort, betas in codes.items():
        for code, beta in betas.items():
            project.write(f"{cohort}/{code}.tsv", rows.assign(beta=beta * rows.beta))
    lines = ["phenotype,bbj,uk.b,fg", "T2D,T2D,20002.0,E4_DM2", "asthma,As,J45,NA", "height,Hei,,HEIGHT"]
    project.write("phenotypes.csv", "\n".join(lines))
    config = project.config(
        phenotypes="phenotypes.csv", sources=[project.population("EUR", "uk-b", "fg")], scale="beta"
    )
    matrices = project.ingest(config)
    for population in (matrices.target, matrices.sources[0]):
        assert list(population.values) == ["T2D", "asthma"]
        assert population.values.to_numpy() == pytest.approx(np.outer(rows.beta, [1, 2]), rel=1e-5)
    assert matrices.sources[0].i2.count().tolist() == [200, 0]
    assert list(matrices.target.effects.beta) == ["T2D", "asthma", "height"]
    assert "cohort fg has no file for 1 code in its column: HEIGHT" in project.warnings
    assert {path.stem for path in input_files(config)} == {"phenotypes", "T2D", "As", "Hei", "020002", "J45", "E4_DM2"}
    assert check_inputs(config).pairing.loc["T2D"].tolist() == ["T2D.tsv", "020002.tsv", "E4_DM2.tsv", True]


def test_a_cohorts_column_that_holds_no_codes_is_ignored(project):
    rows = project.gwas()
    project.pair(rows, rows)
    project.write("phenotypes.csv", "id,bbj\na,5000 cases\n")
    assert list(project.build(phenotypes="phenotypes.csv").target.values) == ["a"]
    assert "the column is ignored" in project.warnings


def test_files_split_by_chromosome_give_the_same_matrices(project):
    rows = project.gwas(120, chroms=("1", "2", "10", "X"))
    for name in ("a", "250.2"):
        project.pair(project.redraw(rows), source := project.redraw(rows), name)
        for chrom, part in source.groupby("chrom"):
            columns = project.rng.permutation(part.columns)
            project.write(f"split/{name}.{chrom.replace('X', '23')}.tsv", part[columns])
    split = [project.population("EUR", {"name": "ukb", "files": "split/{phenotype}.{chrom}.tsv"})]
    for settings in ({}, {"chromosome_x": True}):
        project.assert_same(project.build(settings), project.build(settings, sources=split))
        assert "chromosome" not in project.warnings
    assert len(input_files(project.config(sources=split))) == 10

    project.write("split/a.10.tsv", rows[rows.chrom == "10"].assign(beta=0.0))
    (project.folder / "split/a.2.tsv").unlink()
    values = project.build(sources=split).sources[0].values["a"]
    assert values.filter(regex="^10:").eq(0).all()
    assert "no file for some chromosomes of a (2)" in project.warnings

    project.write("split/a.2.tsv", rows[rows.chrom == "2"].assign(z=1).drop(columns=["beta", "se"]))
    with pytest.raises(InputError, match=r"a\.2\.tsv: .*only one of them gives beta"):
        project.build(sources=split)


def test_chromosomes_taken_for_phenotypes_are_pointed_out(project):
    for chrom, rows in project.gwas().groupby("chrom"):
        project.pair(rows, rows, f"a.chr{chrom}")
    project.build()
    assert "a.chr1, a.chr2, which look like one study's chromosomes" in project.warnings


def test_a_phenotype_with_no_values_is_left_out(project):
    rows = project.gwas()
    project.pair(rows, rows.assign(beta=None, se=None), "a")
    project.pair(rows, rows, "b")
    matrices = project.build()
    assert list(matrices.target.values) == list(matrices.phenotypes.index) == ["b"]
    assert list(matrices.target.effects.beta) == ["b", "a"]
    assert "ukb/a.tsv: none of its 200 rows has a value in beta" in project.warnings

    project.write("ukb/a.tsv", rows[:100].assign(eaf=0.001))
    project.write("ukb/b.tsv", rows.assign(eaf=np.where(rows.index < 100, 0.001, 0.3)))
    matrices = project.build({"min_maf": 0.01})
    assert list(matrices.sources[0].se) == ["b"]
    assert list(matrices.target.effects.unscreened_se) == ["b", "a"]
    assert "EUR has no value for a at any of the 100 variants" in project.warnings


def test_odd_names_stay_as_they_are(project):
    names = sorted(["NA", "=1+1", "<b>", "a/b", "50%_$x$", "喘息", "key", "^.*$", "001"])
    rows = project.gwas()
    project.pair(rows, rows)
    cohorts = [{"name": cohort, "files": dict.fromkeys(names, f"{cohort}/a.tsv")} for cohort in ("bbj", "ukb")]
    matrices = project.build(
        target=project.population("EAS", cohorts[0]), sources=[project.population("EUR", cohorts[1])]
    )
    save_matrices(matrices, project.folder / "out")
    loaded = load_matrices(project.folder / "out")
    assert list(loaded.target.values) == list(loaded.phenotypes.index) == list(loaded.phenotypes.name) == names


@pytest.mark.parametrize(
    ("codes", "chapter"),
    [
        ("B99", "Infectious"),
        ("D48.9", "Neoplasms"),
        ("D50", "Blood and immune"),
        ("H59", "Eye"),
        ("h66.1/H66.2", "Ear"),
        ("ICD10: I21-I25", "Circulatory"),
        ("T78", "Injury and poisoning"),
        ("none", None),
    ],
)
def test_icd10_chapters(codes, chapter):
    assert icd10_chapter(codes) == chapter
