"""The kernel of any set of partitionings: the share of them in which two points share a cell."""

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block
from mmc._runtime.jit import jit
from mmc.core._kernel import Kernel
from mmc.core._simd import MASS_LANES, add_four_vectors, add_one_vector, add_two_vectors

CELL = np.int16
MAX_CELLS = int(np.iinfo(CELL).max)

# Loops take this many partitionings at a time, so that their part of a table stays in cache.
_GROUP = 16


class CellKernel(Kernel):
    """The kernel on (n, t) matrices of cell numbers below `n_cells`; negative means in no cell.

    The labels of t clustering runs are such a matrix. Sums and mean maps are laid out as
    (k, t * n_cells).
    """

    def __init__(self, n_partitionings: int, n_cells: int) -> None:
        if max(n_partitionings, n_cells) > MAX_CELLS:
            raise ValueError(f"At most {MAX_CELLS} partitionings of {MAX_CELLS} cells are allowed.")
        self.n_partitionings = n_partitionings
        self.n_cells = n_cells
        self.bytes_per_row = n_partitionings * np.dtype(CELL).itemsize

    def features(self, block: Block) -> np.ndarray:
        return self._checked(block)

    def similarity(self, features: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
        # Two different negative numbers, so that "in no cell" never matches.
        left = np.maximum(self._checked(features), -1)
        right = self._checked(features if others is None else others)
        right = np.ascontiguousarray(np.where(right < 0, CELL(-2), right).T)
        shares = np.empty((len(left), right.shape[1]), np.float32)
        _shared_cells(left, right, others is None, np.empty(right.shape[1], CELL), shares)
        return shares

    def self_similarity(self, features: np.ndarray) -> np.ndarray:
        return (features >= 0).mean(axis=1)

    def sums(self, features: np.ndarray, labels: np.ndarray, n_clusters: int) -> np.ndarray:
        return self.sums_moved(features, labels, np.full(len(labels), -1), n_clusters)

    def sums_moved(
        self, features: np.ndarray, labels: np.ndarray, earlier: np.ndarray, n_clusters: int
    ) -> np.ndarray:
        both = np.array([labels, earlier], np.int32)
        if len(labels) != len(features) or both.max(initial=-1) >= n_clusters:
            raise ValueError(f"Expected {len(features)} labels below {n_clusters}.")
        t = self.n_partitionings
        counts = np.zeros((t * self.n_cells + t, n_clusters))
        _count_cells(self._checked(features), both, self.n_cells, counts)
        return counts[:-t].T

    def mass(self, features: np.ndarray, mean_maps: np.ndarray) -> np.ndarray:
        n_clusters, t = len(mean_maps), self.n_partitionings
        width = -(-n_clusters // MASS_LANES) * MASS_LANES
        table = np.zeros((t, self.n_cells + 1, width), np.float32)  # slot 0 is "in no cell"
        table[:, 1:, :n_clusters] = mean_maps.T.reshape(t, self.n_cells, n_clusters)
        totals = np.zeros((len(features), width), np.float32)
        _add_up_mass(self._checked(features), table, np.empty(_GROUP, np.intp), totals)
        return totals[:, :n_clusters] / np.float32(t)

    def inner(self, maps: np.ndarray, others: np.ndarray) -> np.ndarray:
        return maps @ others.T / self.n_partitionings

    def squared_lengths(self, maps: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->i", maps, maps) / self.n_partitionings

    def one_hot(self, cells: np.ndarray) -> sparse.csr_array:
        """Return the (n, t * n_cells) feature vectors of points that all lie in cells."""
        columns = cells + self.n_cells * np.arange(self.n_partitionings)
        starts = np.arange(0, columns.size + 1, self.n_partitionings)
        shape = len(cells), self.n_cells * self.n_partitionings
        return sparse.csr_array((np.ones(columns.size), columns.ravel(), starts), shape)

    def _place_strays(self, features: np.ndarray, mean_maps: np.ndarray) -> np.ndarray:
        # Bare cell numbers say nothing of what is near; the broadest cluster is the best guess.
        return np.full(len(features), np.count_nonzero(mean_maps, axis=1).argmax())

    def _checked(self, cells: np.ndarray) -> np.ndarray:
        """Guard the compiled loops, which do not check their bounds."""
        if cells.shape[1] != self.n_partitionings or cells.max(initial=0) >= self.n_cells:
            raise ValueError(
                f"Expected {self.n_partitionings} columns of cell numbers below {self.n_cells}."
            )
        return np.ascontiguousarray(cells, dtype=CELL)


@jit
def _shared_cells(
    left: np.ndarray, right: np.ndarray, symmetric: bool, counts: np.ndarray, shares: np.ndarray
) -> None:
    """Compare `left` (n, t) with `right` (t, m), and fill `shares` (n, m)."""
    t, m = right.shape
    for i in range(len(left)):
        stop = min(m, (i // 64 + 1) * 64) if symmetric else m
        for j in range(stop):
            counts[j] = 0
        for p in range(t):
            cell, cells = left[i, p], right[p]
            for j in range(stop):
                counts[j] += cells[j] == cell
        for j in range(stop):
            shares[i, j] = np.float32(counts[j]) / np.float32(t)
        if symmetric:
            for j in range(i):
                shares[j, i] = shares[i, j]


@jit
def _count_cells(cells: np.ndarray, labels: np.ndarray, n_cells: int, counts: np.ndarray) -> None:
    """Count into (t * n_cells + t, k), up for `labels[0]` and down for `labels[1]`.

    The last t rows take "in no cell", to spare a branch.
    """
    t = cells.shape[1]
    for side in range(2):
        for first in range(0, t, _GROUP):
            for i in range(len(cells)):
                label = labels[side, i]
                if label >= 0:
                    for p in range(first, min(first + _GROUP, t)):
                        cell = cells[i, np.uintp(p)]
                        inside, outside = p * n_cells + cell, t * n_cells + p
                        slot = inside + ((outside - inside) & (cell >> 15))
                        counts[np.uintp(slot), np.uintp(label)] += 1 - 2 * side


@jit
def _add_up_mass(
    cells: np.ndarray, table: np.ndarray, starts: np.ndarray, totals: np.ndarray
) -> None:
    """Add each point's rows of `table` (t, n_cells + 1, width) to `totals`, in whole vectors."""
    t, n_slots, width = table.shape
    for first in range(0, t, _GROUP):
        size = min(_GROUP, t - first)
        for i in range(len(cells)):
            for p in range(size):
                slot = cells[i, np.uintp(first + p)] + 1
                starts[p] = ((first + p) * n_slots + (slot if slot > 0 else 0)) * width
            lane = width // (4 * MASS_LANES) * (4 * MASS_LANES)
            for wide in range(0, lane, 4 * MASS_LANES):
                add_four_vectors(totals, i * width + wide, table, starts, size, wide)
            if width - lane >= 2 * MASS_LANES:
                add_two_vectors(totals, i * width + lane, table, starts, size, lane)
                lane += 2 * MASS_LANES
            if lane < width:
                add_one_vector(totals, i * width + lane, table, starts, size, lane)
