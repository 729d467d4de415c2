"""Sums of every gene over groups of spots, in one pass over all of them."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block, Rows, sum_rows
from mmc._runtime.groups import SumsByGroup, group_sums
from mmc._runtime.jit import jit
from mmc._tissue.normalise import Normaliser, block_rows


class Moments(NamedTuple):
    """For each group: its spots, and each gene's sum, sum of squares and non-zero values."""

    sizes: np.ndarray
    sums: np.ndarray
    squares: np.ndarray
    n_detected: np.ndarray

    @property
    def means(self) -> np.ndarray:
        return self.sums / self.sizes

    @property
    def variances(self) -> np.ndarray:
        return np.maximum(self.squares / self.sizes - self.means**2, 0)

    def take(self, groups: np.ndarray) -> Self:
        return type(self)(*(table[groups] for table in self))

    def of_genes(self, genes: np.ndarray) -> Self:
        return type(self)(self.sizes, *(table[:, genes] for table in self[1:]))

    def joined(self, into: np.ndarray) -> Self:
        """Add each group to the larger one that `into` numbers."""
        return type(self)(*(group_sums(table, into) for table in self))

    def without(self, part: Self) -> Self:
        return type(self)(*(whole - own for whole, own in zip(self, part, strict=True)))


def group_moments(X: Rows, group_of: np.ndarray, totals: np.ndarray | None = None) -> Moments:
    """Measure groups, numbered with no gap; -1 is in none. Counts with `totals` are logged."""
    normalise, aligned = None, [group_of]
    if totals is not None and len(filled := totals[(totals > 0) & (group_of >= 0)]):
        normalise, aligned = Normaliser(float(np.median(filled))), [group_of, totals]
    task = partial(_block_sums, normalise)
    sums = sum_rows(task, X, *aligned, block_rows=block_rows(X), description="Adding up")
    tables = np.array([sums.pop(group) for group in range(len(sums))])
    return Moments(np.bincount(group_of[group_of >= 0])[:, None] * 1.0, *tables.transpose(2, 0, 1))


def _block_sums(
    normalise: Normaliser | None, block: Block, group_of: np.ndarray, *totals: np.ndarray
) -> SumsByGroup:
    block = sparse.csr_array(block if sparse.issparse(block) else block.astype(np.float32))
    values = (normalise(block, *totals) if normalise else block).data.astype(np.float32)
    groups, own = np.unique(group_of, return_inverse=True)
    sums = np.zeros((len(groups), block.shape[1], 3))
    _add_entries(values, block.indices.astype(np.int32), block.indptr.astype(np.int64), own, sums)
    return SumsByGroup((int(g), table) for g, table in zip(groups, sums, strict=True) if g >= 0)


@jit
def _add_entries(
    values: np.ndarray, genes: np.ndarray, starts: np.ndarray, groups: np.ndarray, sums: np.ndarray
) -> None:
    for spot in range(len(groups)):
        own = sums[groups[spot]]
        for entry in range(starts[spot], starts[spot + 1]):
            gene, value = np.uint32(genes[np.uintp(entry)]), np.float64(values[np.uintp(entry)])
            own[gene, 0] += value
            own[gene, 1] += value * value
            own[gene, 2] += value != 0
