"""Compiled loops that find each point's cell in each partitioning.

`members` (t, psi) numbers the centres of each partitioning, and `reach` (t, psi) holds their
squared radii. A point beyond the reach of its nearest centre ``c`` gets the cell ``~c``.
Ties go to the first centre.
"""

import numpy as np

from mmc._runtime.jit import jit
from mmc.core._simd import TILE_ROWS, keep_nearer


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
