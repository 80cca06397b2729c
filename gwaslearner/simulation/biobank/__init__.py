"""Simulated biobanks with planted factors, written in the layouts of the real ones."""

from gwaslearner.study.biobank.demo import write_demo
from gwaslearner.study.biobank.effects import Diseases, Effects, simulate_cohort, simulate_effects
from gwaslearner.study.biobank.genome import simulate_genome, write_panel
from gwaslearner.study.biobank.layouts import hum0197_meta, saige, write_hum0197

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
