"""Reference points, and float32 distances to them that survive large offsets and odd units."""

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block

# Above this share of non-zeros a dense product on each block beats a sparse one.
_DENSE_ENOUGH = 0.04
_MAX_DENSE_VALUES = 2**26
# Rows this far out, in units of the centres' spread, are equally far from every centre in float32.
_FAR = 1e12


class Centres:
    """Reference points, moved to the origin and scaled to unit spread.

    All distances are squared, and in multiples of ``unit**2``. Very sparse points stay sparse.
    """

    def __init__(self, rows: Block) -> None:
        if sparse.issparse(rows):
            n_values = rows.shape[0] * rows.shape[1]
            if rows.nnz >= _DENSE_ENOUGH * n_values and n_values <= _MAX_DENSE_VALUES:
                rows = rows.toarray()
        self.is_sparse = sparse.issparse(rows)
        if self.is_sparse:
            spread = abs(rows).max()
        else:
            # A median, so that one wild row costs the others no precision.
            self.origin = np.median(rows[:: 1 + len(rows) // 64].astype(np.float64), axis=0)
            spread = max((rows.max(0) - self.origin).max(), (self.origin - rows.min(0)).max())
        self.unit = float(2.0 ** np.frexp(float(spread))[1])  # a power of two divides exactly
        self.points = self.standardise(rows)
        self.norms = _squared_norms(self.points)

    def __len__(self) -> int:
        return self.points.shape[0]

    @property
    def cost_per_row(self) -> int:
        """The multiply-adds in one row's distances to all centres, at most."""
        return max(self.points.size, 16 * len(self))

    def standardise(self, block: Block) -> Block:
        """Return `block` as float32 in the centres' frame and storage format."""
        if self.is_sparse:
            scaled = sparse.csr_array(block, dtype=np.float64) / self.unit
            return scaled.astype(np.float32)
        moved = (block.toarray() if sparse.issparse(block) else block) - self.origin
        moved /= self.unit
        return np.ascontiguousarray(np.clip(moved, -_FAR, _FAR, out=moved), dtype=np.float32)

    def distances_to(self, points: Block) -> np.ndarray:
        """Return the (centres, points) distances to standardised `points`."""
        distances = _dense(self.points @ (-2 * points).T)
        distances += self.norms[:, None]
        distances += _squared_norms(points)
        return distances

    def distances_among(self, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the distances among some centres; those between equal points are exactly 0."""
        points = self.points[which].astype(np.float64)
        norms = _squared_norms(points)
        result = np.empty((len(norms), len(norms)), np.float32)
        for start in range(0, len(norms), 128):
            rows = slice(start, start + 128)
            lengths = norms[rows, None] + norms
            distances = _dense((-2 * points[rows]) @ points.T)
            distances += lengths
            distances[distances < 1e-14 * lengths] = 0  # below the rounding error of the sum
            result[rows] = distances
        return result


def _squared_norms(points: Block) -> np.ndarray:
    if sparse.issparse(points):
        return np.asarray(points.multiply(points).sum(axis=1)).ravel()
    return np.einsum("ij,ij->i", points, points)


def _dense(product: Block) -> np.ndarray:
    return product.toarray(order="C") if sparse.issparse(product) else product
