"""The config's keys for the genome-wide stage."""

from typing import Annotated

from pydantic import Field

from gwaslearner.config.values import Section, Text


class Genomewide(Section):
    """A posterior for every variant of the target, with loci and score weights."""

    phenotypes: Annotated[list[Text], Field(min_length=1)] | None = None
    """The target's phenotypes to write; all of them by default. Every phenotype still informs the estimates."""
