"""The bounded sample of spots on which domains are found, and the space they are compared in."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block, Rows, sample_indices, take_rows
from mmc._runtime.checks import finite_block
from mmc._tissue.space import Section
from mmc._tissue.tiles import Tiles

MAX_ROWS = 12_000
_MAX_COLUMNS = 64
_N_ADJACENT = 6
# On a large slide each sampled spot brings just this one of its nearest neighbours along.
_COMPANION = 3


@dataclass(frozen=True)
class RadialMap:
    """Centres an embedding, and raises each spot's distance from the centre to a power.

    A power below 1 pulls in extreme tissue, such as white matter, whose inner gradient would
    otherwise outweigh the differences between all other domains.
    """

    axes: np.ndarray | None
    centre: np.ndarray
    unit: float
    power: float

    def __call__(self, block: Block) -> np.ndarray:
        points = (_project(finite_block(block), self.axes) - self.centre) / self.unit
        radii = np.sqrt(np.einsum("ij,ij->i", points, points))[:, None]
        return (points * (self.unit * np.maximum(radii, 1e-12) ** (self.power - 1))).astype("f4")


class Sample(NamedTuple):
    """Some rows, their values, their points in `radial_map`, and the pairs of them that touch."""

    rows: np.ndarray
    values: Block
    points: np.ndarray
    edges: np.ndarray
    radial_map: RadialMap
    share: float  # of all rows


def draw_sample(
    X: Rows,
    tiles: Tiles | None,
    power: float,
    rng: np.random.Generator,
    including: np.ndarray | None = None,
) -> Sample:
    """Take all rows, or `MAX_ROWS` of them and those in `including`."""
    n_rows = X.shape[0]
    if tiles is None or not tiles.has_positions:
        tiles, anchors, edges = None, sample_indices(n_rows, MAX_ROWS, rng), np.empty((0, 2), int)
    else:
        anchors, edges = _anchors_and_edges(tiles, rng)
    rows = np.unique(
        np.concatenate([anchors, edges.ravel(), anchors if including is None else including])
    )
    edges = np.searchsorted(rows, edges)
    if tiles and len(tiles) > 1:  # what is drawn from the sample must not follow the files' order
        order = np.argsort(tiles.locate(rows)[0], kind="stable")
        rows, edges = rows[order], np.argsort(order)[edges]
    values = finite_block(take_rows(X, rows))
    radial_map = _fit_radial_map(values, power)
    return Sample(rows, values, radial_map(values), edges, radial_map, len(rows) / n_rows)


def _anchors_and_edges(tiles: Tiles, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the sampled rows and their touching pairs: on a large slide, a row per equal area."""
    n_rows, size, ends = tiles.n_rows, MAX_ROWS // 2, np.cumsum(tiles.sizes)
    is_large, ranks = n_rows > MAX_ROWS, np.arange(min(n_rows, MAX_ROWS))
    if is_large:
        ranks = ((np.arange(size) + rng.random(size)) * n_rows / size).astype(np.intp)
    parts = zip(np.split(ranks, np.searchsorted(ranks, ends[:-1])), ends - tiles.sizes, strict=True)
    in_tiles = tiles.places.map(partial(_in_tile, is_large), (own - first for own, first in parts))
    pairs = list(zip(tiles.rows, in_tiles.gather(), strict=True))
    anchors, edges = (np.concatenate([rows[own[i]] for rows, own in pairs]) for i in range(2))
    return anchors, edges


def _in_tile(is_large: bool, place: Section, ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    spots = np.unique(place.tree.indices[ranks])
    near = place.nearest(spots, _N_ADJACENT + 1)
    near = near[:, [_COMPANION]] if is_large and len(place) > _N_ADJACENT else near[:, 1:]
    return spots, np.column_stack([spots.repeat(near.shape[1]), near.ravel()])


def _fit_radial_map(values: Block, power: float) -> RadialMap:
    axes = None
    if values.shape[1] > _MAX_COLUMNS:  # keeps covariances small, and sparse input sparse
        from sklearn.utils.extmath import randomized_svd  # slow to import

        centred = values if sparse.issparse(values) else values - values.mean(axis=0, dtype=float)
        axes = randomized_svd(centred.astype(float), _MAX_COLUMNS, random_state=0)[2].T
    points = _project(values, axes)
    centre = points.mean(axis=0)
    return RadialMap(axes, centre, float(np.sqrt(points.var(axis=0).sum())) or 1.0, power)


def _project(block: Block, axes: np.ndarray | None) -> np.ndarray:
    if axes is not None:
        return block @ axes
    return np.asarray(block.toarray() if sparse.issparse(block) else block, np.float64)
