"""The documented ways to make a panel and to prune with PLINK, run as the manual gives them."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gwaslearner import ld_prune

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture
def follow(project, require):
    """Run the manual's shell block that holds some text, for chromosome 22 alone."""
    require(shutil.which("plink1.9") and shutil.which("plink2"), "plink1.9 and plink2 are not installed")

    def run(page, text):
        (block,) = (b for b in re.findall(r"(?s)```sh\n(.*?)```", (DOCS / page).read_text()) if text in b)
        small = '"$@" --memory 700 --threads 1; }\n'
        script = f"plink() {{ plink1.9 {small}plink2() {{ command plink2 {small}{block.replace('$(seq 22)', '22')}"
        subprocess.run(["bash", "-ec", script], cwd=project.folder, check=True, capture_output=True)

    return run


def write_vcf(project, name, rows, calls):
    fixed = {"#CHROM": rows.chrom, "POS": rows.pos, "ID": ".", "REF": rows.other_allele, "ALT": rows.effect_allele}
    fixed |= {"QUAL": ".", "FILTER": "PASS", "INFO": ".", "FORMAT": "GT"}
    table = pd.concat([pd.DataFrame(fixed), pd.DataFrame(calls).add_prefix("s")], axis=1)
    project.write(name, "##fileformat=VCFv4.2\n" + table.to_csv(sep="\t", index=False))


def ingest_for_plink(project, **keys):
    matrices = project.build({"min_maf": 0.01}, **keys)
    project.write("out/matrices/candidates.txt", "\n".join(matrices.candidates))
    return matrices


@pytest.fixture
def study(project):
    rows = project.gwas(150, pairs=("AG", "TC", "CA", "GT"), chroms=("22",))
    rows.loc[::10, "other_allele"] = rows.effect_allele + "ACGT" * 10
    project.pair(rows, rows)
    return rows, project.genotypes(150)


def test_the_recipes_panel_loses_no_variant_to_plink(project, follow, study):
    rows, calls = study
    # As in 1000 Genomes, no variant has an ID, and one is there twice.
    twice = np.append(np.arange(150), 149)
    genotypes = np.array(["0|0", "0|1", "1|1"])[calls[twice]]
    write_vcf(project, "ALL.chr22.phase3_v5b.genotypes.vcf.gz", rows.iloc[twice].reset_index(), genotypes)
    people = "".join(f"s{number}\tPOP\t{('EAS', 'EUR')[number % 2]}\n" for number in range(120))
    project.write("integrated_call_samples_v3.2013.ALL.panel", people)
    follow("biobanks.md", "--vcf")
    keys = {
        "reference": {"genotypes": "data/1kg/chr{chrom}"},
        "target": project.population("EAS", "bbj", samples="data/1kg/eas.ids"),
        "sources": [project.population("EUR", "ukb", samples="data/1kg/eur.ids")],
    }
    candidates = ingest_for_plink(project, **keys)
    assert "no ID" not in project.warnings
    for path in project.folder.glob("data/1kg/chr22.p*"):
        shutil.copy(path, project.folder / f"panel{path.suffix}")
    follow("ingest.md", "--pfile panel")
    by_plink = project.build({"min_maf": 0.01, "prune": {"list": "plink.prune.in"}}, **keys)
    project.assert_same(by_plink, project.build({"min_maf": 0.01, "prune": True}, **keys))
    assert 20 < len(by_plink.variants) < len(candidates.variants)


@pytest.mark.parametrize("kind", ["bed", "pgen"])
def test_variants_with_no_id_are_named_or_warned_of(project, follow, study, kind):
    rows, calls = study
    reference = project.panel(rows.assign(rsid=rows.rsid.where(rows.index % 3 == 1, ".")), calls, kind=kind)
    ingest_for_plink(project, reference=reference)
    assert "have no ID in this panel, so PLINK's --extract cannot find them" in project.warnings
    listed = {"min_maf": 0.01, "prune": {"list": "plink.prune.in"}}
    if kind == "bed":
        follow("ingest.md", "plink --bfile panel")
        project.build(listed, reference=reference)
        assert "plink.prune.in names none of them, and all were dropped" in project.warnings
        assert len(set(kept := ld_prune(reference["genotypes"]))) == len(kept)
    else:
        follow("ingest.md", "--pfile panel")
        project.assert_same(
            project.build({"min_maf": 0.01, "prune": True}, reference=reference),
            project.build(listed, reference=reference),
        )
        assert "no ID" not in project.warnings


def test_a_bpgen_panel_prunes_as_its_bed_does(project, plink, study):
    prefix = project.panel(*study)["genotypes"]
    plink("--bfile", prefix, "--make-bpgen", program="plink2")
    assert ld_prune(project.folder / "plink") == ld_prune(prefix)


def test_frequencies_match_plinks_where_a_multiallelic_record_repeats_another(project, plink):
    alts = ["G,C", "ATTT", "AT,ATT,ATTTT,ATTTTT,ATTTTTT,ATTT", "G,T,C"]
    rows = pd.DataFrame({"chrom": "22", "pos": [100, 200, 200, 300], "other_allele": "A", "effect_allele": alts})
    draws = [project.rng.integers(0, alt.count(",") + 2, (200, 2)) for alt in alts]
    write_vcf(project, "panel.vcf", rows, [[f"{one}/{other}" for one, other in each] for each in draws])
    made = plink("--vcf", project.folder / "panel.vcf", "--make-pgen", "--freq", program="plink2")
    expected = {}
    for pos, record in zip(rows.pos, pd.read_table(made("afreq")).itertuples(), strict=True):
        for alt, frequency in zip(record.ALT.split(","), map(float, record.ALT_FREQS.split(",")), strict=True):
            expected.setdefault(f"22:{pos}:A:{alt}", min(frequency, 1 - frequency))
    split = rows.assign(effect_allele=rows.effect_allele.str.split(",")).explode("effect_allele").drop_duplicates()
    project.pair(*[split.assign(beta=0.1, se=0.1)] * 2)
    variants = project.build({"palindromic": "keep"}, reference={"genotypes": "plink"}).variants
    assert variants.maf_0.to_dict() == pytest.approx(expected)
