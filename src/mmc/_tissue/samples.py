"""Signs that what is taken as one section is several, or that domains only repeat sections."""

import numpy as np
from scipy.special import entr

from mmc._tissue.space import Section

_FEWEST_SPOTS = 30


def crossing(groups: np.ndarray) -> float:
    """Return the share of neighbours in another group. A row is a spot and then its neighbours."""
    return float(np.mean(groups[:, 1:] != groups[:, :1]))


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
    """Tell whether domains say mostly what a few large groups of the same spots do."""
    sizes = np.unique(groups, return_counts=True)[1]
    is_several = np.count_nonzero(sizes > 0.02 * len(groups)) > 1 or sizes.max() < len(groups) / 2
    if not is_several or 8 * len(sizes) > len(groups) or len(np.unique(domains)) < 2:
        return False
    from sklearn.metrics import adjusted_mutual_info_score  # slow to import, and seldom reached

    return bool(adjusted_mutual_info_score(domains, groups, average_method="min") > 0.6)


def follow_sections(counts: np.ndarray) -> bool:
    """Tell from (sections, domains) counts whether a spot's section mostly gives its domain away.

    That is so if it says over half of what there is to know, a third of them are one domain, or
    half of the domains each belong to one section.
    """
    counts = counts[counts.sum(axis=1) >= _FEWEST_SPOTS]
    if len(counts) < 2 or np.count_nonzero(counts.sum(axis=0)) < 2:
        return False
    shares = counts / counts.sum()
    entropies = [entr(shares.sum(axis=axis)).sum() for axis in (0, 1)]
    is_one_domain = counts.max(axis=1) > 0.95 * counts.sum(axis=1)
    is_told = sum(entropies) - entr(shares).sum() > min(entropies) / 2
    # A section with most of the spots holds most of every domain, which says nothing.
    is_private = (shares > 0.95 * shares.sum(axis=0))[shares.sum(axis=1) < 1 / 3].any(axis=0)
    are_private = is_private.sum() > 2 and is_private.mean() >= 1 / 2
    return bool(
        is_told or are_private or (is_one_domain.sum() > 1 and is_one_domain.mean() >= 1 / 3)
    )
