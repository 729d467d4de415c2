"""Which spots touch: those whose Voronoi cells share a side, once the gaps have been filled.

A gap is an empty circle that is too wide to arise by chance among such spots. Ghost points line
every gap, and the outside, at one spacing from the tissue. So no border bridges a gap.
"""

from typing import NamedTuple

import numpy as np

from mmc._runtime.jit import jit
from mmc._tissue.geometry.delaunay import circumcentre, insert, next_edge
from mmc._tissue.space import Section, evenly_spaced

# Radii of empty circles, in local spacings. One missing spot of a lattice leaves a radius of 1.
_NARROWEST_GAP = 0.9
# Among random points, one circle in a million is this many times as far above the median as the
# upper quartile is.
_TAIL = 9.0
# Tissue that is sparser than usual by more than this, in spacing, falls into pieces.
_SPARSEST = 3.0
# The corners of a square lattice are no shared side.
_SHORTEST_SIDE = 0.01
_N_CORNERS = 3


class Mesh(NamedTuple):
    """Points, the spot that each one is (-1 for a ghost), and their triangles' half-edges."""

    points: np.ndarray
    spot_of: np.ndarray
    starts: np.ndarray
    twins: np.ndarray
    spacing: float

    def touching(self) -> np.ndarray:
        """Return one half-edge for each pair of spots that touch."""
        shortest = _SHORTEST_SIDE * self.spacing
        return _touching(self.points, self.spot_of, self.starts, self.twins, shortest)

    def ends(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the two spots of each half-edge."""
        return self.spot_of[self.starts[edges]], self.spot_of[self.starts[self.twins[edges]]]

    def of_points(self, labels: np.ndarray) -> np.ndarray:
        """Return each point's label. That of a ghost is -1."""
        return np.append(labels, -1).astype(np.int32)[self.spot_of]


def touching_pairs(section: Section) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair of spots that touch, once. In 3-D, one is among the other's six nearest."""
    if section.positions.shape[1] == 2:
        mesh = make_mesh(section)
        return mesh.ends(mesh.touching())
    near = section.nearest(np.arange(len(section)), 7)
    is_close = section.distances(near)[:, 1:] < _SPARSEST * section.spacing
    pairs = np.sort([is_close.nonzero()[0], near[:, 1:][is_close]], axis=0)
    return np.divmod(np.unique(pairs[0] * len(section) + pairs[1]), len(section))


def make_mesh(section: Section) -> Mesh:
    """Triangulate a flat section."""
    xy, spacing = section.jittered_positions(), section.spacing
    order, n_real = _insertion_order(xy), _N_CORNERS + len(xy)
    middle, reach = xy[0], 10 * (max(np.ptp(axis) for axis in xy.T) + 10 * spacing)
    corners = reach * np.array([[-2, -1], [2, -1], [0, 2]])
    points = np.vstack([corners, xy[order] - middle, np.empty((len(xy) // 8 + 64, 2))])
    starts, twins = (np.full(6 * len(points), -1, np.int32) for _ in range(2))
    starts[:3] = 0, 1, 2
    _triangulate(points, starts, twins, n_real)

    local = _local_spacing(points, starts[: 3 * (2 * n_real - 5)], n_real)
    local[np.isinf(local)] = reach  # the corners round a single spot
    local = np.clip(local / np.median(local[_N_CORNERS:]), 1, _SPARSEST) * spacing
    widest, n_points = _widest_by_chance(points, starts, local), n_real
    while (n_points := _fill_gaps(points, starts, twins, local, widest, n_points)) == len(points):
        points, starts, twins = (np.concatenate([a, a]) for a in (points, starts, twins))
    spot_of = np.full(n_points, -1, np.int32)
    spot_of[_N_CORNERS:n_real] = order
    n_edges = 3 * (2 * n_points - 5)
    return Mesh(points[:n_points] + middle, spot_of, starts[:n_edges], twins[:n_edges], spacing)


def _insertion_order(xy: np.ndarray) -> np.ndarray:
    """Snake along strips, first through a few spots and then through ever more of them."""
    rounds = np.minimum(np.random.default_rng(0).geometric(7 / 8, len(xy)), 8) - 1
    x, y = ((axis - axis.min()) / (1.001 * np.ptp(axis) or 1) for axis in xy.T)
    n_strips = 1 + int(np.sqrt(len(xy)) / 2)
    strips = (y * (n_strips / 8 ** (np.arange(8) / 2))[rounds]).astype(np.int64)
    return np.argsort(strips - rounds * n_strips + np.where(strips & 1, 0.9995 - x, x))


def _widest_by_chance(points: np.ndarray, starts: np.ndarray, local: np.ndarray) -> float:
    triangles = starts.reshape(-1, 3)[evenly_spaced(2 * len(local) - 5, 20_000)]
    triangles = triangles[(triangles >= _N_CORNERS).all(axis=1)]
    if not len(triangles):
        return _NARROWEST_GAP
    sides = points[triangles] - points[np.roll(triangles, 1, axis=1)]
    twice_area = sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]
    radii = np.linalg.norm(sides, axis=2).prod(axis=1) / np.maximum(2 * abs(twice_area), 1e-300)
    middle, high = np.quantile(radii / local[triangles].mean(axis=1), [0.5, 0.75])
    return float(np.clip(middle + _TAIL * (high - middle), _NARROWEST_GAP, _SPARSEST))


@jit
def _triangulate(points: np.ndarray, starts: np.ndarray, twins: np.ndarray, n_points: int) -> None:
    near, stack = 0, np.empty(len(points), np.int64)
    for new in range(_N_CORNERS, n_points):
        near = insert(points, starts, twins, stack, new, near)


@jit
def _local_spacing(points: np.ndarray, starts: np.ndarray, n_points: int) -> np.ndarray:
    """Average each point's three shortest edges, which no gap lengthens, and then their ends."""
    squares = np.full((n_points, 3), np.inf, np.float32)
    nearest = np.zeros((n_points, 3), np.int32)
    for edge in range(len(starts)):
        a, b = starts[edge], starts[next_edge(edge)]
        square = (points[a, 0] - points[b, 0]) ** 2 + (points[a, 1] - points[b, 1]) ** 2
        longest = 0 if squares[a, 0] > squares[a, 1] else 1
        longest = longest if squares[a, longest] > squares[a, 2] else 2
        if square < squares[a, longest]:
            squares[a, longest], nearest[a, longest] = square, b
    own, local = np.zeros(n_points), np.zeros(n_points)
    for a in range(n_points):
        for side in range(3):
            own[a] += np.sqrt(squares[a, side]) / 3
    for a in range(n_points):
        local[a] = (own[a] + own[nearest[a, 0]] + own[nearest[a, 1]] + own[nearest[a, 2]]) / 4
    return local


@jit
def _fill_gaps(
    points: np.ndarray,
    starts: np.ndarray,
    twins: np.ndarray,
    local: np.ndarray,
    widest: float,
    n_points: int,
) -> int:
    """Add ghosts until no spot borders a gap, or `points` is full. Return the number of points."""
    stack, n_before = np.empty(len(points), np.int64), 0
    while n_points > n_before:
        n_before = n_points
        for triangle in range(2 * n_points - 5):
            own, n_spots, spacing = -1, 0, 0.0
            for edge in range(3 * triangle, 3 * triangle + 3):
                if _N_CORNERS <= starts[edge] < len(local):
                    own, n_spots, spacing = edge, n_spots + 1, spacing + local[starts[edge]]
            if not n_spots:
                continue
            a, b = starts[own], starts[next_edge(own)]
            x, y = circumcentre(points, a, b, starts[next_edge(next_edge(own))])
            radius, spacing = np.sqrt(x * x + y * y), spacing / n_spots
            # Once a gap is known, all of it is lined, however narrow.
            if radius > (widest if n_spots == 3 else _NARROWEST_GAP) * spacing:
                if n_points == len(points):
                    return n_points
                step = min(spacing / radius, 1.0)
                points[n_points, 0] = points[a, 0] + step * x
                points[n_points, 1] = points[a, 1] + step * y
                insert(points, starts, twins, stack, n_points, triangle)
                n_points += 1
    return n_points


@jit
def _touching(
    points: np.ndarray, spot_of: np.ndarray, starts: np.ndarray, twins: np.ndarray, shortest: float
) -> np.ndarray:
    found, n_found = np.empty(len(starts) // 2, np.int32), 0
    for edge in range(len(starts)):
        twin = twins[edge]
        if twin > edge and spot_of[starts[edge]] >= 0 and spot_of[starts[twin]] >= 0:
            a, b = starts[edge], starts[twin]
            x, y = circumcentre(points, a, b, starts[next_edge(next_edge(edge))])
            u, v = circumcentre(points, a, b, starts[next_edge(next_edge(twin))])
            if (x - u) ** 2 + (y - v) ** 2 > shortest**2:
                found[n_found] = edge
                n_found += 1
    return found[:n_found]
