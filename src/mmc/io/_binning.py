"""Add up molecules by bin or cell as they stream past, holding little more than the result."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

# A place and a gene share one 64-bit key.
_GENE_BITS, _AXIS_BITS = 19, 22


class Molecules(NamedTuple):
    """Some rows of a file. `cells` is None unless it was segmented."""

    x: np.ndarray
    y: np.ndarray
    genes: np.ndarray
    counts: np.ndarray
    cells: np.ndarray | None = None


class Binned(NamedTuple):
    """Counts, and the name and centre of each row. Genes after the last one seen are not there."""

    X: sparse.csr_matrix
    names: list[str]
    centres: np.ndarray


def in_bins(chunks: Iterable[Molecules], size: int) -> Binned:
    """Sum over squares of `size`, which are named after their corners."""
    totals = _Totals()
    for chunk in chunks:
        if min(chunk.x.min(), chunk.y.min()) < 0 or max(chunk.x.max(), chunk.y.max()) >> _AXIS_BITS:
            raise ValueError(
                "A position is negative, or beyond any chip. Give the file its own positions."
            )
        totals.add((chunk.x // size) << _AXIS_BITS | chunk.y // size, chunk.genes, chunk.counts)
    places, X = totals.matrix()
    corners = size * np.column_stack(np.divmod(places, 1 << _AXIS_BITS))
    return Binned(X, [f"{x}_{y}" for x, y in corners.tolist()], corners + (size - 1) / 2)


def in_cells(chunks: Iterable[Molecules]) -> Binned:
    """Sum over cells, each of which lies at the mean of its molecules."""
    totals, moments = _Totals(), _Totals()
    for chunk in chunks:
        cells = np.asarray(chunk.cells)
        totals.add(cells, chunk.genes, chunk.counts)
        for column, weights in enumerate([chunk.x, chunk.y, 1]):
            moments.add(cells, column, chunk.counts * weights)
    (cells, X), sums = totals.matrix(), moments.matrix(np.float64)[1].toarray()
    return Binned(X, [str(cell) for cell in cells], sums[:, :2] / np.maximum(sums[:, 2:], 1))


class _Totals:
    """Sums by place and gene. New ones are merged in once they outnumber the old."""

    def __init__(self) -> None:
        self._parts: list[tuple[np.ndarray, np.ndarray]] = []

    def add(self, places: np.ndarray, genes: np.ndarray | int, counts: np.ndarray) -> None:
        self._parts.append(_summed(places << _GENE_BITS | genes, counts))
        if sum(len(keys) for keys, _ in self._parts[1:]) > len(self._parts[0][0]):
            self._merge()

    def matrix(self, dtype: type = np.float32) -> tuple[np.ndarray, sparse.csr_matrix]:
        """Return the places in order, and a row for each."""
        if not self._parts:
            raise ValueError("The file holds no molecules.")
        self._merge()
        keys, counts = self._parts.pop()
        places, starts = np.unique(keys >> _GENE_BITS, return_index=True)
        genes = keys & (1 << _GENE_BITS) - 1
        return places, sparse.csr_matrix(
            (counts.astype(dtype), genes, np.append(starts, len(keys)))
        )

    def _merge(self) -> None:
        keys, counts = map(np.concatenate, zip(*self._parts, strict=True))
        self._parts.clear()
        self._parts.append(_summed(keys, counts))


def _summed(keys: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(keys, kind="stable")  # which is quick on runs that are sorted already
    keys = keys[order]
    starts = np.flatnonzero(np.diff(keys, prepend=keys[0] - 1))
    return keys[starts], np.add.reduceat(counts[order], starts)
