"""The bounded sample of spots on which domains are found, and the space they are compared in."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block, Rows, sample_indices, take_rows
from mmc._runtime.checks import finite_block
from mmc._tissue.space import Section
from mmc._tissue.tiles import Tiles

MAX_ROWS = 12_000
_MAX_COLUMNS = 64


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
    """Some rows, their values, and their points in `radial_map`."""

    rows: np.ndarray
    values: Block
    points: np.ndarray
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
    tiles = tiles if tiles and tiles.has_positions else None
    if tiles and n_rows > MAX_ROWS:
        rows = _spread_over_tissue(tiles, rng)
    else:
        rows = sample_indices(n_rows, MAX_ROWS, rng)
    rows = np.union1d(rows, rows if including is None else including)
    if tiles and len(tiles) > 1:  # what is drawn from the sample must not follow the files' order
        rows = rows[np.argsort(tiles.locate(rows)[0], kind="stable")]
    values = finite_block(take_rows(X, rows))
    radial_map = _fit_radial_map(values, power)
    return Sample(rows, values, radial_map(values), radial_map, len(rows) / n_rows)


def _spread_over_tissue(tiles: Tiles, rng: np.random.Generator) -> np.ndarray:
    """Draw a row from each of many equal parts of the tissue, so no small domain is missed."""
    ranks = (np.arange(MAX_ROWS) + rng.random(MAX_ROWS)) * tiles.n_rows / MAX_ROWS
    starts = np.cumsum(tiles.sizes) - tiles.sizes
    parts = zip(np.split(ranks, np.searchsorted(ranks, starts[1:])), starts, strict=True)
    spots = tiles.places.map(_spots_at, ((own - start).astype(np.intp) for own, start in parts))
    return np.concatenate([rows[own] for rows, own in zip(tiles.rows, spots.gather(), strict=True)])


def _spots_at(place: Section, ranks: np.ndarray) -> np.ndarray:
    return place.tree.indices[ranks]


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
