"""Leading directions, by a fixed and therefore repeatable subspace iteration, and whitening."""

import numpy as np
from scipy.linalg import qr

_N_ITERATIONS = 3


def leading_subspace(matrix: np.ndarray, count: int) -> np.ndarray:
    """Return up to `count` orthonormal columns that nearly span the top left singular vectors."""
    if len(matrix) <= count:
        return np.eye(len(matrix), dtype=matrix.dtype)
    mixtures = np.random.default_rng(0).standard_normal((matrix.shape[1], count), np.float32)
    basis = matrix @ mixtures
    for _ in range(_N_ITERATIONS):
        basis = matrix @ (matrix.T @ _orthonormal(basis))
    return _orthonormal(basis)


def leading_directions(matrix: np.ndarray, count: int, spare: int) -> np.ndarray:
    """Return the top left singular vectors, searched among `spare` more, with fixed signs."""
    basis = leading_subspace(matrix, count + spare)
    reduced = (basis.T @ matrix).astype(np.float64)
    return with_fixed_signs(basis @ np.linalg.eigh(reduced @ reduced.T)[1][:, ::-1][:, :count])


def with_fixed_signs(vectors: np.ndarray) -> np.ndarray:
    """Turn each column so that its largest entry is positive."""
    return vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])])


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    return qr(columns, mode="economic", check_finite=False)[0]


def whitening(residuals: np.ndarray, shrinkage: float) -> np.ndarray:
    """Return the map that makes their covariance round, once shrunk towards its mean variance."""
    variances, axes = np.linalg.eigh(residuals.T @ residuals / len(residuals))
    return axes / np.sqrt((1 - shrinkage) * variances + shrinkage * (variances.mean() or 1))
