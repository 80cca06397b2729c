"""The YAML file: its schema, and how it is read."""

from gwaslearner.config.inputs import Cohort, Population, Prune
from gwaslearner.config.loading import ConfigSource, config_folder, load, load_config, salvage
from gwaslearner.config.modelling import Method
from gwaslearner.config.schema import Compute, Config
from gwaslearner.config.values import (
    Count,
    File,
    Flag,
    NonNegative,
    Numeric,
    Positive,
    Section,
    Text,
    Whole,
    relative_path,
)

__all__ = [
    "Cohort",
    "Compute",
    "Config",
    "ConfigSource",
    "Count",
    "File",
    "Flag",
    "Method",
    "NonNegative",
    "Numeric",
    "Population",
    "Positive",
    "Prune",
    "Section",
    "Text",
    "Whole",
    "config_folder",
    "load",
    "load_config",
    "relative_path",
    "salvage",
]
