"""The bounded sample of spots on which domains are found, and the space they are compared in."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block, Rows, sample_indices, take_rows
from mmc._runtime.checks import finite_block
from mmc._tissue.space import Section, section_numbers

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
    """Some rows, their points in `radial_map`, and the pairs of them that touch in the tissue."""

    rows: np.ndarray
    points: np.ndarray
    edges: np.ndarray
    radial_map: RadialMap
    share: float  # of all rows


def draw_sample(
    X: Rows,
    sections: list[Section],
    power: float,
    rng: np.random.Generator,
    including: np.ndarray | None = None,
) -> Sample:
    """Take all rows, or `MAX_ROWS` of them and those in `including`."""
    n_rows = X.shape[0]
    is_large = n_rows > MAX_ROWS
    if is_large and sections:
        anchors = _stratified(sections, MAX_ROWS // 2, rng)
    else:
        anchors = sample_indices(n_rows, MAX_ROWS, rng)
    edges = _edges(sections, anchors, n_rows, is_large)
    rows = np.unique(
        np.concatenate([anchors, edges.ravel(), anchors if including is None else including])
    )
    edges = np.searchsorted(rows, edges)
    if len(sections) > 1:  # what is drawn from the sample must not follow the order of the files
        order = np.argsort(section_numbers(sections)[rows], kind="stable")
        rows, edges = rows[order], np.argsort(order)[edges]
    values = finite_block(take_rows(X, rows))
    radial_map = _fit_radial_map(values, power)
    return Sample(rows, radial_map(values), edges, radial_map, len(rows) / n_rows)


def _stratified(sections: list[Section], size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw one spot from each of `size` equal areas, so that a small domain gets its share."""
    rows = np.concatenate([section.rows[section.tree.indices] for section in sections])
    return rows[((np.arange(size) + rng.random(size)) * len(rows) / size).astype(np.intp)]


def _edges(sections: list[Section], anchors: np.ndarray, n_rows: int, is_large: bool) -> np.ndarray:
    is_anchor = np.zeros(n_rows, bool)
    is_anchor[anchors] = True
    edges = [np.empty((0, 2), np.intp)]
    for section in sections:
        spots = np.flatnonzero(is_anchor[section.rows])
        near = section.nearest(spots, _N_ADJACENT + 1)
        near = near[:, [_COMPANION]] if is_large and len(section) > _N_ADJACENT else near[:, 1:]
        edges.append(section.rows[np.column_stack([spots.repeat(near.shape[1]), near.ravel()])])
    return np.concatenate(edges)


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
