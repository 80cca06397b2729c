import pytest

from gwaslearner.config import load_config
from gwaslearner.ingest.phenotype_files import cohort_files

TABLE = "chr\tpos\teffect_allele\tother_allele\tbeta\tse\n1\t100\tA\tG\t0.1\t0.05\n1\t200\tC\tT\t-0.1\t0.05\n"


@pytest.fixture
def init(cli, tmp_path):
    """Write some files, and return the config that init makes of some folders."""

    def run(files, *folders):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(content)
        cli("init", *folders, "--output=new/config.yaml")
        return load_config(tmp_path / "new" / "config.yaml")

    return run


def test_it_finds_the_demos_config_again(init, demo):
    found, written = init({}, demo), load_config(demo / "demo.yaml")
    for key in ("build", "phenotypes", "reference", "genes", "variants"):
        assert getattr(found, key) == getattr(written, key)
    for new, old in zip([found.target, *found.sources], [written.target, *written.sources], strict=True):
        assert new.samples == old.samples
        assert {c.name: c for c in new.cohorts} == {c.name: c for c in old.cohorts}


def test_the_first_folder_is_the_target_and_odd_names_survive(init, tmp_path):
    files = {f"{folder}/gwas_{name}.v2.tsv": TABLE for folder in ("z: #1", "a") for name in ("NA", "T1D", "T2D")}
    config = init(files | {"z: #1/README": "Notes"}, "z: #1", "a")
    assert [(c.name, c.files) for c in config.target.cohorts] == [
        ("z: #1", tmp_path / "z: #1" / "gwas_{phenotype}.v2.tsv")
    ]
    assert config.sources[0].cohorts[0].name == "a"
    assert config.variants.prune.kb == 250
    assert config.genomewide


@pytest.mark.parametrize(
    "pattern",
    [
        "{phenotype}.chr{chrom}.txt",
        "gwas_chr{chrom}_{phenotype}.tsv",
        "{phenotype}_{chrom}.tsv",
        "{phenotype}/chr{chrom}.txt",
        "chr{chrom}/{phenotype}.txt",
    ],
)
@pytest.mark.parametrize("phenotypes", [["T2D"], ["T2D", "ICD_10"]])
def test_files_split_by_chromosome(init, tmp_path, pattern, phenotypes):
    files = {
        f"{cohort}/{pattern.format(phenotype=name, chrom=chrom)}": TABLE.replace("\n1\t", f"\n{chrom}\t")
        for cohort in "ab"
        for name in phenotypes
        for chrom in (1, 2, 10, "X")
    }
    (cohort,) = init(files, "a", "b").target.cohorts
    found = cohort_files(cohort)
    assert cohort.name == "a"
    assert len(found) == len(phenotypes)
    assert {*found.values()} == {tmp_path / "a" / pattern.replace("{phenotype}", name) for name in phenotypes}


def test_numbered_phenotypes_are_not_taken_for_chromosomes(init):
    config = init({f"a/trait_{number}.tsv": TABLE for number in (1, 2, 3)}, "a")
    assert list(cohort_files(config.target.cohorts[0])) == ["1", "2", "3"]


def test_a_pattern_that_would_catch_other_files_becomes_a_mapping(init, tmp_path):
    config = init({"a/NA.tsv": TABLE, "a/001.tsv": TABLE, "a/sizes.tsv": "name\tnote\nNA\tbig\n"}, "a")
    assert config.target.cohorts[0].files == {name: tmp_path / "a" / f"{name}.tsv" for name in ("001", "NA")}


def test_a_panel_by_chromosome(init, tmp_path):
    panel = {f"1kg/phase3.chr{n}.{end}": "" for n in (1, 2, 22) for end in ("bed", "bim", "fam")}
    assert init({"a/x.tsv": TABLE} | panel).reference.genotypes == tmp_path / "1kg" / "phase3.chr{chrom}"


def test_unreadable_files_are_listed_with_the_cause(init, tmp_path):
    table = TABLE.replace("effect_allele\tother_allele", "Allele1\tAllele2")
    assert init({"a/x.tsv": table, "a/y.tsv": table}).target.cohorts[0].files.name == "{phenotype}.tsv"
    assert "columns.effect_allele" in (tmp_path / "new" / "config.yaml").read_text()


def test_a_source_never_stands_in_for_a_first_folder_without_cohorts(init, tmp_path):
    config = init({"mine/notes.md": "Notes", "ukb/T2D.tsv": TABLE}, "mine", "ukb")
    assert [cohort.name for cohort in config.sources[0].cohorts] == ["ukb"]
    assert "TO DO: your files" in (tmp_path / "new" / "config.yaml").read_text()


def test_ready_matrices(init, small_config):
    config = init({})
    assert {config.target.matrix.name, config.sources[0].matrix.name} == {"target.tsv", "source.tsv"}


def test_an_empty_folder_gives_a_template_and_nothing_is_overwritten(cli, tmp_path):
    assert "no summary statistics" in cli("init", ".", status=2).err
    assert "no such folder" in cli("init", "absent", status=2).err
    assert "TO DO" in cli("init").out
    assert load_config("gwaslearner.yaml").target.cohorts
    (tmp_path / "gwaslearner.yaml").write_text("mine")
    assert "--force" in cli("init", status=2).err
    assert (tmp_path / "gwaslearner.yaml").read_text() == "mine"
    cli("init", "--force")
    assert load_config("gwaslearner.yaml").target.cohorts
