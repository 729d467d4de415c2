"""Label a large slide: many runs settle what the domains are, but one kernel can tell them."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.linalg import solve

from mmc._runtime.blocks import Block
from mmc._tissue.domains.sample import RadialMap, Sample
from mmc.core._engine import IsolationCells

_N_PARTITIONINGS = 16
_PSI = (64, 256)
_RIDGE = 3.0


class MassTable(NamedTuple):
    """A table with a row for each cell of an Isolation Kernel. A spot averages its cells' rows."""

    radial_map: RadialMap
    kernel: IsolationCells
    table: np.ndarray

    @classmethod
    def fit(
        cls, sample: Sample, masses: np.ndarray, chances: np.ndarray, rng: np.random.Generator
    ) -> Self:
        """Find the table that gives back the sample's `masses` best, by least squares."""
        psi = int(np.clip(2 * masses.shape[1], *_PSI))
        drawn = sample.points[rng.choice(len(chances), psi * _N_PARTITIONINGS, p=chances)]
        kernel = IsolationCells.draw(drawn, psi, _N_PARTITIONINGS, "voronoi", rng)
        columns = kernel.features(sample.points) + psi * np.arange(_N_PARTITIONINGS)
        starts = np.arange(0, columns.size + 1, _N_PARTITIONINGS)
        cells = sparse.csr_array(
            (np.ones(columns.size), columns.ravel(), starts), (len(columns), psi * _N_PARTITIONINGS)
        )
        gram = (cells.T @ cells).toarray() + _RIDGE * np.eye(cells.shape[1])
        table = _N_PARTITIONINGS * solve(gram, cells.T @ masses, assume_a="pos")
        return cls(sample.radial_map, kernel, table.T)

    def __call__(self, block: Block) -> np.ndarray:
        return self.kernel.mass(self.kernel.features(self.radial_map(block)), self.table).clip(0, 1)
