"""Place an embedding's spots in the cells of an Isolation Kernel. No label is needed for this."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.cluster.vq import vq

from mmc._runtime.blocks import Block, Rows, map_rows
from mmc._runtime.groups import group_means
from mmc._runtime.parallel import single_threaded_blas
from mmc._runtime.shards import Shards
from mmc._tissue.domains.layout import Layout
from mmc._tissue.domains.sample import RadialMap, draw_sample
from mmc._tissue.domains.settings import Recipe
from mmc._tissue.domains.vote import Neighbours
from mmc._tissue.linear_algebra import whitening
from mmc._tissue.pools import Pooling
from mmc._tissue.space import Section, averaging_matrix
from mmc._tissue.tiles import Margins
from mmc.core._engine import CellKernel, IsolationCells

_PSIS, _N_PARTITIONINGS = (4, 8, 16), 70
KERNEL = CellKernel(len(_PSIS) * _N_PARTITIONINGS, max(_PSIS))

_N_GROUPS, _N_ROWS, _N_ROUNDS = 24, 3000, 15
_SHRINKAGE = 0.1
# Averaging this often reaches a little beyond the embedding's own smoothing, into the next layer.
_STEPS_OF_CONTEXT = 15
_RINGS_OF_MARGIN = 24


class FeatureSpace(NamedTuple):
    """Partitionings of spots with their context, and the coordinates that they are drawn in.

    `spread` is the usual distance from the middle of like tissue, before extremes are pulled in.
    """

    radial_map: RadialMap
    whitening: np.ndarray
    spread: float
    kernels: list[IsolationCells]


class TissueFeatures(NamedTuple):
    """What the classifier sees of each pool: its `cells` in a `space`, and its `points`.

    Points are in units of the space's spread. Each tile holds its own pools and then its margin's,
    and in `averages` the matrix that takes their values to the mean over a neighbourhood.
    """

    pooling: Pooling
    space: FeatureSpace
    averages: Shards
    points: Shards
    cells: Shards

    def on_threads(self, n_jobs: int | None) -> "TissueFeatures":
        """Return the same features, for work on another number of threads."""
        pooling = self.pooling.on_threads(n_jobs)
        parts = (pooling.coarse.shards(part.items, is_remote=part.is_remote) for part in self[2:])
        return TissueFeatures(pooling, self.space, *parts)

    def cells_of(self, pools: np.ndarray) -> np.ndarray:
        return self.pooling.coarse.take(self.cells, pools)

    def points_of(self, pools: np.ndarray) -> np.ndarray:
        return self.pooling.coarse.take(self.points, pools)


def compute_features(
    X: Rows, layout: Layout, seed: int | None, space: FeatureSpace | None = None
) -> TissueFeatures:
    """Describe each pool by its own components and those around it, in a new or a given space."""
    rng, (pooling, layout) = np.random.default_rng(seed), layout.pooled(layout.smooth_over)
    X, tiles = pooling.means(X), layout.tiles
    with single_threaded_blas():
        space = space or _fit_space(X, rng)
    margins = Margins.of_rings(tiles, _RINGS_OF_MARGIN)
    of_tiles = margins.places.map(
        partial(_with_context, space, layout.scale.neighbourhood, tiles.n_jobs),
        margins.added_to(tiles.split(X)),
    ).persist()
    if not space.kernels:
        drawn = tiles.take(of_tiles.element(2), rng.choice(tiles.n_rows, 4 * _N_ROWS))
        kernels = [
            IsolationCells.draw(drawn, psi, _N_PARTITIONINGS, "voronoi", rng) for psi in _PSIS
        ]
        space = space._replace(kernels=kernels)
    add_cells = partial(_with_cells, space, tiles.n_jobs)
    of_tiles = of_tiles.map(add_cells, description="Describing").persist()
    return TissueFeatures(pooling, space, *map(of_tiles.element, range(3)))


def k_means(points: np.ndarray, count: int) -> np.ndarray:
    """Number up to `count` groups. scikit-learn's rounding would depend on its threads."""
    centres = points[:count]
    for _ in range(_N_ROUNDS):
        groups = np.unique(vq(points, centres, check_finite=False)[0], return_inverse=True)[1]
        earlier, centres = centres, group_means(points, groups)
        if np.array_equal(earlier, centres):
            break
    return groups


def _fit_space(X: Rows, rng: np.random.Generator) -> FeatureSpace:
    """Measure the spread within small groups, which k-means finds."""
    sample = draw_sample(X, None, Recipe.radial_power, rng)
    some = rng.permutation(len(sample.rows))[:_N_ROWS]
    points = sample.points[some].astype(float)
    groups = k_means(points, min(_N_GROUPS, 1 + len(points) // 8))
    plain = replace(sample.radial_map, power=1)(sample.values[some])
    spread = np.linalg.norm(plain - group_means(plain, groups)[groups]) / np.sqrt(len(plain))
    axes = whitening(points - group_means(points, groups)[groups], _SHRINKAGE).astype(np.float32)
    return FeatureSpace(sample.radial_map, axes, float(spread) or 1.0, [])


def _coordinates(space: FeatureSpace, block: Block) -> tuple[np.ndarray, np.ndarray]:
    plain = replace(space.radial_map, power=1)(block)
    return space.radial_map(block) @ space.whitening, plain / np.float32(space.spread)


def _with_context(
    space: FeatureSpace, neighbourhood: float, n_jobs: int | None, place: Section | None, X: Rows
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    points, plain = map_rows(partial(_coordinates, space), X, n_jobs=n_jobs)
    near, n_voters = Neighbours.find(place, len(points), neighbourhood, n_jobs)
    average, context = averaging_matrix(near[:, :n_voters]), points
    for _ in range(_STEPS_OF_CONTEXT):
        context = average @ context
    return average, plain, np.hstack([points, context])


def _with_cells(
    space: FeatureSpace, n_jobs: int | None, of_tile: tuple[Any, ...]
) -> tuple[Any, ...]:
    average, plain, both = of_tile
    cells = map_rows(partial(_cells, space), both, n_jobs=n_jobs, description="Describing")
    return average, plain, cells


def _cells(space: FeatureSpace, block: np.ndarray) -> np.ndarray:
    return np.hstack([kernel.features(block) for kernel in space.kernels]).astype(np.uint8)
