"""The demo's inputs. The diseases' names are real; every number is simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

from gwaslearner.runtime.atomic import atomic_path, write_if_changed
from gwaslearner.simulation.biobank import gwas_files
from gwaslearner.simulation.biobank.effects import (
    Diseases,
    Effects,
    add_specific_effects,
    simulate_cohort,
    simulate_effects,
)
from gwaslearner.simulation.biobank.genome import (
    on_second_build,
    simulate_genome,
    write_chain,
    write_genes,
    write_panel,
)

# id, name, ICD-10 code, cases per thousand, and loadings on the planted factors
DISEASES: list[tuple[str, str, str, int, dict[str, float]]] = [
    ("HepB", "Chronic hepatitis B", "B18.1", 15, {"liver": 2.2}),
    ("HepC", "Chronic hepatitis C", "B18.2", 30, {"liver": 1.9}),
    ("Zoster", "Herpes zoster", "B02", 12, {"autoimmune": 0.6}),
    ("ColonCa", "Colon cancer", "C18", 40, {"metabolic": 0.4}),
    ("LiverCa", "Liver cancer", "C22", 12, {"liver": 2.5}),
    ("LungCa", "Lung cancer", "C34", 25, {"vascular": 0.6}),
    ("Melanoma", "Melanoma", "C43", 10, {"skin": 2.0}),
    ("SkinCa", "Non-melanoma skin cancer", "C44", 35, {"skin": 2.6}),
    ("Hypothyroid", "Hypothyroidism", "E03", 45, {"autoimmune": 3.2}),
    ("Graves", "Graves' disease", "E05.0", 15, {"autoimmune": 2.6}),
    ("T1D", "Type 1 diabetes", "E10", 10, {"autoimmune": 1.9, "metabolic": 1.0}),
    ("T2D", "Type 2 diabetes", "E11", 150, {"metabolic": 4.6}),
    ("Obesity", "Obesity", "E66", 50, {"metabolic": 2.8}),
    ("Lipids", "Hyperlipidaemia", "E78", 120, {"metabolic": 1.8, "coronary": 1.6}),
    ("Depression", "Depression", "F32", 60, {}),
    ("Migraine", "Migraine", "G43", 30, {"vascular": -1.0}),
    ("Cataract", "Cataract", "H25", 110, {"metabolic": 0.7}),
    ("Retinopathy", "Diabetic retinopathy", "H36.0", 25, {"metabolic": 2.4}),
    ("Angina", "Angina pectoris", "I20", 90, {"coronary": 4.2}),
    ("UnstableAngina", "Unstable angina", "I20.0", 30, {"coronary": 3.0}),
    ("MI", "Myocardial infarction", "I21", 70, {"coronary": 4.4}),
    ("HeartFailure", "Heart failure", "I50", 50, {"coronary": 1.7}),
    ("Stroke", "Ischaemic stroke", "I63", 80, {"vascular": 2.0, "coronary": 0.7}),
    ("BrainAneurysm", "Cerebral aneurysm", "I67.1", 15, {"vascular": 2.7}),
    ("AorticAneurysm", "Aortic aneurysm", "I71", 12, {"vascular": 2.4}),
    ("Rhinitis", "Allergic rhinitis", "J30", 70, {"allergic": 2.9}),
    ("NasalPolyp", "Nasal polyps", "J33", 12, {"allergic": 2.0}),
    ("COPD", "Chronic obstructive pulmonary disease", "J44", 30, {"allergic": 1.3}),
    ("Asthma", "Asthma", "J45", 80, {"allergic": 4.1}),
    ("Hernia", "Inguinal hernia", "K40", 35, {}),
    ("Cirrhosis", "Liver cirrhosis", "K74", 14, {"liver": 2.3}),
    ("Eczema", "Atopic dermatitis", "L20", 25, {"allergic": 2.3}),
    ("Keratosis", "Actinic keratosis", "L57.0", 20, {"skin": 2.2}),
    ("RA", "Rheumatoid arthritis", "M06", 30, {"autoimmune": 2.3}),
    ("Gout", "Gout", "M10", 25, {"metabolic": 1.1}),
    ("KidneyStone", "Kidney stones", "N20", 45, {}),
]
LACKS = {"eas": "skin", "eur": "liver"}
"""Each population lacks one factor, and shares the rest."""
OVERLAP = {("Angina", "UnstableAngina", "MI"): 0.4, ("T2D", "Retinopathy"): 0.3, ("Asthma", "Rhinitis"): 0.25}
TARGET_ONLY = 30
"""One block in so many does not vary in Europeans, and is absent from their files."""
UKB_ONLY = ("Zoster", "Migraine", "Hernia", "Gout", "KidneyStone")
"""These come from the Neale lab alone, as its linear betas must not be pooled with log odds ratios."""


def write_demo(folder: Path) -> Path:
    """Write the inputs and the planted truth under `folder`/simulated, and return their config, demo.yaml."""
    rng = np.random.default_rng(0)
    inputs = folder / "simulated"
    table = pd.DataFrame(DISEASES, columns=["id", "name", "icd10", "cases", "loadings"]).set_index("id")
    genome = simulate_genome(12_000, rng)
    genome = genome.with_columns(eur=pl.col("eur") * (pl.col("block") % TARGET_ONLY != 0))
    effects = add_specific_effects(simulate_effects(genome, _plant(table), 1_100, rng), 6, rng)

    _write_table(inputs / "phenotypes.tsv", table[["name", "icd10"]])
    write_panel(inputs / "panel" / "panel", genome, 300, rng)
    write_chain(inputs / "finngen" / "simulated38To37.over.chain.gz")
    write_genes(inputs / "genes.bed")
    _write_target(inputs, effects, rng)
    for disease, gwas in simulate_cohort(effects, "eur", 361_000, rng, absent=0.01, swapped=0.1):
        if disease in UKB_ONLY:
            path = inputs / "ukb_neale" / f"{disease}.gwas.imputed_v3.both_sexes.tsv.bgz"
            gwas_files.write_gzip(path, gwas_files.neale(gwas))
        else:
            gwas_files.write_gzip(inputs / "ukb" / f"{disease}.saige.tsv.gz", gwas_files.saige(gwas).drop("v"))
    for disease, gwas in simulate_cohort(effects, "eur", 412_000, rng, absent=0.03, swapped=0.01):
        if disease not in UKB_ONLY:
            path = inputs / "finngen" / f"finngen_R12_{disease}.gz"
            gwas_files.write_gzip(path, gwas_files.finngen(on_second_build(gwas)))

    config = _config_text().replace("../reports/demo/", "").replace("../reports/demo", ".")
    write_if_changed(folder / "demo.yaml", config.encode())
    return folder / "demo.yaml"


def _plant(table: pd.DataFrame) -> Diseases:
    loadings = pd.DataFrame(table["loadings"].tolist(), index=table.index).fillna(0.0)
    overlap = pd.DataFrame(0.0, index=table.index, columns=table.index)
    for group, correlation in OVERLAP.items():
        overlap.loc[list(group), list(group)] = correlation
    return Diseases(
        case_share=table["cases"] / 1000,
        loadings={population: loadings.assign(**{factor: 0.0}) for population, factor in LACKS.items()},
        overlap=overlap.mask(np.eye(len(table), dtype=bool), 1.0),
    )


def _write_target(inputs: Path, effects: Effects, rng: np.random.Generator) -> None:
    """Write BioBank Japan's archives, and beside them what an analysis should find."""
    truth = []
    for disease, gwas in simulate_cohort(effects, "eas", 179_000, rng, absent=0.01, swapped=0):
        gwas_files.write_hum0197(
            inputs / "bbj", gwas_files.saige(gwas), release="BBJ", code=disease, member=f"{disease}_Japanese"
        )
        truth.append(gwas.select("true_z", variant=gwas_files.VARIANT, phenotype=pl.lit(disease)))
    with atomic_path(inputs / "truth" / "target_z.parquet") as scratch:
        pl.concat(truth).pivot("phenotype", index="variant", values="true_z").write_parquet(scratch)
    _write_table(inputs / "truth" / "target_loadings.tsv", effects.diseases.loadings["eas"])
    _write_table(inputs / "truth" / "source_loadings.tsv", effects.diseases.loadings["eur"])
    _write_table(inputs / "truth" / "noise_correlation.tsv", effects.diseases.overlap)


def _write_table(path: Path, table: pd.DataFrame) -> None:
    write_if_changed(path, table.to_csv(sep="\t").encode())


def _config_text() -> str:
    """Return configs/demo.yaml, of which a wheel holds a copy beside this file."""
    packaged = Path(__file__).with_name("demo.yaml")
    path = packaged if packaged.exists() else Path(__file__).parents[3] / "configs" / "demo.yaml"
    return path.read_text(encoding="utf-8")
