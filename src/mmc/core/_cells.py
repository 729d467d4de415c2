"""The kernel of any set of partitionings: the share of them in which two points share a cell."""

import numpy as np

from mmc.core._blocks import Block
from mmc.core._jit import jit
from mmc.core._kernel import Kernel
from mmc.core._simd import MASS_LANES, add_lanes

CELL = np.int16
MAX_CELLS = int(np.iinfo(CELL).max)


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

    def features(self, block: Block) -> np.ndarray:
        return self._checked(block)

    def similarity(self, features: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
        # Two different negative numbers, so that "in no cell" never matches.
        left = np.maximum(self._checked(features), -1)
        right = self._checked(features if others is None else others)
        right = np.ascontiguousarray(np.where(right < 0, CELL(-2), right).T)
        return _shared_cells(left, right, others is None)

    def sums(self, features: np.ndarray, labels: np.ndarray, n_clusters: int) -> np.ndarray:
        if len(labels) != len(features) or labels.max(initial=-1) >= n_clusters:
            raise ValueError(f"Expected {len(features)} labels below {n_clusters}.")
        counts = np.zeros((n_clusters, self.n_partitionings, self.n_cells + 1), np.int32)
        _count_cells(self._checked(features), labels.astype(np.int32), counts)
        return counts[:, :, 1:].astype(np.float64).reshape(n_clusters, -1)

    def mass(self, features: np.ndarray, mean_maps: np.ndarray) -> np.ndarray:
        n_clusters, t = len(mean_maps), self.n_partitionings
        width = -(-n_clusters // MASS_LANES) * MASS_LANES
        table = np.zeros((t, self.n_cells + 1, width), np.float32)
        table[:, 1:, :n_clusters] = mean_maps.T.reshape(t, self.n_cells, n_clusters)
        totals = np.zeros((len(features), width), np.float32)
        _add_up_mass(self._checked(features), table, totals)
        return totals[:, :n_clusters] / np.float32(t)

    def inner(self, maps: np.ndarray, others: np.ndarray) -> np.ndarray:
        return maps @ others.T / self.n_partitionings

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
def _shared_cells(left: np.ndarray, right: np.ndarray, symmetric: bool) -> np.ndarray:
    """Compare `left` (n, t) with `right` (t, m)."""
    t, m = right.shape
    shares = np.empty((len(left), m), np.float32)
    counts = np.empty(m, np.int16)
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
    return shares


# In the two tables below, slot 0 stands for "in no cell", which spares the loops a branch.


@jit
def _count_cells(cells: np.ndarray, labels: np.ndarray, counts: np.ndarray) -> None:
    for i in range(len(cells)):
        if labels[i] >= 0:
            table = counts[labels[i]]
            for p in range(cells.shape[1]):
                table[p, np.uintp(max(cells[i, p] + 1, 0))] += 1


@jit
def _add_up_mass(cells: np.ndarray, table: np.ndarray, totals: np.ndarray) -> None:
    t, n_slots, width = table.shape
    for start in range(0, len(cells), 64):
        tile = cells[start : start + 64]
        for p in range(t):
            for lane in range(0, width, MASS_LANES):
                for i in range(len(tile)):
                    slot = p * n_slots + max(tile[i, p] + 1, 0)
                    add_lanes(totals, (start + i) * width + lane, table, slot * width + lane)
