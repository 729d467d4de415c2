"""A Gaussian field over one section, with covariance ``K = exp(-d**2 / (2 * length**2))``.

K is never formed. It equals ``B @ B.T`` to about 1%, where B holds narrower Gaussians, the bumps,
centred on the nodes of a grid. Each spot touches only a window of them.
"""

from functools import partial
from itertools import product

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import map_rows
from mmc._runtime.jit import jit
from mmc._runtime.parallel import parallel_map
from mmc._tissue.space import mean_position

_GRID_STEP = 0.9  # in lengths; a wider step leaves ripples in K
_WIDTH = 5
_TOLERANCE = 2e-3
_MAX_ITERATIONS = 5000
_NODES_PER_TASK = 8192


class Grid:
    """The nodes around some points. Points with the same nearest node share a cell."""

    def __init__(self, points: np.ndarray, length: float) -> None:
        centred = (points - mean_position(points)).T  # NumPy is fast along the last axis
        # A grid along the principal axes turns with the tissue.
        scaled = np.linalg.eigh(centred @ centred.T)[1].T / (_GRID_STEP * length) @ centred
        nearest = np.rint(scaled)
        self.offsets = (scaled - nearest).astype(np.float32)
        nearest = (nearest - nearest.min(axis=1, keepdims=True)).astype(np.int64)
        strides = np.cumprod([1, *(nearest.max(axis=1) + _WIDTH)[:0:-1]])[::-1]
        keys = (nearest * strides[:, None]).sum(axis=0)
        self._by_cell = np.argsort(keys, kind="stable")
        is_first = _changes(keys[self._by_cell])
        cells, self.cell_of = keys[self._by_cell[is_first]], np.empty(len(keys), np.int32)
        self.cell_of[self._by_cell] = np.cumsum(is_first) - 1
        self._steps = np.array(list(product(range(_WIDTH), repeat=len(strides))))
        windows = (self._steps @ strides)[:, None] + cells
        # Each row is sorted, which a stable sort and the search both exploit.
        nodes = np.sort(windows, axis=None, kind="stable")
        nodes = nodes[_changes(nodes)]
        self.n_nodes = len(nodes)
        self.windows = np.searchsorted(nodes, windows).astype(np.int32).T.copy()

    def bumps(self, points: np.ndarray) -> sparse.csr_array:
        """Return the rows of B for the points with these numbers."""
        weights = _window_weights(self.offsets[:, points])
        starts = np.arange(0, weights.size + 1, weights.shape[1], dtype=np.int32)
        nodes = self.windows[self.cell_of[points]].ravel()
        return sparse.csr_array((weights.ravel(), nodes, starts), (len(points), self.n_nodes))

    def field_at(self, heights: np.ndarray, level: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return ``B @ heights - level`` for the points with these numbers."""
        field = np.tile(-level, (len(points), 1))
        nodes = self.windows.take(self.cell_of[points], axis=0)
        _add_weighted_rows(_window_weights(self.offsets[:, points]), nodes, heights, field)
        return field

    def normal_equations(
        self, values: np.ndarray, n_jobs: int | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return ``B.T @ B`` and ``B.T @ values``, where `values` belong to the first points.

        The former is two tables with a row for each node: its entries, and their columns.
        """
        span = 2 * _WIDTH - 1
        shifts = self._steps - self._steps[:, None] + _WIDTH - 1
        slots = shifts @ span ** np.arange(self._steps.shape[1])[::-1]
        gram = np.zeros((self.n_nodes, slots.max() + 1), np.float32)
        partners = np.zeros(gram.shape, np.int32)
        targets = np.zeros((self.n_nodes, values.shape[1]), np.float32)
        order = self._by_cell[self._by_cell < len(values)]

        def add(is_gram: bool) -> None:
            for points in np.array_split(order, 1 + len(order) // 2**13):
                weights = _window_weights(self.offsets[:, points])
                placed = weights, self.cell_of[points], self.windows
                if is_gram:
                    pairs = np.zeros(slots.shape, np.float32)
                    _add_pairs(*placed, slots.astype(np.uint32), pairs, gram, partners)
                else:
                    _add_values(*placed, values[points], targets)

        parallel_map(add, [True, False], n_jobs)
        return gram, partners, targets


def posterior_mean(
    positions: np.ndarray,
    values: np.ndarray,
    length: float,
    tau: float,
    at: np.ndarray | None,
    n_jobs: int | None,
    mean: np.ndarray | None = None,
) -> np.ndarray:
    """Estimate the centred field behind each noisy column; `tau` is its variance over the noise's.

    Each column also has a constant, which is dropped; it is fitted unless its `mean` is given. The
    field is returned `at` other positions, if they are given. With no length, spots stand alone.
    """
    n = len(values)
    known = np.ones((n, values.shape[1] + 1), np.float32)
    centre = values.mean(axis=0, dtype=float) if mean is None else mean
    np.subtract(values, centre, out=known[:, 1:])
    if not length:
        return known[:, 1:] * np.float32(tau / (1 + tau))
    grid = Grid(positions if at is None else np.vstack([positions, at]), length)
    gram, partners, targets = grid.normal_equations(known, n_jobs)
    del known
    means = targets[:, 0] / n * (mean is None)
    heights = _solve(gram, partners, means * n**0.5, 1 / tau, targets[:, 1:].copy(), n_jobs)
    del gram, partners
    wanted = np.arange(0 if at is None else n, len(grid.cell_of))
    return map_rows(partial(grid.field_at, heights, means @ heights), wanted, n_jobs=n_jobs)


def _changes(values: np.ndarray) -> np.ndarray:
    return np.append(True, values[1:] != values[:-1])


def _window_weights(offsets: np.ndarray) -> np.ndarray:
    window = np.arange(_WIDTH, dtype=np.float32)[:, None] - _WIDTH // 2
    along_axes = np.exp(-((_GRID_STEP * (np.ascontiguousarray(offsets)[:, None] - window)) ** 2))
    along_axes /= np.sqrt((along_axes**2).sum(axis=1, keepdims=True))
    weights = along_axes[0]
    for further in along_axes[1:]:
        weights = (weights[:, None] * further).reshape(-1, offsets.shape[1])
    return weights.T.copy()


@jit
def _add_pairs(
    weights: np.ndarray,
    cells: np.ndarray,
    windows: np.ndarray,
    slots: np.ndarray,
    pairs: np.ndarray,
    gram: np.ndarray,
    partners: np.ndarray,
) -> None:
    """Add points, sorted by cell, to `gram`. A node has a slot for each node that it can meet."""
    size = weights.shape[1]
    for point in range(len(cells)):
        for a in range(size):
            weight = weights[point, a]
            for b in range(size):
                pairs[a, b] += weight * weights[point, b]
        if point + 1 == len(cells) or cells[point + 1] != cells[point]:
            window = windows[cells[point]]
            for a in range(size):
                node = np.uint32(window[a])
                for b in range(size):
                    gram[node, slots[a, b]] += pairs[a, b]
                    partners[node, slots[a, b]] = window[b]
                    pairs[a, b] = 0


@jit
def _add_values(
    weights: np.ndarray,
    cells: np.ndarray,
    windows: np.ndarray,
    values: np.ndarray,
    targets: np.ndarray,
) -> None:
    for point in range(len(cells)):
        for a in range(weights.shape[1]):
            node, weight = np.uint32(windows[cells[point], a]), weights[point, a]
            for column in range(values.shape[1]):
                targets[node, column] += weight * values[point, column]


def _solve(
    gram: np.ndarray,
    partners: np.ndarray,
    mean_part: np.ndarray,
    ridge: float,
    residual: np.ndarray,
    n_jobs: int | None,
) -> np.ndarray:
    """Solve ``(gram - outer(mean_part, mean_part) + ridge * I) x = residual``, using it up.

    This is conjugate gradients on all columns at once; SciPy's takes one, and would read `gram`
    once for each.
    """
    solution, direction, image = np.zeros_like(residual), residual.copy(), np.empty_like(residual)

    def multiply(first: int) -> None:
        nodes = slice(first, first + _NODES_PER_TASK)
        image[nodes] = ridge * direction[nodes] - np.outer(mean_part[nodes], level)
        _add_weighted_rows(gram[nodes], partners[nodes], direction, image[nodes])

    size = _inner(residual, residual)
    goal = _TOLERANCE**2 * size
    for _ in range(_MAX_ITERATIONS):
        if (size <= goal).all():
            break
        level = mean_part @ direction
        parallel_map(multiply, range(0, len(residual), _NODES_PER_TASK), n_jobs)
        curvature = _inner(direction, image)
        is_open = (size > goal) & (curvature > 0)
        step = np.divide(size, curvature, out=np.zeros_like(size), where=is_open).astype("f4")
        solution += step * direction
        residual -= step * image
        previous, size = size, _inner(residual, residual) * is_open
        direction *= (size / np.maximum(previous, 1e-300)).astype(np.float32)
        direction += residual
    return solution


def _inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", left, right).astype(np.float64)


@jit
def _add_weighted_rows(
    weights: np.ndarray, rows: np.ndarray, table: np.ndarray, out: np.ndarray
) -> None:
    """Add ``weights[i] @ table[rows[i]]`` to each ``out[i]``."""
    last = rows.shape[1] - rows.shape[1] % 3
    for i in range(len(out)):
        # Three rows at a time spare most loads and stores of the sums.
        for j in range(0, last, 3):
            a, b, c = np.uint32(rows[i, j]), np.uint32(rows[i, j + 1]), np.uint32(rows[i, j + 2])
            u, v, w = weights[i, j], weights[i, j + 1], weights[i, j + 2]
            for k in range(out.shape[1]):
                out[i, k] += u * table[a, k] + v * table[b, k] + w * table[c, k]
        for j in range(last, rows.shape[1]):
            for k in range(out.shape[1]):
                out[i, k] += weights[i, j] * table[np.uint32(rows[i, j]), k]
