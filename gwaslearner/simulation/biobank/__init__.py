"""Simulated biobanks with planted factors, written in the layouts of the real ones."""

from gwaslearner.simulation.biobank.demo import write_demo
from gwaslearner.simulation.biobank.effects import Diseases, Effects, simulate_cohort, simulate_effects
from gwaslearner.simulation.biobank.genome import simulate_genome, write_panel
from gwaslearner.simulation.biobank.gwas_files import hum0197_meta, saige, write_hum0197

__all__ = [
    "Diseases",
    "Effects",
    "hum0197_meta",
    "saige",
    "simulate_cohort",
    "simulate_effects",
    "simulate_genome",
    "write_demo",
    "write_hum0197",
    "write_panel",
]
