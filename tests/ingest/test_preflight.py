import pytest

from gwaslearner import InputError
from gwaslearner.ingest.preflight import check_inputs, input_files


def test_a_sound_config_shows_its_layouts_and_pairing(project):
    rows = project.gwas()
    project.pair(rows, rows, "a")
    project.write("bbj/b.tsv", rows)
    check = check_inputs(project.config())
    assert check.problems == []
    assert check.layouts[["cohort", "effect_allele", "files"]].to_numpy().tolist() == [
        ["bbj", "effect_allele", 2],
        ["ukb", "effect_allele", 1],
    ]
    assert check.pairing.to_dict("index") == {
        "a": {"EAS/bbj": "a.tsv", "EUR/ukb": "a.tsv", "used": True},
        "b": {"EAS/bbj": "b.tsv", "EUR/ukb": "", "used": False},
    }
    assert "no data for them: b" in check.warnings[0]
    assert check.unpaired == ["b"]


def test_a_bad_file_that_the_matrices_do_not_need_is_only_a_warning(project):
    rows = project.gwas()
    project.pair(rows, rows, "a")
    project.write("bbj/b.tsv", "not a table")
    project.pair(rows, rows.assign(beta=None, se=None), "c")
    check = check_inputs(project.config())
    assert check.problems == []
    assert sum("The file is left out" in message for message in check.warnings) == 2
    assert project.folder / "bbj/b.tsv" in input_files(project.config())


def test_a_cohorts_files_give_one_message_for_each_fault(project):
    rows = project.gwas(30)
    for number in range(12):
        unnamed = rows.rename(columns={"effect_allele": "Allele1", "other_allele": "Allele2"})
        project.pair(rows, unnamed if number else "<html>", f"p{number:02}")
    page, alleles = check_inputs(project.config()).problems
    assert "p00.tsv: this is an HTML page" in page
    assert "ukb/p01.tsv" in alleles
    assert alleles.endswith("10 more phenotypes: p02, p03, p04, p05, p06 and 5 more.")

    for number in range(12):
        project.write(f"ukb/p{number:02}.tsv", project.redraw(rows).assign(beta=lambda rows: rows.beta.abs()))
    project.build()
    assert project.warnings.count("are positive") == project.warnings.count("11 more phenotypes") == 1


def test_every_problem_comes_at_once(project):
    rows = project.gwas()
    project.pair("<html>Not found</html>", rows.drop(columns="other_allele"), "a")
    project.pair(rows.assign(z=1).drop(columns=["beta", "se"]), rows, "b")
    for name in ("x.chain", "cov.tsv", "keep.in", "external.tsv"):
        project.write(name, "\n" if name == "keep.in" else "x\ty\nr\t1\n" * (name != "external.tsv"))
    config = project.config(
        {"prune": {"list": "keep.in"}},
        sources=[
            project.population("EUR", "ukb", {"name": "fg", "build": "GRCh38", "chain": "x.chain"}, noise_cov="cov.tsv")
        ],
        model={"external": "external.tsv"},
        scale="beta",
    )
    problems = check_inputs(config).problems
    blamed = {problem.removeprefix(f"{project.folder}/").split(":")[0].split(",")[0] for problem in problems}
    assert blamed == {
        "bbj/a.tsv",
        "ukb/a.tsv",
        "bbj/b.tsv",
        "fg/{phenotype}.tsv",
        "x.chain",
        "cov.tsv",
        "keep.in",
        "external.tsv",
    }


def test_a_missing_panel_hides_no_other_problem_and_adds_none(project):
    rows = project.gwas()
    project.pair(rows, rows.drop(columns="other_allele"))
    target = project.population("EAS", "bbj", samples="eas.ids")
    panel, samples = check_inputs(project.config(reference={"genotypes": "panel"}, target=target)).problems
    assert "no .bed or .pgen file" in panel
    assert "eas.ids: no such file" in samples


def test_a_truncated_panel_shows(project):
    rows = project.gwas()
    project.pair(rows, rows)
    reference = project.panel(rows, project.genotypes(200))
    assert check_inputs(project.config(reference=reference)).problems == []
    (project.folder / "panel.bed").write_bytes((project.folder / "panel.bed").read_bytes()[:-7])
    assert "panel.bed: is damaged" in check_inputs(project.config(reference=reference)).problems[0]


def test_input_files_are_those_that_ingest_reads(project):
    rows = project.gwas()
    project.pair(rows, rows, "a")
    project.pair(rows, rows, "b")
    project.write("phenotypes.tsv", "id\na\n")
    project.write("bbj/a.tsv-meta.yaml", "genome_assembly: GRCh37\n")
    config = project.config(phenotypes="phenotypes.tsv", reference=project.panel(rows, project.genotypes(200)))
    assert {path.relative_to(project.folder).as_posix() for path in input_files(config)} == {
        *("phenotypes.tsv", "panel.bed", "panel.bim", "panel.fam"),
        *("bbj/a.tsv", "bbj/a.tsv-meta.yaml", "ukb/a.tsv"),
    }


def test_a_file_given_twice_is_pointed_out(project):
    rows = project.gwas()
    project.pair(rows, rows)
    assert check_inputs(project.config()).warnings == []
    config = project.config(sources=[project.population("EUR", "ukb", {"name": "fg", "files": "ukb/{phenotype}.tsv"})])
    project.ingest(config)
    assert "ukb/a.tsv: given for more than one cohort" in check_inputs(config).warnings[0]
    assert "ukb/a.tsv: given for more than one cohort" in project.warnings


@pytest.mark.parametrize("keys", [{"variants": {"prune": {"list": "absent"}}}, {"model": {"external": "absent"}}])
def test_an_input_that_is_needed_last_is_missed_before_any_file_is_read(project, keys):
    rows = project.gwas()
    project.pair(rows, rows)
    with pytest.raises(InputError, match=r"absent: [Nn]o such file"):
        project.build(**keys)
    assert not project.cache.exists()
