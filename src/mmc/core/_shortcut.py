"""Label large data several times faster: most rows need only the first few partitionings."""

import numpy as np

from mmc._runtime.blocks import Block
from mmc._runtime.jit import jit
from mmc.core._isolation import IsolationCells

N_FIRST = 40
# A row is settled when its best cluster has this many times the mass of the next ...
_LEAD = 3.0
# ... and as much mass as this many of that cluster's fullest cells would give.
_EVIDENCE = 4.0


class Shortcut:
    """Labels a block of data by highest mass, with little work on clear-cut rows."""

    def __init__(self, kernel: IsolationCells, mean_maps: np.ndarray) -> None:
        self._kernel, self._mean_maps = kernel, mean_maps
        self._first = kernel.part(slice(N_FIRST))
        self._rest = kernel.part(slice(N_FIRST, None))
        self._first_maps = mean_maps[:, : N_FIRST * kernel.n_cells]
        self._enough = _EVIDENCE * self._first_maps.max(axis=1) / N_FIRST

    def __call__(self, block: Block) -> np.ndarray:
        cells = self._first.features(block)
        labels = _clear_winners(self._first.mass(cells, self._first_maps), self._enough)
        unsettled = np.flatnonzero(labels < 0)
        if len(unsettled):
            cells = np.hstack([cells[unsettled], self._rest.features(block[unsettled])])
            labels[unsettled] = self._kernel.assign(cells, self._mean_maps)
        return labels


@jit
def _clear_winners(mass: np.ndarray, enough: np.ndarray) -> np.ndarray:
    labels = np.empty(len(mass), np.int32)
    for i in range(len(mass)):
        winner, best, second = 0, 0.0, 0.0
        for cluster in range(mass.shape[1]):
            second = max(second, min(best, mass[i, cluster]))
            if mass[i, cluster] > best:
                winner, best = cluster, mass[i, cluster]
        labels[i] = winner if best > max(_LEAD * second, enough[winner]) else -1
    return labels
