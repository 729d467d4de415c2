"""Signs that what is taken as one section is several, overlaid."""

import numpy as np


def interleaved(groups: np.ndarray) -> bool:
    """Tell whether a few large groups are mixed; each row is a spot and then its neighbours."""
    are_large = len(np.unique(groups)) * 50 <= len(groups)
    return are_large and bool(np.mean(groups[:, 1:] != groups[:, :1]) > 0.2)


def doubled(distances: np.ndarray) -> bool:
    """Tell whether many positions repeat, or one lattice lies shifted over another."""
    low, middle, high = np.quantile(distances[:, 0], [0.25, 0.5, 0.75])
    # On one lattice the three nearest spots are equally far; among cells no distance is usual.
    return low == 0 or (high - low < 0.1 * middle and middle < 0.65 * np.median(distances[:, 2]))
