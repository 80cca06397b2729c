"""The last guard against a wrong effect allele: strong signals should mostly agree in sign."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from gwaslearner.ingest.remarks import Remark

_TESTS = ((4.0, 1.7), (3.0, 3.0), (2.5, 4.0))
"""A |z| that counts as strong, and by how many SE disagreements must then outnumber agreements. Chance seldom
puts a variant past 4 in two studies, so three such variants are enough."""


def opposite_signs(phenotype: str, scores: Mapping[tuple[str, str], NDArray[np.float64]]) -> list[Remark]:
    """Describe each pair of files whose strong z-scores, at the same variants, mostly differ in sign.

    `scores` are by cohort and path.
    """
    messages = []
    for ((cohort, first), one), ((other_cohort, second), other) in combinations(scores.items(), 2):
        for strength, excess in _TESTS:
            strong = np.minimum(np.abs(one), np.abs(other)) > strength
            count, opposite = strong.sum(), np.count_nonzero((one[strong] > 0) != (other[strong] > 0))
            if 2 * opposite - count > excess * np.sqrt(count):
                text = (
                    f"OPPOSITE SIGNS for {phenotype}: {opposite:,} of the {count:,} variants that are "
                    f"strong in both {first} and {second} disagree in sign. One of them probably has its "
                    "effect allele, or its cases and controls, the wrong way round, which spoils the "
                    "transfer. Check columns.effect_allele and the files' documentation."
                )
                messages.append(Remark(text, phenotype, (cohort, other_cohort)))
                break
    return messages
