"""What can be learnt about a config's inputs in seconds, from headers and first rows."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from gwaslearner.config import Cohort, Compute, Config
from gwaslearner.errors import InputError
from gwaslearner.formats.labelled_matrix import read_matrix
from gwaslearner.formats.phenotype_table import read_phenotypes
from gwaslearner.formats.sumstats.parts import study_files
from gwaslearner.formats.sumstats.reader import NoEffectsError, Sumstats
from gwaslearner.ingest.filters import pruning_fault, read_variant_list
from gwaslearner.ingest.phenotype_files import cohort_files
from gwaslearner.ingest.phenotypes import cohort_names, name_phenotypes, pair_phenotypes, unpaired_phenotypes
from gwaslearner.ingest.remarks import Remark, file_remark, merged
from gwaslearner.ingest.standardise import RawFile
from gwaslearner.ingest.studies import left_out, matrix_variants, populations_of
from gwaslearner.ingest.study_checks import judge_effects, repeat_warnings, sample_warnings
from gwaslearner.ingest.supplied_matrices import align_rows, read_external, read_noise_cov
from gwaslearner.ingest.variant_overlap import build_warning
from gwaslearner.reference.genotypes import find_filesets
from gwaslearner.reference.liftover import read_chain
from gwaslearner.reference.panel import Panel
from gwaslearner.runtime.tasks import map_tasks

_SMALL_PANEL_BYTES = 50_000_000
_LAYOUT_COLUMNS = ["population", "cohort", "layout", "effect_allele", "effect", "build", "files"]


@dataclass
class InputCheck:
    problems: list[str] = field(default_factory=list)
    """What would stop a run."""
    warnings: list[str] = field(default_factory=list)
    layouts: pd.DataFrame = field(default_factory=pd.DataFrame)
    """population, cohort, layout, effect_allele, effect, build, and the number of such files."""
    pairing: pd.DataFrame = field(default_factory=pd.DataFrame)
    """By phenotype: the file's name under each "population/cohort" ("" where there is none), then `used`."""
    unpaired: list[str] = field(default_factory=list)
    """The phenotypes that are read although they are not `used` in the matrices, for empirical Bayes."""

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.problems.append(str(error))


def input_files(config: Config) -> list[Path]:
    """List every file that ingest would read, as far as the config's paths can be followed."""
    prune, selected = config.variants.prune, None
    paths = [config.phenotypes, config.model.external, *((prune.list, prune.samples) if prune else ())]
    with suppress(InputError):
        config = name_phenotypes(config, {})[0]
        selected = read_phenotypes(config.phenotypes, cohort_names(config)).index if config.phenotypes else None
    with suppress(InputError):
        for fileset in find_filesets(config.reference.genotypes) if config.reference else ():
            paths += [fileset.genotypes, fileset.variants, fileset.samples]
    for population in populations_of(config):
        paths += [population.matrix, population.noise_cov, population.samples]
        for cohort in population.cohorts:
            paths.append(cohort.chain)
            with suppress(InputError):
                for phenotype, path in cohort_files(cohort).items():
                    paths += study_files(path) if selected is None or phenotype in selected else []
    return [path for path in dict.fromkeys(paths) if path]


def check_inputs(config: Config) -> InputCheck:
    """Find every problem that shows without reading a whole summary statistics file."""
    check, ready = InputCheck(), {}
    for population in populations_of(config):
        with check._noting():
            if population.matrix:
                ready[population.name] = read_matrix(population.matrix)
    with check._noting():
        config, ready, check.warnings = name_phenotypes(config, ready)
    populations = populations_of(config)
    files: dict[tuple[str, str], dict[str, Path]] = {}
    for population in populations:
        if population.matrix and population.name in ready:
            files[population.name, "matrix"] = dict.fromkeys(ready[population.name], population.matrix)
        for cohort in population.cohorts:
            with check._noting():
                files[population.name, cohort.name] = cohort_files(cohort)
            with check._noting():
                if cohort.chain:
                    read_chain(cohort.chain)

    available: dict[str, dict[str, Path]] = defaultdict(dict)
    for (name, _), found in files.items():
        available[name] |= found
    used = pd.Index([], dtype=str)
    with check._noting():
        if available:
            phenotypes, warnings = pair_phenotypes(available, config)
            used, check.unpaired = phenotypes.index, unpaired_phenotypes(available, config)
            check.warnings += warnings
    names = {"/".join(place): {name: path.name for name, path in found.items()} for place, found in files.items()}
    pairing = pd.DataFrame(names, dtype=object).fillna("").sort_index().rename_axis("phenotype")
    check.pairing = pairing.assign(used=pairing.index.isin(used))

    for population in populations if len(used) else ():
        with check._noting():
            read_noise_cov(population, used)
    _check_matrices(check, config, ready)
    opened = _check_files(check, config, files, used)
    prune = config.variants.prune
    with check._noting():
        if prune and prune.list:
            read_variant_list(prune.list)
    # What depends on another input is still looked for when that one has failed.
    for path in input_files(config):
        if path not in opened and not path.is_file() and not any(str(path) in problem for problem in check.problems):
            check.problems.append(f"{path}: no such file. Correct its path in the config.")
    check.problems, check.warnings = list(dict.fromkeys(check.problems)), list(dict.fromkeys(check.warnings))
    return check


def _check_matrices(check: InputCheck, config: Config, ready: dict[str, pd.DataFrame]) -> None:
    populations, target = populations_of(config), ready.get(config.target.name)
    for population in (population for population in populations if population.name in ready):
        with check._noting():
            if any(other.cohorts for other in populations):
                matrix_variants(ready[population.name], population.matrix)
            elif target is not None:
                align_rows(ready[population.name], target.index, population.matrix, str(config.target.matrix))
    if external := config.model.external:
        with check._noting():
            read_matrix(external) if target is None else read_external(external, target)


def _check_panel(check: InputCheck, config: Config) -> Panel | None:
    with check._noting():
        check.warnings += filter(None, [pruning_fault(config)])
    if not config.reference:
        return None
    # Even a panel that cannot be found stands in, so that no file is blamed for needing one.
    panel = Panel(config.reference.genotypes, [], Path(), config.compute)
    with check._noting():
        panel = Panel.at(panel.prefix, panel.cache, panel.compute)
        for fileset in panel.filesets:
            with check._noting():
                if fileset.variants.stat().st_size * len(panel.filesets) > _SMALL_PANEL_BYTES:
                    next(fileset.read_variants())
                else:
                    with fileset.open_whole():
                        pass
        check.warnings += sample_warnings(panel, config)
    return panel


def _open(file: RawFile) -> Sumstats | InputError:
    try:
        return file.open()
    except InputError as error:
        return error


def _check_files(
    check: InputCheck, config: Config, files: dict[tuple[str, str], dict[str, Path]], used: pd.Index
) -> set[Path]:
    """Read the first rows of every study, and return the paths that were tried."""
    populations = [population for population in populations_of(config) if population.cohorts]
    panel = _check_panel(check, config) if populations else None
    places: list[tuple[str, Cohort, str]] = []
    tasks = []
    for population in populations:
        for cohort in population.cohorts:
            for phenotype, path in files.get((population.name, cohort.name), {}).items():
                if phenotype in used or phenotype in check.unpaired or used.empty:
                    places.append((population.name, cohort, phenotype))
                    tasks.append(RawFile.of(cohort, phenotype, path, config.variants.chromosome_x, panel))

    layouts, columns, with_frequency = Counter[tuple[str, ...]](), defaultdict(list), set()
    opened = map_tasks(_open, tasks, compute=Compute(workers=config.compute.workers), description="Reading headers")
    faults: list[Remark] = []
    doubts: list[Remark] = []
    for (name, cohort, phenotype), task, file in zip(places, tasks, opened, strict=True):
        paired = phenotype not in check.unpaired
        if isinstance(file, InputError):
            fatal = paired and not isinstance(file, NoEffectsError)
            text = str(file) if fatal else left_out(file, paired=paired)
            (faults if fatal else doubts).append(file_remark(cohort.name, phenotype, text, task.path))
            with_frequency.add(name)
            continue
        build = cohort.build or config.build
        layouts[name, cohort.name, file.layout, file.effect_allele, file.effect_kind, build] += 1
        columns[name, phenotype].append((file.path, paired and "beta" not in file.fields, file.scale))
        with_frequency |= {name} if file.fields & {"eaf", "maf"} else set()
        if file.usual_build not in (None, build) and not file.build and "pos" in file.fields:
            hint = f"Cohort {cohort.name} is read as {build}, but such files are usually on {file.usual_build}."
            check.warnings.append(hint)
        texts = filter(None, [*file.warnings, build_warning(file.path, file.build, build)])
        doubts += [file_remark(cohort.name, phenotype, text, task.path) for text in texts]
    check.problems += merged(faults)
    check.warnings += merged(doubts)
    check.layouts = pd.DataFrame([(*layout, count) for layout, count in layouts.items()], columns=_LAYOUT_COLUMNS)

    problems, warnings = judge_effects(list(columns.values()), config)
    if config.scale == "maf" and not panel:
        problems += [
            f"The files of {name} have no allele frequency, which `scale: maf` needs. Set "
            "reference.genotypes or columns.eaf."
            for name in dict.fromkeys(name for name, _ in columns)
            if name not in with_frequency
        ]
    check.problems += problems
    check.warnings += warnings + repeat_warnings(tasks)
    return {task.path for task in tasks}
