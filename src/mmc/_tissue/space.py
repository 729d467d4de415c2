"""Where spots lie: sections, neighbours and lengths. No neighbour crosses a section."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from mmc._runtime.blocks import BLOCK_ROWS
from mmc._runtime.parallel import parallel_map, resolve_n_jobs

N_SAMPLED_SPOTS = 2000
_MAX_SAMPLED_PAIRS = 30_000


class Section:
    """The spots of one section: their row numbers and their positions."""

    def __init__(self, rows: np.ndarray, positions: np.ndarray, *, centre: bool = True) -> None:
        self.rows = rows
        self.positions = positions - mean_position(positions) if centre else positions

    @staticmethod
    def at(positions: np.ndarray) -> "Section":
        """Return a section whose rows count from 0, with its positions not centred."""
        return Section(np.arange(len(positions), dtype=np.int32), positions, centre=False)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def tree(self) -> KDTree:
        positions = self.jittered_positions()
        return KDTree(positions, leafsize=24, balanced_tree=False, compact_nodes=False)

    @cached_property
    def spacing(self) -> float:
        """The distance to the fourth neighbour: the pitch of a square or hexagonal grid."""
        return self.radius(4)

    def part(self, spots: np.ndarray) -> "Section":
        """Return some of the spots as a section."""
        return Section(self.rows[spots], self.positions_of(spots))

    def positions_of(self, spots: np.ndarray) -> np.ndarray:
        return self.positions[spots]

    def nearest(self, spots: np.ndarray, count: int) -> np.ndarray:
        """Return the `count` spots nearest to each of `spots`, itself first.

        Numbers count within the section. A section with too few spots gives all that it has.
        """
        count = min(count, len(self))
        points, ranks = self.tree.data[spots], np.arange(1, count + 1)
        if len(spots) < N_SAMPLED_SPOTS:
            return self.tree.query(points, ranks)[1]
        # A bound that holds for most spots speeds the search up; the others are searched again.
        bound = 1.05 * np.quantile(self.tree.query(points[::64], [count])[0], 0.95)
        nearest = self.tree.query(points, ranks, distance_upper_bound=bound)[1]
        beyond = nearest[:, -1] == len(self)
        nearest[beyond] = self.tree.query(points[beyond], ranks)[1]
        return nearest

    def nearest_to_all(self, count: int, n_jobs: int | None) -> np.ndarray:
        """Return the `count` spots nearest to every spot, itself first."""
        near = np.empty((len(self), min(count, len(self))), np.int32)

        def fill(spots: np.ndarray) -> None:
            near[spots] = self.nearest(spots, count)

        # In the tree's order, consecutive searches share cache lines.
        blocks = np.array_split(self.tree.indices, 1 + len(self) // BLOCK_ROWS)
        parallel_map(fill, blocks, n_jobs, description="Finding neighbours")
        return near

    def distances(self, nearest: np.ndarray) -> np.ndarray:
        """Return how far each spot in a result of `nearest` is from the first of its row."""
        steps = self.positions_of(nearest) - self.positions_of(nearest[:, :1])
        return np.linalg.norm(steps, axis=2)

    def pieces(self, count: int, gap: float) -> np.ndarray:
        """Number the pieces that spots form with those of their `count` nearest within `gap`."""
        near = self.nearest(np.arange(len(self)), count)
        is_link = self.distances(near) < gap
        pairs = is_link.nonzero()[0], near[is_link]
        links = sparse.coo_array((is_link[is_link], pairs), (len(self), len(self)))
        return connected_components(links, directed=False)[1]

    def spread_out_spots(self, count: int) -> np.ndarray:
        """Return up to `count` spots that cover the section evenly."""
        return self.tree.indices[evenly_spaced(len(self), count)]

    def radius(self, count: int) -> float:
        """Return the median distance from a spot to its `count`-th neighbour; never 0."""
        sampled = evenly_spaced(len(self), min(N_SAMPLED_SPOTS, 1 + _MAX_SAMPLED_PAIRS // count))
        distances = self.distances(self.nearest(sampled, count + 1)[:, [0, -1]])[:, 1]
        if np.median(distances) > 0:
            return float(np.median(distances))
        distinct = np.unique(self.positions, axis=0)
        return Section(np.arange(len(distinct)), distinct).radius(1) if len(distinct) > 1 else 1.0

    def radius_holding(self, count: float) -> float:
        """Return the radius that holds `count` spots, free of the steps that a lattice makes."""
        return float(np.mean([self.radius(max(1, round(f * count))) for f in (0.7, 1, 1.3)]))

    def count_within(self, distance: float) -> float:
        """Return the median number of other spots within `distance` of a spot."""
        sampled = self.tree.data[evenly_spaced(len(self), 101)]
        counts = self.tree.query_ball_point(sampled, 1.01 * distance, return_length=True)
        return float(np.median(counts)) - 1

    def jittered_positions(self) -> np.ndarray:
        """Return a copy of the positions in which no two distances are equal."""
        # On a lattice many neighbours are equally far, and rounding would choose among them
        # differently in each unit. A nudge that scales with the spacing chooses the same ones.
        nudges = np.random.default_rng(0).random(self.positions.shape)
        nudges *= 3e-5 * self._rough_spacing
        return np.add(nudges, self.positions, out=nudges)

    @cached_property
    def _rough_spacing(self) -> float:
        some = self.positions[:: -(-len(self) // N_SAMPLED_SPOTS)]
        gaps = KDTree(some).query(some[:: 1 + len(some) // 100], [2, 8])[0]
        gaps = gaps[(gaps > 0) & np.isfinite(gaps)]
        return float(np.median(gaps)) if len(gaps) else float(np.ptp(some)) / len(some) or 1.0


class SectionView(Section):
    """A section whose positions stay among those of all rows, unless all of them are asked for."""

    def __init__(self, rows: np.ndarray, of_all_rows: np.ndarray) -> None:
        self.rows, self._of_all_rows = rows, of_all_rows

    @cached_property
    def positions(self) -> np.ndarray:  # type: ignore[override]
        return self.positions_of(np.arange(len(self)))

    def positions_of(self, spots: np.ndarray) -> np.ndarray:
        return self._of_all_rows.take(self.rows[spots], axis=0) - self._middle

    @cached_property
    def _middle(self) -> np.ndarray:
        return np.array([axis[self.rows].mean() for axis in self._of_all_rows.T])


def averaging_matrix(near: np.ndarray) -> sparse.csr_array:
    """Return the matrix that takes each spot's values to their mean over its row of `near`."""
    weights = np.full(near.size, 1 / near.shape[1], np.float32)
    starts = np.arange(0, near.size + 1, near.shape[1], dtype=np.int32)  # a tile is small enough
    return sparse.csr_array((weights, near.ravel(), starts), (len(near), len(near)))


def closest(
    points: np.ndarray, queries: np.ndarray, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distance from each query to the closest of `points`, and its number."""
    return KDTree(points).query(queries, workers=resolve_n_jobs(n_jobs))


def mean_position(positions: np.ndarray) -> np.ndarray:
    """Return the mean of each axis. NumPy's ``mean(axis=0)`` is slow on so few columns."""
    # The copy is aligned. Arrays that Dask has moved may not be, and would round differently.
    return np.array([axis.copy().mean() for axis in positions.T])


def evenly_spaced(n_items: int, count: int) -> np.ndarray:
    """Return up to `count` evenly spaced numbers below `n_items`."""
    count = min(count, n_items)
    return ((np.arange(count) + 0.5) * n_items / max(count, 1)).astype(np.intp)


def split_sections(
    positions: np.ndarray, section_of: np.ndarray, *, centre: bool = True
) -> list[Section]:
    """Return one `Section` for each number in `section_of`."""
    order = np.argsort(section_of, kind="stable")
    order = order.astype(np.int32) if centre and len(order) < 2**31 else order
    groups = np.split(order, np.flatnonzero(np.diff(section_of[order])) + 1)
    if centre:
        return [SectionView(rows, positions) for rows in groups]
    return [Section(rows, positions[rows], centre=False) for rows in groups]
