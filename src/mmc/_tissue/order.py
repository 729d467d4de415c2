"""An order of the sections that belongs to them, so that the order of the files changes nothing."""

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Rows, take_rows
from mmc._tissue.space import Section, evenly

_N_ROWS = 8


def own_order(sections: list[Section], X: Rows) -> np.ndarray:
    """Sort the sections by their size, and those of one size by a few of their values."""
    sizes = np.array([len(section) for section in sections])
    if len(set(sizes)) == len(sizes):
        return np.argsort(sizes)
    rows = [section.rows[evenly(len(section), _N_ROWS)] for section in sections]
    values = sparse.csr_array(take_rows(X, np.concatenate(rows)), dtype=float)
    owners = np.repeat(np.arange(len(rows)), [len(own) for own in rows])
    return np.lexsort((np.bincount(owners, (values**2).sum(axis=1)), sizes))
