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
from mmc._tissue.domains.vote import ONE_RING, Neighbours
from mmc._tissue.linear_algebra import whitening
from mmc._tissue.marks.unsmoothed import EmbeddingSource, unsmoothed_components
from mmc._tissue.pools import Pooling
from mmc._tissue.space import Section, averaging_matrix
from mmc._tissue.tiles import Margins, Tiles
from mmc.core._engine import CellKernel, IsolationCells

# A view's partitionings are so many for each psi, and their number is its weight in the kernel.
_SMOOTH_VIEW = {4: 70, 8: 70, 16: 70}  # the embedding, and its mean over the surroundings
_RING_VIEW = {4: 12, 8: 12, 16: 12}  # the unsmoothed components of a spot and its first ring
_SPOT_VIEW = {4: 16, 8: 16, 16: 16}  # those of the spot alone
_PLACE_VIEW = {32: 16}  # its position, so that a mark counts a little more nearby
_VIEWS = _SMOOTH_VIEW, _RING_VIEW, _SPOT_VIEW, _PLACE_VIEW
N_SMOOTH_PARTITIONINGS = sum(_SMOOTH_VIEW.values())
UNSMOOTHED_PARTITIONINGS = slice(
    N_SMOOTH_PARTITIONINGS, sum(sum(view.values()) for view in _VIEWS[:3])
)

_N_GROUPS, _N_ROWS, _N_ROUNDS = 24, 3000, 15
_SHRINKAGE = 0.1
# Averaging this often reaches a little beyond the embedding's own smoothing, into the next layer.
_STEPS_OF_CONTEXT = 15
_RINGS_OF_MARGIN = 24
# Masses are averaged over this share of a neighbourhood. More would wipe out layers one spot thick.
_SHARE_AVERAGED = 1 / 3


def kernel_on(cells: np.ndarray) -> CellKernel:
    """Return the kernel whose partitionings are the columns of `cells`."""
    return CellKernel(cells.shape[1], max(max(view) for view in _VIEWS))


class FeatureSpace(NamedTuple):
    """The partitionings of each view, and the coordinates that the smooth view is drawn in.

    `spread` is the usual distance from the middle of like tissue, before extremes are pulled in.
    """

    radial_map: RadialMap
    whitening: np.ndarray
    spread: float
    kernels: list[list[IsolationCells]]


class TissueFeatures(NamedTuple):
    """What the classifier sees of each pool: its `cells` in a `space`, and its `points`.

    Points are in units of the space's spread. Each tile holds its own pools and then its margin's,
    and in `averages` the matrix that takes their values to the mean over their neighbours.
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


def smooth_features(
    X: Rows, layout: Layout, seed: int | None, space: FeatureSpace | None = None
) -> TissueFeatures:
    """Describe each pool by the smooth view alone, in a new or a given space."""
    rng, (pooling, layout) = np.random.default_rng(seed), layout.pooled(layout.smooth_over)
    X, tiles = pooling.means(X), layout.tiles
    space, margins = space or _fit_space(X, rng), Margins.of_rings(tiles, _RINGS_OF_MARGIN)
    of_tiles = margins.places.map(
        partial(_smooth_view, space, layout.scale.neighbourhood, tiles.n_jobs),
        margins.added_to(tiles.split(X)),
    )
    return _place_in_cells(of_tiles, 1, pooling, space, rng)


def features_at_all_scales(
    X: Rows, source: EmbeddingSource | None, layout: Layout, seed: int | None
) -> TissueFeatures:
    """Describe each pool by every view. With no `source`, `X` serves for the fine views too."""
    rng, (pooling, layout) = np.random.default_rng(seed), layout.pooled(layout.smooth_over)
    X, tiles = pooling.means(X), layout.tiles
    space, margins = _fit_space(X, rng), Margins.of_rings(tiles, _RINGS_OF_MARGIN)
    unsmoothed = X if source is None else unsmoothed_components(source, X, pooling)
    of_tiles = margins.places.map(
        partial(_all_views, space, layout.scale.neighbourhood, tiles.n_jobs),
        margins.added_to(tiles.split(X)),
        margins.added_to(tiles.split(unsmoothed)),
        _section_offsets(tiles).tolist(),
    )
    return _place_in_cells(of_tiles, len(_VIEWS) - (not tiles.has_positions), pooling, space, rng)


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
    with single_threaded_blas():
        sample = draw_sample(X, None, Recipe.radial_power, rng)
        some = rng.permutation(len(sample.rows))[:_N_ROWS]
        points = sample.points[some].astype(float)
        groups = k_means(points, min(_N_GROUPS, 1 + len(points) // 8))
        plain = replace(sample.radial_map, power=1)(sample.values[some])
        spread = np.linalg.norm(plain - group_means(plain, groups)[groups]) / np.sqrt(len(plain))
        axes = whitening(points - group_means(points, groups)[groups], _SHRINKAGE)
    return FeatureSpace(sample.radial_map, axes.astype(np.float32), float(spread) or 1.0, [])


def _coordinates(space: FeatureSpace, block: Block) -> tuple[np.ndarray, np.ndarray]:
    plain = replace(space.radial_map, power=1)(block)
    return space.radial_map(block) @ space.whitening, plain / np.float32(space.spread)


def _section_offsets(tiles: Tiles) -> np.ndarray:
    """Return how far to move each tile along x, so that the sections lie well apart in a row."""
    if not tiles.has_positions:
        return np.zeros(len(tiles))
    return tiles.section_of * 4 * max(tiles.places.map(_half_width).gather())


def _half_width(place: Section) -> float:
    return float(np.abs(place.positions).max())


def _smooth_view(
    space: FeatureSpace, neighbourhood: float, n_jobs: int | None, place: Section | None, X: Rows
) -> tuple[Any, ...]:
    """Return a tile's matrix of averages, its plain points, and its coordinates in the view."""
    neighbours = Neighbours.find(place, X.shape[0], neighbourhood, n_jobs)
    return _with_context(space, neighbours, n_jobs, X)


def _with_context(
    space: FeatureSpace, neighbours: Neighbours, n_jobs: int | None, X: Rows
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    points, plain = map_rows(partial(_coordinates, space), X, n_jobs=n_jobs)
    average, context = averaging_matrix(neighbours.rows[:, : neighbours.n_voters]), points
    for _ in range(_STEPS_OF_CONTEXT):
        context = average @ context
    return average, plain, np.hstack([points, context])


def _all_views(
    space: FeatureSpace,
    neighbourhood: float,
    n_jobs: int | None,
    place: Section | None,
    X: Rows,
    unsmoothed: Rows,
    offset: float,
) -> tuple[Any, ...]:
    """Return a tile's matrix of averages, its plain points, and its coordinates in each view."""
    neighbours = Neighbours.find(place, X.shape[0], neighbourhood, n_jobs)
    _, plain, smooth = _with_context(space, neighbours, n_jobs, X)
    spot = map_rows(replace(space.radial_map, power=1), unsmoothed, n_jobs=n_jobs)
    ring = averaging_matrix(neighbours.rows[:, : 1 + ONE_RING]) @ spot
    # The fine views are not whitened, since that would raise their noise to the level of signal.
    pull_in = replace(space.radial_map, axes=None, centre=np.zeros(spot.shape[1]))
    views = [smooth, *(map_rows(pull_in, view, n_jobs=n_jobs) for view in (ring, spot))]
    if place is not None:
        views.append(place.jittered_positions())
        views[-1][:, 0] += offset
    count = round(_SHARE_AVERAGED * neighbourhood)
    average = averaging_matrix(neighbours.rows[:, : 1 + count if count >= ONE_RING else 1])
    return average, plain, *views


def _place_in_cells(
    of_tiles: Shards, n_views: int, pooling: Pooling, space: FeatureSpace, rng: np.random.Generator
) -> TissueFeatures:
    """Replace the coordinates in each view by cells. A new space gets its partitionings first."""
    tiles, of_tiles = pooling.coarse, of_tiles.persist()
    if not space.kernels:
        rows, kernels = rng.choice(tiles.n_rows, 4 * _N_ROWS), []
        for number, view in enumerate(_VIEWS[:n_views]):
            drawn = tiles.take(of_tiles.element(2 + number), rows)
            kernels.append(
                [IsolationCells.draw(drawn, psi, n, "voronoi", rng) for psi, n in view.items()]
            )
        space = space._replace(kernels=kernels)
    add_cells = partial(_with_cells, space, tiles.n_jobs)
    of_tiles = of_tiles.map(add_cells, description="Describing").persist()
    return TissueFeatures(pooling, space, *map(of_tiles.element, range(3)))


def _with_cells(
    space: FeatureSpace, n_jobs: int | None, of_tile: tuple[Any, ...]
) -> tuple[Any, ...]:
    average, plain, *views = of_tile
    cells = map_rows(partial(_cells, space), *views, n_jobs=n_jobs, description="Describing")
    return average, plain, cells


def _cells(space: FeatureSpace, *views: np.ndarray) -> np.ndarray:
    pairs = zip(space.kernels, views, strict=True)
    cells = [kernel.features(view) for kernels, view in pairs for kernel in kernels]
    return np.hstack(cells).astype(np.uint8)
