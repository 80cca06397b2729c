"""Whether files share enough variants to be on one genome build, and the likely cause where they do not."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gwaslearner.config import Config
from gwaslearner.formats import variant_keys as k
from gwaslearner.ingest.studies import Study
from gwaslearner.runtime.messages import listing

_OTHER_BUILD = (
    "Most likely one side is on another genome build (GRCh37 against GRCh38) than the config says. Give that cohort "
    "its true `build`, and a `chain` from there to the build of the analysis."
)
_PLACED_BY_PANEL = (
    "The files of {} have no positions, and took the panel's. Either they hold other variants, or the other files' "
    "positions are not the panel's: check reference.genotypes."
)


def too_few_shared(shared: int, possible: int, level: int) -> bool:
    # A handful of sampled variants proves nothing, unless they are all that there are.
    return shared < k.MIN_OVERLAP * possible and (level == 0 or possible >= 50)


def overlap_fault(keys: k.Keys, others: k.Keys, level: int) -> str | None:
    """Say how two samples of variants fail to overlap, or return None if they overlap well enough."""
    possible = np.minimum(k.count_by_chromosome(keys), k.count_by_chromosome(others)).sum()
    shared = int(k.among(others, keys).sum())
    if not possible and too_few_shared(0, min(len(keys), len(others)), level):
        return "They are on different chromosomes. Give files that cover the same part of the genome."
    if not too_few_shared(shared, possible, level):
        return None

    def sites_shared(offset: int) -> NDArray[np.bool_]:
        return k.among(others >> k.ALLELE_BITS, (keys >> k.ALLELE_BITS) + offset)

    share = f"Only {shared / possible:.1%} match."
    if sites_shared(0).sum() > possible / 2:
        return f"{share} Positions agree but alleles do not: set columns.effect_allele and columns.other_allele."
    if max(sites_shared(1).sum(), sites_shared(-1).sum()) > possible / 2:
        return f"{share} Positions differ by one, so one side is 0-based. Add 1 to its positions."
    return f"{share} {_OTHER_BUILD}"


def without_blame_on_build(cause: str, studies: Sequence[Study]) -> str:
    """Reword the cause of a poor overlap if some of the files have no positions, and so no build."""
    unplaced = dict.fromkeys(s.cohort.name for s in studies if s.cohort and not s.summary["has_positions"])
    return cause.replace(_OTHER_BUILD, _PLACED_BY_PANEL.format(listing(unplaced, 3))) if unplaced else cause


def poor_overlap_message(poor: list[tuple[Study, str]], studies: Sequence[Study], config: Config) -> str:
    blamed = [pair for pair in poor if pair[0].population] or poor
    others = [study.path for study in studies if bool(study.population) != bool(blamed[0][0].population)]
    hints = dict.fromkeys(
        f" Files like those of {study.cohort.name} are on {usual}, and the config has them on {declared}."
        for study, _ in poor
        if study.cohort
        and study.summary["has_positions"]
        and (usual := study.summary["build"] or study.summary["usual_build"])
        and usual != (declared := study.cohort.build or config.build)
    )
    cause = without_blame_on_build(blamed[0][1], [study for study, _ in poor])
    return (
        f"{listing(dict.fromkeys(study.path for study, _ in blamed), 3)}: poor overlap with the variants of "
        f"{listing(dict.fromkeys(others), 1)}. {cause}{''.join(hints)}"
    )


def build_warning(path: object, stated: str | None, declared: str) -> str | None:
    """Describe a clash between the build that a file states and the one that the config gives it."""
    if stated in (None, declared):
        return None
    return f"{path}: says it is on {stated}, but is read as {declared}. Check its cohort's build and chain."
