"""Fit the SpatialPCA model (Shang and Zhou 2022) by maximum likelihood.

With Y genes by spots, ``Y = W Z + noise``: W is orthonormal, and each row of Z is a Gaussian
field with covariance ``tau * K`` in units of the noise variance. Patches count as independent.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import minimize_scalar

from mmc._runtime.parallel import parallel_map
from mmc._tissue.embedding.genes import Sample
from mmc._tissue.embedding.normalise import Normaliser

_LOG_TAU_BOUNDS = (-10, 10)
# The leading directions hardly turn with tau, so it is searched within this many more of them.
_SPARE_DIRECTIONS = 80


class Model(NamedTuple):
    """Loadings (genes by components), the spread that each gene is divided by, and tau."""

    loadings: np.ndarray
    spreads: np.ndarray
    tau: float


def fit_model(
    sample: Sample, normaliser: Normaliser, n_comps: int, n_jobs: int | None, *, standardise: bool
) -> Model:
    """Fit W and tau; with `standardise`, to genes of unit variance."""
    eigenvalues = np.concatenate([patch.eigenvalues for patch in sample.patches])
    if not len(eigenvalues):
        raise ValueError(
            "The bandwidth dwarfs every section, so nothing can vary in space. Give it in the "
            "unit of the positions, or use 'auto', and check the positions."
        )
    stops = np.cumsum([len(patch.rows) for patch in sample.patches])[:-1]

    def measure(batch: Normaliser) -> tuple[np.ndarray, np.ndarray]:
        values = sample.normalised(batch)
        parts = zip(np.split(values, stops), sample.patches, strict=True)
        waves = np.hstack([part.T @ patch.eigenvectors for part, patch in parts])
        return waves, np.einsum("ij,ij->j", values, values, dtype=np.float64)

    measured = parallel_map(measure, sample.batches(normaliser), n_jobs, description="Fitting")
    waves, squares = map(np.concatenate, zip(*measured, strict=True))
    if not squares.any():
        raise ValueError("Every spot has the same values. Name an input that differs among spots.")
    freedom = len(sample.totals) - len(np.unique(sample.section_of))
    spreads = np.sqrt(squares / freedom) if standardise else np.ones(len(squares))
    waves /= spreads[:, None]
    n_comps = min(n_comps, *waves.shape)
    total = float((squares / spreads**2).sum())
    tau = _likeliest_tau(waves, eigenvalues, total, len(waves) * freedom, n_comps)
    return Model(_leading_directions(waves, _shrinkage(tau, eigenvalues), n_comps), spreads, tau)


def _shrinkage(tau: float, eigenvalues: np.ndarray) -> np.ndarray:
    return tau * eigenvalues / (1 + tau * eigenvalues)


def _likeliest_tau(
    waves: np.ndarray, eigenvalues: np.ndarray, total: float, n_values: int, n_comps: int
) -> float:
    """`waves` is Y in the eigenvectors of K, and `total` is Y's sum of squares."""
    count = min(n_comps + _SPARE_DIRECTIONS, *waves.shape)
    directions = _leading_directions(waves, _shrinkage(1.0, eigenvalues), count)
    reduced = (directions.T @ waves).astype(np.float64)

    def deviance(log_tau: float) -> float:
        tau = np.exp(log_tau)
        explained = np.linalg.eigvalsh((reduced * _shrinkage(tau, eigenvalues)) @ reduced.T)
        residual = max(total - explained[-n_comps:].sum(), 1e-12 * total)
        return n_comps * np.log1p(tau * eigenvalues).sum() + n_values * np.log(residual)

    best = minimize_scalar(deviance, bounds=_LOG_TAU_BOUNDS, options={"xatol": 1e-3})
    return float(np.exp(best.x))


def _leading_directions(waves: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Return the top eigenvectors of ``waves @ diag(weights) @ waves.T``, with fixed signs."""
    weighted = waves * np.sqrt(weights, dtype=np.float32)
    is_tall = weighted.shape[0] > weighted.shape[1]
    gram = weighted.T @ weighted if is_tall else weighted @ weighted.T
    vectors = eigh(gram, subset_by_index=(len(gram) - count, len(gram) - 1))[1][:, ::-1]
    if is_tall:
        vectors = np.linalg.qr(weighted @ vectors)[0]
    return vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(count)])
