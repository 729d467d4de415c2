"""Signs that what is taken as one section is several."""

import numpy as np
from sklearn.metrics import adjusted_mutual_info_score

from mmc._tissue.space import Section


def interleaved(groups: np.ndarray) -> bool:
    """Tell whether a few large groups are mixed; each row is a spot and then its neighbours."""
    are_large = len(np.unique(groups)) * 50 <= len(groups)
    return are_large and bool(np.mean(groups[:, 1:] != groups[:, :1]) > 0.2)


def doubled(distances: np.ndarray) -> bool:
    """Tell whether many positions repeat, or one lattice lies shifted over another."""
    low, middle, high = np.quantile(distances[:, 0], [0.25, 0.5, 0.75])
    # On one lattice the three nearest spots are equally far; among cells no distance is usual.
    return low == 0 or (high - low < 0.1 * middle and middle < 0.65 * np.median(distances[:, 2]))


def separate_pieces(whole: Section, spots: np.ndarray) -> np.ndarray:
    """Number the pieces of tissue, apart from each other, that `spots` lie in."""
    some = whole.part(spots)
    return some.pieces(16, 2 * some.radius(6))


def repeats(domains: np.ndarray, groups: np.ndarray) -> bool:
    """Tell whether two labellings of the same spots say mostly the same."""
    if min(len(np.unique(domains)), len(np.unique(groups))) < 2:
        return False
    sizes = np.unique(groups, return_counts=True)[1]
    is_several = np.count_nonzero(sizes > 0.02 * len(groups)) > 1 or sizes.max() < len(groups) / 2
    are_large = 8 * len(sizes) <= len(groups)
    if not (is_several and are_large):
        return False
    return bool(adjusted_mutual_info_score(domains, groups, average_method="min") > 0.6)
