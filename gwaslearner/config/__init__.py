"""The YAML file: its schema, and how it is read."""

from gwaslearner.config.loading import Source, config_folder, load, load_config, salvage
from gwaslearner.config.schema import Cohort, Compute, Config, Method, Population, Prune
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
    "Source",
    "Text",
    "Whole",
    "config_folder",
    "load",
    "load_config",
    "relative_path",
    "salvage",
]
