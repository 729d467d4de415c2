"""A Gaussian field over one section, with covariance ``K = exp(-d**2 / (2 * length**2))``.

K is never formed. It equals ``bumps @ bumps.T`` to about 1%, where `bumps` holds narrower
Gaussians centred on a grid, of which each spot touches only a few.
"""

from itertools import product

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import map_rows
from mmc._runtime.parallel import parallel_map

_GRID_STEP = 0.9  # in lengths; a wider step leaves ripples in K
_WINDOW = np.arange(-2, 3)
_MIN_EIGENVALUE = 1e-4
_TOLERANCE = 1e-4
_MAX_ITERATIONS = 5000
_COLUMNS_A_TASK = 12


def grid_bumps(positions: np.ndarray, length: float, n_jobs: int | None = 1) -> sparse.csr_array:
    """Return the (spots, grid nodes) float32 matrix whose product with its transpose is K."""
    centred = positions - positions.mean(axis=0)
    # A grid along the principal axes turns with the tissue.
    scaled = centred @ np.linalg.eigh(centred.T @ centred)[1] / (_GRID_STEP * length)
    nearest = np.rint(scaled)
    nodes = _nodes_around(nearest.astype(np.int64))
    weights = map_rows(_window_weights, (scaled - nearest).astype(np.float32), n_jobs=n_jobs)
    index = np.int32 if weights.size < 2**31 else np.int64
    starts = np.arange(0, weights.size + 1, weights.shape[1], dtype=index)
    return sparse.csr_array((weights.ravel(), nodes.ravel(), starts))


def spectrum(bumps: sparse.csr_array, *, centre: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues and float32 eigenvectors of K, doubly centred if asked."""
    dense = bumps.toarray().astype(np.float64)
    if centre:
        dense -= dense.mean(axis=0)
    is_tall = dense.shape[0] > dense.shape[1]
    values, vectors = np.linalg.eigh(dense.T @ dense if is_tall else dense @ dense.T)
    values, vectors = values[values > _MIN_EIGENVALUE], vectors[:, values > _MIN_EIGENVALUE]
    if is_tall:
        vectors = dense @ (vectors / np.sqrt(values))
    return values, vectors.astype(np.float32)


def posterior_mean(
    bumps: sparse.csr_array, values: np.ndarray, tau: float, n_jobs: int | None = 1
) -> np.ndarray:
    """Estimate the centred field behind each noisy column; `tau` is its variance over the noise's.

    Each column also has an unknown constant, which is fitted and dropped.
    """
    transposed = bumps.T.tocsr()
    gram = _gram(transposed, bumps, n_jobs)
    means = transposed @ np.full(len(values), 1 / len(values))

    def smooth(columns: np.ndarray) -> np.ndarray:
        centred = (values[:, columns] - values[:, columns].mean(axis=0, dtype=float)).astype("f4")
        heights = _solve(gram, means * np.sqrt(len(values)), 1 / tau, transposed @ centred)
        return bumps @ heights.astype(np.float32) - (means @ heights).astype(np.float32)

    groups = np.array_split(np.arange(values.shape[1]), -(-values.shape[1] // _COLUMNS_A_TASK))
    return np.hstack(parallel_map(smooth, groups, n_jobs, description="Smoothing"))


def _nodes_around(nearest: np.ndarray) -> np.ndarray:
    """Number the grid nodes in use, and return those in the window around each spot."""
    nearest = nearest - nearest.min(axis=0) - _WINDOW[0]
    shape = nearest.max(axis=0) + _WINDOW[-1] + 1
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]
    occupied, occupant = np.unique(nearest @ strides, return_inverse=True)
    windows = occupied[:, None] + np.array(list(product(_WINDOW, repeat=len(shape)))) @ strides
    numbers = np.unique(windows, return_inverse=True)[1]
    return numbers.reshape(windows.shape).astype(np.int32)[occupant]


def _window_weights(offsets: np.ndarray) -> np.ndarray:
    along_axes = np.exp(-((_GRID_STEP * (offsets[:, :, None] - _WINDOW.astype(np.float32))) ** 2))
    along_axes /= np.linalg.norm(along_axes, axis=2, keepdims=True)
    weights = along_axes[:, 0]
    for axis in range(1, offsets.shape[1]):
        weights = (weights[:, :, None] * along_axes[:, axis, None, :]).reshape(len(offsets), -1)
    return weights


def _gram(
    transposed: sparse.csr_array, bumps: sparse.csr_array, n_jobs: int | None
) -> sparse.csr_array:
    starts = range(0, transposed.shape[0], 4096)
    parts = parallel_map(lambda start: transposed[start : start + 4096] @ bumps, starts, n_jobs)
    return sparse.vstack(parts, format="csr").astype(np.float64)


def _solve(
    gram: sparse.csr_array, mean_part: np.ndarray, ridge: float, targets: np.ndarray
) -> np.ndarray:
    """Solve ``(gram - outer(mean_part, mean_part) + ridge * I) x = targets``.

    This is conjugate gradients on all columns at once; SciPy's takes one, and would read `gram`
    once for each.
    """
    residual = targets.astype(np.float64)
    solution, direction = np.zeros_like(residual), residual.copy()
    size = np.einsum("ij,ij->j", residual, residual)
    goal = _TOLERANCE**2 * size
    for _ in range(_MAX_ITERATIONS):
        if (size <= goal).all():
            break
        image = gram @ direction + ridge * direction - np.outer(mean_part, mean_part @ direction)
        step = size / np.maximum(np.einsum("ij,ij->j", direction, image), 1e-300)
        solution += step * direction
        residual -= step * image
        previous, size = size, np.einsum("ij,ij->j", residual, residual)
        direction *= size / np.maximum(previous, 1e-300)
        direction += residual
    return solution
