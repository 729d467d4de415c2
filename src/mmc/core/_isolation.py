"""The Isolation Kernel: random partitionings into Voronoi cells or hyperspheres.

`members` (t, psi) numbers the centres of each partitioning, and `reach` (t, psi) holds their
squared radii. A point that is equally near to two centres goes to the first.
"""

from copy import copy
from typing import Self

import numpy as np

from mmc._runtime.blocks import BLOCK_ROWS, Block, Rows, take_rows
from mmc._runtime.jit import jit
from mmc._runtime.parallel import single_threaded_blas
from mmc.core._cells import CELL, CellKernel
from mmc.core._centres import Centres
from mmc.core._simd import TILE_ROWS, keep_nearer

PARTITIONS = ("hypersphere", "voronoi")

# Up to here the fused loop beats a matrix product followed by an arg-min.
_MAX_FUSED_COLUMNS = 64
# A point exactly on a sphere is inside it, and must stay so in float32.
_RADIUS_SLACK = 1e-5
_WORK_PER_BLOCK = 2**31
_PARTITIONINGS_FOR_STRAYS = 8


class IsolationCells(CellKernel):
    """The Isolation Kernel. Features are (n, t) int16 cell numbers.

    A point outside the hypersphere of its nearest centre ``c`` has the negative number ``~c``.

    Parameters
    ----------
    centres
        The points that serve as centres.
    members
        (t, psi): which of them make up each partitioning.
    partition
        ``"hypersphere"`` or ``"voronoi"``.
    distances
        ``centres.distances_among()``, if it is at hand.
    """

    def __init__(
        self,
        centres: Centres,
        members: np.ndarray,
        partition: str,
        distances: np.ndarray | None = None,
    ) -> None:
        super().__init__(*members.shape)
        self.centres = centres
        self.members = members
        self.partition = partition
        self.is_fused = not centres.is_sparse and centres.points.shape[1] <= _MAX_FUSED_COLUMNS
        self.reach = np.full(members.shape, np.inf, np.float32)
        if partition == "hypersphere":
            self.reach = self._squared_radii(distances) * np.float32(1 + _RADIUS_SLACK)
            if not self.is_fused:  # the rounding error of a product grows with the norms
                self.reach += np.float32(_RADIUS_SLACK) * centres.norms[members]
        work = members.size * centres.points.shape[1] if self.is_fused else centres.cost_per_row
        n_tiles = _WORK_PER_BLOCK // (work * TILE_ROWS)
        self.block_rows = int(np.clip(n_tiles * TILE_ROWS, TILE_ROWS, BLOCK_ROWS))

    @classmethod
    def draw(
        cls, X: Rows, psi: int, n_partitionings: int, partition: str, rng: np.random.Generator
    ) -> Self:
        """Draw `psi` rows of `X`, without replacement, as the centres of each partitioning."""
        return cls.on_rows(X, draw_members(X.shape[0], psi, n_partitionings, rng), partition)

    @classmethod
    def on_rows(cls, X: Rows, drawn: np.ndarray, partition: str) -> Self:
        """Take as centres the rows of `X` that are numbered in `drawn` (t, psi)."""
        rows, members = np.unique(drawn, return_inverse=True)
        return cls(Centres(take_rows(X, rows)), members.reshape(drawn.shape), partition)

    def features(self, block: Block) -> np.ndarray:
        points = self.centres.standardise(block)
        cells = np.empty((points.shape[0], self.n_partitionings), CELL)
        if self.is_fused:
            cells_from_coordinates(points, self.centres.points, self.members, self.reach, cells)
            return cells
        step = int(np.clip(2**22 // len(self.centres), 16, 256))  # bounds the table of distances
        for start in range(0, len(cells), step):
            distances = self.centres.distances_to(points[start : start + step])
            cells_from_distances(distances, self.members, self.reach, cells[start : start + step])
        return cells

    def features_at(self, distances: np.ndarray) -> np.ndarray:
        """Return the cells of points whose (centres, points) `distances` are known."""
        cells = np.empty((distances.shape[1], self.n_partitionings), CELL)
        cells_from_distances(distances, self.members, self.reach, cells)
        return cells

    def part(self, partitionings: slice) -> Self:
        """Return the kernel that some of the partitionings make up."""
        part = copy(self)
        part.members, part.reach = self.members[partitionings], self.reach[partitionings]
        CellKernel.__init__(part, *part.members.shape)
        return part

    def _squared_radii(self, distances: np.ndarray | None) -> np.ndarray:
        if distances is not None:
            return squared_radii(distances, self.members)
        with single_threaded_blas():
            if len(self.centres) ** 2 <= min(self.members.size * self.n_cells, 2**26):
                return squared_radii(self.centres.distances_among(), self.members)
            step = max(1, 128 // self.n_cells)  # several small partitionings share one product
            radii = []
            for group in np.split(self.members, range(step, self.n_partitionings, step)):
                among = self.centres.distances_among(group.ravel())
                radii.append(squared_radii(among, np.arange(group.size).reshape(group.shape)))
        return np.concatenate(radii)

    def _place_strays(self, features: np.ndarray, mean_maps: np.ndarray) -> np.ndarray:
        nearest = np.where(features < 0, ~features, features)
        mass = self.mass(nearest, mean_maps)
        lost = mass.max(axis=1) <= 0
        if lost.any():
            mass[lost] = self._mass_of_nearest_occupied_cells(nearest[lost], mean_maps)
        return mass.argmax(axis=1)

    def _mass_of_nearest_occupied_cells(
        self, cells: np.ndarray, mean_maps: np.ndarray
    ) -> np.ndarray:
        tables = mean_maps.T.reshape(self.n_partitionings, self.n_cells, -1)
        occupied = np.count_nonzero(tables, axis=2) > 0
        mass = np.zeros((len(cells), len(mean_maps)))
        for p in np.flatnonzero(occupied.any(axis=1))[:_PARTITIONINGS_FOR_STRAYS]:
            candidates = np.flatnonzero(occupied[p])
            distances = self.centres.distances_among(self.members[p])[:, candidates]
            mass += tables[p, candidates[distances.argmin(axis=1)]][cells[:, p]]
        return mass


def draw_members(
    n_rows: int, psi: int, n_partitionings: int, rng: np.random.Generator
) -> np.ndarray:
    """Return (t, psi) row numbers, distinct within each partitioning."""
    return np.array([rng.choice(n_rows, psi, replace=False) for _ in range(n_partitionings)])


def check_psi_fits(psi: int, n_rows: int) -> None:
    """Refuse more centres than there are rows to draw them from."""
    if psi > n_rows:
        remedy = f"Use psi={n_rows} or less." if n_rows > 1 else "Give at least 2 rows."
        raise ValueError(
            f"psi={psi} is more than the number of rows (n_samples={n_rows}), and each "
            f"partitioning draws psi different rows. {remedy}"
        )


def cells_from_coordinates(
    points: np.ndarray, centres: np.ndarray, members: np.ndarray, reach: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` (n, t) from float32 `points` (n, d) and `centres`; no distance is stored."""
    tile = np.zeros((points.shape[1], TILE_ROWS), np.float32)
    best, cells = np.empty(TILE_ROWS, np.float32), np.empty(TILE_ROWS, np.int32)
    _cells_by_tile(points, centres, members, reach, tile, best, cells, out)


@jit
def _cells_by_tile(
    points: np.ndarray,
    centres: np.ndarray,
    members: np.ndarray,
    reach: np.ndarray,
    tile: np.ndarray,
    best: np.ndarray,
    cells: np.ndarray,
    out: np.ndarray,
) -> None:
    n_points, n_columns = points.shape
    for start in range(0, n_points, TILE_ROWS):
        size = min(TILE_ROWS, n_points - start)
        for i in range(size):
            for column in range(n_columns):
                tile[column, i] = points[start + i, column]
        for p in range(members.shape[0]):
            for i in range(TILE_ROWS):
                best[i] = np.inf
                cells[i] = 0
            for cell in range(members.shape[1]):
                keep_nearer(tile, centres, members[p, cell], cell, best, cells)
            for i in range(size):
                outside = best[i] > reach[p, np.uint32(cells[i])]
                out[np.uintp(start + i), p] = cells[i] ^ -np.int32(outside)


@jit
def cells_from_distances(
    distances: np.ndarray, members: np.ndarray, reach: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` (n, t) from the float32 squared `distances` (centres, n)."""
    n_points = distances.shape[1]
    best = np.empty(n_points, np.float32)
    cells = np.empty(n_points, np.int32)
    for p in range(members.shape[0]):
        for i in range(n_points):
            best[i] = np.inf
            cells[i] = 0
        for cell in range(members.shape[1]):
            to_centre = distances[members[p, cell]]
            for i in range(n_points):
                # Written without a branch or a conditional store, so that it vectorises well.
                cells[i] = max(cells[i], np.int32(np.int32(cell) * (to_centre[i] < best[i])))
                best[i] = min(best[i], to_centre[i])
        for i in range(n_points):
            outside = best[i] > reach[p, np.uint32(cells[i])]
            out[i, p] = cells[i] ^ -np.int32(outside)


@jit
def squared_radii(distances: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return each centre's squared distance to the nearest distinct one in its partitioning.

    It is 0 where all centres of a partitioning coincide.
    """
    radii = np.zeros(members.shape, np.float32)
    for p in range(members.shape[0]):
        for cell in range(members.shape[1]):
            to_centre = distances[members[p, cell]]
            least = np.float32(np.inf)
            for other in range(members.shape[1]):
                distance = to_centre[np.uintp(members[p, other])]
                if 0 < distance < least:
                    least = distance
            if least < np.inf:
                radii[p, cell] = least
    return radii
