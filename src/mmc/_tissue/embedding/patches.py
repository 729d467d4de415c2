"""The bounded set of pools on which genes are chosen and the model is fitted."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from mmc._runtime.parallel import parallel_map
from mmc._tissue.embedding.field import Grid
from mmc._tissue.pools import depth_for, split_by_halving
from mmc._tissue.space import Section

MAX_POOLS = 2**15
# A section is one patch if it has at most this many pools, or nodes of the field's grid.
MAX_WHOLE = 800
_MAX_WHOLE_POOLS = 8192
_LARGEST_PATCH = 256
# Where only a share can be taken, patches are small, so that they miss no small domain.
_SCATTERED_PATCH = (32, 64)
# Multiples of these irrational steps fill a square or a cube evenly.
_EVEN_STEPS = np.sqrt([2, 3, 5])
_MORAN_NEIGHBOURS = 6
_MIN_EIGENVALUE = 1e-2


class Patch(NamedTuple):
    """Neighbouring pools, and the spectrum of their spatial covariance."""

    rows: np.ndarray
    neighbours: np.ndarray  # numbered within the patch
    eigenvalues: np.ndarray
    eigenvectors: np.ndarray


def choose_patches(
    place: Section, length: float, number: int, n_pools: int, n_jobs: int | None
) -> list[Patch]:
    """Take a tile whole while that is cheap, and otherwise patches spread evenly over it.

    `number` counts the tiles, which have `n_pools` in all.
    """
    share = min(1.0, MAX_POOLS / n_pools)
    if share < 1:
        size = round(np.clip(share * _LARGEST_PATCH, *_SCATTERED_PATCH))
        groups = _scattered(place, share * len(place), size, number)
        n_jobs = 1  # threads would only fight over small patches
    else:
        depth = 0 if _fits_whole(place, length) else depth_for(len(place), _LARGEST_PATCH)
        groups = split_by_halving(place, depth)
    return parallel_map(
        lambda spots: _patch(place, length, spots, len(spots) == n_pools),
        groups,
        n_jobs,
        description="Preparing patches",
    )


def _scattered(section: Section, n_pools: float, size: int, number: int) -> list[np.ndarray]:
    """Return round patches of about `size`, one in each of many equal parts.

    In the first section they lie in the parts' middles. Each further one has another place, or
    sections that are alike would all show the same few places.
    """
    offset = (0.5 + number * _EVEN_STEPS[: section.positions.shape[1]]) % 1 - 0.5
    depth = max(0, round(np.log2(n_pools / size)))
    some = section.spread_out_spots(64 * 2**depth)
    middles = []
    for part in split_by_halving(section.part(some), depth):
        positions = section.positions[some[part]]
        place = positions.mean(axis=0) + offset * np.ptp(positions, axis=0)
        middles.append(some[part][((positions - place) ** 2).sum(axis=1).argmin()])
    size = max(_SCATTERED_PATCH[0], round(n_pools / 2**depth))
    return list(section.nearest(np.array(middles), size))


def _fits_whole(section: Section, length: float) -> bool:
    if not length or len(section) > _MAX_WHOLE_POOLS:
        return False
    return len(section) <= MAX_WHOLE or Grid(section.positions, length).n_nodes <= MAX_WHOLE


def _patch(section: Section, length: float, spots: np.ndarray, is_all: bool) -> Patch:
    part = section.part(spots)
    if len(spots) > _SCATTERED_PATCH[1]:
        neighbours = part.nearest(np.arange(len(part)), _MORAN_NEIGHBOURS + 1)
    else:  # a tree would cost more than it saves
        distances = cdist(part.positions, part.positions)
        neighbours = distances.argsort(axis=1, kind="stable")[:, : _MORAN_NEIGHBOURS + 1]
    # A patch keeps its mean: how patches differ from each other is spatial signal.
    spectrum = _spectrum(part.positions, length, centre=is_all)
    return Patch(part.rows, neighbours[:, 1:], *spectrum)


def _spectrum(
    positions: np.ndarray, length: float, *, centre: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues and float32 eigenvectors of K, doubly centred if asked."""
    n = len(positions)
    if not length:
        return np.ones(n), np.eye(n, dtype=np.float32)
    if n > _LARGEST_PATCH and (grid := Grid(positions, length)).n_nodes < n:
        bumps = grid.bumps(np.arange(n)).astype(np.float64)
        means = centre * bumps.mean(axis=0)
        covariance = (bumps.T @ bumps).toarray() - n * np.outer(means, means)
        values, vectors = _strong_eigenpairs(covariance)
        vectors = np.ascontiguousarray(vectors / np.sqrt(values))
        return values, (bumps @ vectors - means @ vectors).astype(np.float32)
    square = np.exp(-0.5 * cdist(positions / length, positions / length, "sqeuclidean"))
    for axis in range(2 * centre):
        square -= square.mean(axis=axis, keepdims=True)
    values, vectors = _strong_eigenpairs(square)
    return values, vectors.astype(np.float32)


def _strong_eigenpairs(square: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(square)
    return values[values > _MIN_EIGENVALUE], vectors[:, values > _MIN_EIGENVALUE]
