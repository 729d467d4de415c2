"""Orders of sections and of genes that do not follow the order in which files were joined."""

from functools import partial

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block, Lazy, Rows, take_rows
from mmc._tissue.normalise import block_rows
from mmc._tissue.space import evenly_spaced
from mmc._tissue.tiles import Tiles

_N_ROWS_COMPARED = 8


def canonical_section_order(tiles: Tiles, X: Rows) -> np.ndarray:
    """Sort the sections by their size, and those of one size by a few of their values."""
    sizes = tiles.section_sizes
    if len(set(sizes)) == len(sizes):
        return np.argsort(sizes)
    firsts = (tiles.rows[i] for i in np.searchsorted(tiles.section_of, range(len(sizes))))
    rows = [own[evenly_spaced(len(own), _N_ROWS_COMPARED)] for own in firsts]
    values = sparse.csr_array(take_rows(X, np.concatenate(rows)), dtype=float)
    owners = np.repeat(np.arange(len(rows)), [len(own) for own in rows])
    return np.lexsort((np.bincount(owners, (values**2).sum(axis=1)), sizes))


def reorder_genes(order: np.ndarray, X: Rows) -> Rows:
    """Return ``X[:, order]``. Sums over genes then round alike, which the labels depend on."""
    if (np.diff(order) == 1).all():
        return X
    return Lazy(X, partial(_reordered, order, np.argsort(order)), block_rows(X))


def _reordered(order: np.ndarray, places: np.ndarray, block: Block) -> Block:
    if not sparse.issparse(block):
        return block.take(order, axis=1)
    columns = places.astype(block.indices.dtype).take(block.indices)
    block = sparse.csr_array((block.data, columns, block.indptr), block.shape)
    return block.tocsc().tocsr()  # sorts each row, in linear time
