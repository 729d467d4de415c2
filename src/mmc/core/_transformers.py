"""The two kernels as scikit-learn transformers."""

from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import sparse

from mmc._runtime import checks
from mmc._runtime.blocks import Rows, map_rows
from mmc._runtime.jit import jit
from mmc._runtime.memory import check_memory
from mmc._runtime.warn import warn
from mmc.core import _input
from mmc.core._gaussian import GaussianFeatures
from mmc.core._isolation import PARTITIONS, IsolationCells, check_psi_fits, draw_members
from mmc.core._quantities import KernelEstimator

_DEFAULT_PSI = 16


class IsolationKernel(KernelEstimator):
    """The Isolation Kernel: the share of random partitionings in which two points share a cell.

    Cells are small where data is dense and large where it is sparse, so the kernel adapts to
    local density.

    Parameters
    ----------
    psi
        Cells in each partitioning, at most the number of rows. On fewer than 16 rows the
        default shrinks to fit, with a warning.
    n_partitionings
        The paper's t. More gives a less noisy kernel.
    partition
        A point belongs to its nearest centre: always with ``"voronoi"``, and with
        ``"hypersphere"`` only if it is no farther than that centre's nearest distinct centre.
    random_state
        Seeds the drawing of centres.
    n_jobs
        Threads. None uses every core that the process may use.

    Attributes
    ----------
    psi_ : int
        The number of cells used.
    centres_ : ndarray of shape (n_partitionings, psi_)
        The rows of the fitted data that are the centres of each partitioning.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 2))
    >>> IsolationKernel(psi=8).fit_transform(X).shape
    (100, 1600)
    """

    _kernel: IsolationCells

    def __init__(
        self,
        psi: int = _DEFAULT_PSI,
        *,
        n_partitionings: int = 200,
        partition: Literal["hypersphere", "voronoi"] = "hypersphere",
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.psi = psi
        self.n_partitionings = n_partitionings
        self.partition = partition
        self.random_state = random_state
        self.n_jobs = n_jobs

    def transform(self, X: Any) -> sparse.csr_matrix:
        """Return the paper's feature map: a 1 in column ``p * psi_ + c`` for cell c of p.

        The inner product of two rows, divided by `n_partitionings`, is their kernel value.
        """
        features = self._features_of(X)
        n_rows, t = features.shape[0], self._kernel.n_partitionings
        check_memory(
            12 * n_rows * t,
            f"The feature map of {n_rows} rows with n_partitionings={t}",
            "Transform the rows in batches.",
        )
        task = partial(_columns_of_cells, self.psi_)
        columns, counts = map_rows(task, features, n_jobs=self.n_jobs, description="Mapping")
        starts = np.concatenate([[0], np.cumsum(counts)])
        columns = columns.reshape(-1)
        if starts[-1] < len(columns):
            _close_gaps(columns, starts, t)
        values = np.ones(starts[-1], np.float32)
        return sparse.csr_matrix((values, columns[: starts[-1]], starts), (n_rows, t * self.psi_))

    @property
    def _n_features_out(self) -> int:
        return self.centres_.size

    def _draw(self, X: Rows, rng: np.random.Generator) -> IsolationCells:
        checks.check_integer("psi", self.psi, 2)
        checks.check_integer("n_partitionings", self.n_partitionings, 1)
        checks.check_option("partition", self.partition, PARTITIONS)
        n_rows = X.shape[0]
        self.psi_ = int(self.psi)
        if 1 < n_rows < self.psi == _DEFAULT_PSI:
            warn(f"X has only {n_rows} rows, so psi={n_rows} is used.")
            self.psi_ = n_rows
        check_psi_fits(self.psi_, n_rows)
        _input.check_partitionings_fit(
            self.psi_, self.n_partitionings, n_rows, _input.values_per_row(X)
        )
        self.centres_ = draw_members(n_rows, self.psi_, self.n_partitionings, rng)
        return IsolationCells.on_rows(X, self.centres_, self.partition)


class GaussianKernel(KernelEstimator):
    """The kernel of :class:`DMC`: ``exp(-d**2 / (2 * sigma**2))``.

    It has the methods of :class:`IsolationKernel`; its "mass" is what the paper calls density.
    It uses Nystroem features from 400 rows, which are exact on data of up to that size.

    Parameters
    ----------
    sigma
        The bandwidth, in the units of the data.
    random_state
        Seeds the drawing of those rows.
    n_jobs
        Threads. None uses every core that the process may use.
    """

    _kernel: GaussianFeatures

    def __init__(
        self, sigma: float = 1.0, *, random_state: Any = 0, n_jobs: int | None = None
    ) -> None:
        self.sigma = sigma
        self.random_state = random_state
        self.n_jobs = n_jobs

    def transform(self, X: Any) -> np.ndarray:
        """Return dense float32 features whose inner products approximate the kernel."""
        return map_rows(np.asarray, self._features_of(X), n_jobs=self.n_jobs, description="Mapping")

    @property
    def _n_features_out(self) -> int:
        return self._kernel.rank

    def _draw(self, X: Rows, rng: np.random.Generator) -> GaussianFeatures:
        checks.check_positive("sigma", self.sigma)
        return GaussianFeatures.draw(X, self.sigma, rng)


@jit
def _columns_of_cells(psi: int, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's occupied columns, packed to the left, and how many there are."""
    columns = np.empty(cells.shape, np.int32)
    counts = np.empty(len(cells), np.int64)
    for i in range(len(cells)):
        count = 0
        for p in range(cells.shape[1]):
            columns[i, np.uintp(count)] = p * psi + cells[i, p]
            count += cells[i, p] >= 0
        counts[i] = count
    return columns, counts


@jit
def _close_gaps(columns: np.ndarray, starts: np.ndarray, width: int) -> None:
    for i in range(len(starts) - 1):
        for j in range(starts[i + 1] - starts[i]):
            columns[np.uintp(starts[i] + j)] = columns[np.uintp(i * width + j)]
