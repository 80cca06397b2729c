"""The YAML file: its schema, and how it is read."""

from gwaslearner.config.schema import Cohort, Compute, Config, Population

__all__ = ["Cohort", "Compute", "Config", "Population"]
