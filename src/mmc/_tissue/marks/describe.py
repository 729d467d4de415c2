"""Place an embedding's spots in the cells of an Isolation Kernel. No label is needed for this."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.cluster.vq import vq

from mmc._runtime.blocks import Block, Rows, map_rows, take_rows
from mmc._runtime.groups import group_means
from mmc._runtime.parallel import single_threaded_blas
from mmc._tissue.domains.layout import Layout
from mmc._tissue.domains.recipe import Recipe
from mmc._tissue.domains.sample import RadialMap, draw_sample
from mmc._tissue.domains.vote import Neighbours
from mmc._tissue.linear import whitening
from mmc._tissue.space import Section
from mmc.core._engine import CellKernel, IsolationCells

_PSIS, _N_PARTITIONINGS = (4, 8, 16), 70
KERNEL = CellKernel(len(_PSIS) * _N_PARTITIONINGS, max(_PSIS))

_N_GROUPS, _N_ROWS, _N_ROUNDS = 24, 3000, 15
_SHRINKAGE = 0.1
# Averaging this often reaches a little beyond the embedding's own smoothing, into the next layer.
_STEPS_OF_CONTEXT = 15


class Space(NamedTuple):
    """Partitionings of spots with their context, and the coordinates that they are drawn in.

    `spread` is the usual distance from the middle of like tissue, before extremes are pulled in.
    """

    radial_map: RadialMap
    whitening: np.ndarray
    spread: float
    kernels: list[IsolationCells]


class Described(NamedTuple):
    """The pools of an embedding, with their cells in a `space`, and their points in its spread.

    `average` takes each pool's values to their mean over its neighbourhood.
    """

    pool_of: np.ndarray
    sections: list[Section]
    average: sparse.csr_array
    space: Space
    points: np.ndarray
    cells: np.ndarray


def describe(
    X: Rows, layout: Layout, seed: int | None, n_jobs: int | None, space: Space | None = None
) -> Described:
    """Describe each pool by its own components and those around it, in a new or a given space."""
    rng, pool_of = np.random.default_rng(seed), np.arange(X.shape[0], dtype=np.int32)
    if pooled := layout.pooled(X, layout.smooth_over, n_jobs):
        X, layout, pool_of = pooled
    with single_threaded_blas():
        if space is None:
            space = _fit_space(X, rng)
        points, plain = map_rows(partial(_coordinates, space), X, n_jobs=n_jobs)
    average, context = _averaging(layout, len(points), n_jobs), points
    for _ in range(_STEPS_OF_CONTEXT):
        context = average @ context
    if not space.kernels:
        rows = rng.choice(len(points), 4 * _N_ROWS)
        drawn = np.hstack([points[rows], context[rows]])
        kernels = [
            IsolationCells.draw(drawn, psi, _N_PARTITIONINGS, "voronoi", rng) for psi in _PSIS
        ]
        space = space._replace(kernels=kernels)
    cells = map_rows(
        partial(_cells, space), points, context, n_jobs=n_jobs, description="Describing"
    )
    return Described(pool_of, layout.sections, average, space, plain, cells)


def k_means(points: np.ndarray, count: int) -> np.ndarray:
    """Number up to `count` groups. scikit-learn's rounding would depend on its threads."""
    centres = points[:count]
    for _ in range(_N_ROUNDS):
        groups = np.unique(vq(points, centres, check_finite=False)[0], return_inverse=True)[1]
        earlier, centres = centres, group_means(points, groups)
        if np.array_equal(earlier, centres):
            break
    return groups


def _fit_space(X: Rows, rng: np.random.Generator) -> Space:
    """Measure the spread within small groups, which k-means finds."""
    sample = draw_sample(X, [], Recipe.radial_power, rng)
    some = rng.permutation(len(sample.rows))[:_N_ROWS]
    points = sample.points[some].astype(float)
    groups = k_means(points, min(_N_GROUPS, 1 + len(points) // 8))
    plain = replace(sample.radial_map, power=1)(take_rows(X, sample.rows[some]))
    spread = np.linalg.norm(plain - group_means(plain, groups)[groups]) / np.sqrt(len(plain))
    axes = whitening(points - group_means(points, groups)[groups], _SHRINKAGE).astype(np.float32)
    return Space(sample.radial_map, axes, float(spread) or 1.0, [])


def _coordinates(space: Space, block: Block) -> tuple[np.ndarray, np.ndarray]:
    plain = replace(space.radial_map, power=1)(block)
    return space.radial_map(block) @ space.whitening, plain / np.float32(space.spread)


def _averaging(layout: Layout, n_rows: int, n_jobs: int | None) -> sparse.csr_array:
    neighbours = Neighbours.find(layout, n_rows, n_jobs)
    voters = neighbours.rows[:, : neighbours.n_voters]
    sizes = np.count_nonzero(voters >= 0, axis=1)
    weights, starts = np.repeat(1 / sizes.astype(np.float32), sizes), np.append(0, np.cumsum(sizes))
    return sparse.csr_array((weights, voters[voters >= 0], starts), (n_rows, n_rows))


def _cells(space: Space, points: np.ndarray, context: np.ndarray) -> np.ndarray:
    both = np.hstack([points, context])
    return np.hstack([kernel.features(both) for kernel in space.kernels]).astype(np.uint8)
