"""Whether a source says anything about the target's variants, and whether it says too much."""

import numpy as np

from gwaslearner.analysis.genome_blocks import GenomeBlocks
from gwaslearner.ingest.matrices import Matrices
from gwaslearner.model.arrays import Array, random_stream
from gwaslearner.model.svd import Spectrum

_FLIPS = 3999
_COMPONENTS = 10
_IDENTICAL = 1 - 1e-5


def unrelated_p_value(matrices: Matrices, blocks: GenomeBlocks, seed: int) -> float:
    """Test that every source's rows are independent of the target's, by flipping the signs of whole blocks.

    A source of shuffled rows still shows how the phenotypes go together, which can lower the error a little. It fails
    this test. One statistic pairs each phenotype with itself. The other pairs all the leading components, whatever
    their signs. The smallest p-value is judged against the smallest of each flip (Westfall and Young 1993).
    """
    flips = random_stream(seed, "relatedness").choice([-1.0, 1.0], (_FLIPS + 1, len(blocks.starts)))
    flips[0] = 1
    target = _centred(matrices.target.values.to_numpy())
    own, statistics = np.split(_components(target), blocks.starts[1:]), []
    for population in matrices.sources:
        source = _centred(population.values.to_numpy())
        pairs = zip(own, np.split(_components(source), blocks.starts[1:]), strict=True)
        products = np.array([(a.T @ b).ravel() for a, b in pairs])
        statistics += [flips @ blocks.sums(target * source)[:, 0], np.square(flips @ products).sum(axis=1)]
    # In single precision, flips that give the same sum are tied.
    rounded = -np.array(statistics, np.float32)
    smallest = np.min([np.sort(each).searchsorted(each, side="right") for each in rounded], axis=0)
    return float(np.mean(smallest <= smallest[0]))


def _centred(y: Array) -> Array:
    """Alleles that were chosen to raise a trait give both populations a mean, whichever way the rows are paired."""
    filled = np.nan_to_num(y)
    return np.nan_to_num(y - filled.sum(axis=0) / np.maximum((~np.isnan(y)).sum(axis=0), 1))


def _components(y: Array) -> Array:
    svd = Spectrum(y).truncate(min(_COMPONENTS, *y.shape))
    return svd.u * svd.s


def identical_sources(matrices: Matrices) -> list[str]:
    """Name the sources whose values are the target's, but for rounding and each phenotype's scale or sign."""
    target, names = matrices.target.values.to_numpy(), []
    for source in matrices.sources:
        both = ~np.isnan(target + source.values.to_numpy())
        y0, y1 = np.where(both, target, 0), np.where(both, source.values.to_numpy(), 0)
        same = np.square((y0 * y1).sum(axis=0)) > _IDENTICAL * np.square(y0).sum(axis=0) * np.square(y1).sum(axis=0)
        if len(target) >= 10 and same.all():
            names.append(source.name)
    return names
