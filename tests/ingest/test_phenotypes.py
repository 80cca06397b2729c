import pytest

from gwaslearner import InputError
from gwaslearner.config import Cohort
from gwaslearner.ingest.matrices import load_matrices, save_matrices
from gwaslearner.ingest.phenotype_files import cohort_files
from gwaslearner.ingest.phenotypes import icd10_chapter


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


def test_unpaired_phenotypes_are_reported_and_never_read(project):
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
