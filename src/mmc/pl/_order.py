"""The order in which domains lie across the tissue."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mmc.pl._colors import overlap
from mmc.pl._tissue import Section

# Domains form layers when this share of all their borders is between consecutive ones.
_LAYERED_SHARE = 2 / 3


def anatomical_order(labels: pd.Categorical, sections: list[Section]) -> list[int]:
    """Return the codes in use: from top to bottom if they form layers, and otherwise ascending."""
    used = np.flatnonzero(np.bincount(labels.codes[labels.codes >= 0]))
    if not sections or len(used) < 2:
        return used.tolist()
    borders = sum(_borders(labels[section.rows], section) for section in sections)
    borders = np.asarray(borders)[np.ix_(used, used)]
    chain = _chain(borders)
    if borders[chain[:-1], chain[1:]].sum() <= _LAYERED_SHARE * np.triu(borders, 1).sum():
        return used.tolist()
    order = used[chain].tolist()
    return order if _runs_forwards(order, labels, sections[0]) else order[::-1]


def _borders(labels: pd.Categorical, section: Section) -> NDArray:
    _, nearest = section.neighbours
    spots = np.repeat(nearest[:, 0], nearest.shape[1])
    counts = overlap(labels[spots], labels[nearest.ravel()])
    return counts + counts.T


def _chain(borders: NDArray) -> list[int]:
    """Join the domains end to end, taking the longest borders first."""
    chains = {domain: [domain] for domain in range(len(borders))}  # by each of their ends
    pairs = np.transpose(np.triu_indices(len(borders), 1)).tolist()
    for a, b in sorted(pairs, key=lambda pair: -borders[pair[0], pair[1]]):
        if a in chains and b in chains and chains[a] is not chains[b]:
            left, right = chains.pop(a), chains.pop(b)
            joined = (left if left[-1] == a else left[::-1]) + (
                right if right[0] == b else right[::-1]
            )
            chains[joined[0]] = chains[joined[-1]] = joined
    return joined


def _runs_forwards(order: list[int], labels: pd.Categorical, section: Section) -> bool:
    """Tell whether the layers run down the picture or, if they stand upright, to its right."""
    rank = pd.Index(order).get_indexer(labels.codes[section.rows])
    xy = section.xy[rank >= 0]
    if not len(xy):
        return True
    direction = rank[rank >= 0] @ (xy - xy.mean(axis=0))
    return bool(direction[np.abs(direction).argmax()] >= 0)
