"""`gwaslearner check`: every mistake that can be found in seconds."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from gwaslearner.cli.terminal import caution, say, show_table
from gwaslearner.config import Config, salvage
from gwaslearner.errors import InputError
from gwaslearner.formats.genes import read_genes
from gwaslearner.ingest.preflight import check_inputs


def check_config(path: Path, overrides: Sequence[str]) -> None:
    """Show what a run would read. A mistake in one key does not stop the others' files being checked."""
    config, problems = salvage(Config, path, overrides)
    if config and all(population.cohorts or population.matrix for population in [config.target, *config.sources]):
        problems += _check_files(config)
    if problems:
        raise InputError("\n".join(problems))
    say(f"\nNo mistakes found in {path} or in the first rows of its files.", "bold green")


def _check_files(config: Config) -> list[str]:
    found = check_inputs(config)
    if len(found.layouts):
        show_table("Layouts", found.layouts)
    if len(found.pairing):
        pairing = found.pairing.copy()
        for population in [config.target, *config.sources]:
            for cohort in population.cohorts:
                column = f"{population.name}/{cohort.name}"
                if isinstance(cohort.files, Path) and column in pairing:  # a pattern already says which file
                    pairing[column] = pairing[column].mask(pairing[column] != "", "found")
        pairing["used"] = (
            pairing["used"].astype(object).mask(pairing.index.isin(found.unpaired), "empirical Bayes only")
        )
        show_table("Phenotypes", pairing.reset_index())
    for message in found.warnings:
        caution(message)
    problems = [*found.problems, *_check_model(config, 0 if found.problems else int(found.pairing["used"].sum()))]
    try:
        if config.genes:
            read_genes(config.genes.file)
    except InputError as error:
        problems.append(str(error))
    return problems


def _check_model(config: Config, phenotypes: int) -> Iterator[str]:
    """Find the settings that the data cannot meet. The number of phenotypes is 0 where it is not yet sure."""
    for key in ("rank", "source_rank"):
        if isinstance(rank := getattr(config.model, key), int) and 0 < phenotypes < rank:
            yield f"model.{key} is {rank}, but the populations share only {phenotypes} phenotype(s). Lower it."
    if config.target.matrix and not config.target.noise_cov:
        for setting in config.model.needing_noise_cov():
            yield (
                f"{config.target.matrix}: comes without a noise covariance, which {setting} needs. "
                "Set target.noise_cov, or remove that setting."
            )
