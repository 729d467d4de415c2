"""The order in which domains lie across the tissue."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import eigh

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
    order = used[_by_depth(borders, chain)].tolist()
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


def _by_depth(borders: NDArray, chain: list[int]) -> NDArray:
    """Sort by the Fiedler vector, which moves a patch from the chain's end into its layer."""
    links = borders.astype(np.float64)
    links[chain[:-1], chain[1:]] += 1e-3  # joins separate pieces of tissue
    links = np.maximum(links, links.T)
    _, vectors = eigh(links, np.diag(links.sum(axis=1)))
    return np.argsort(vectors[:, -2])


def _runs_forwards(order: list[int], labels: pd.Categorical, section: Section) -> bool:
    """Tell whether the layers run down the picture or, if they stand upright, to its right."""
    codes = labels.codes[section.rows]
    centres = [section.xy[codes == code].mean(axis=0) for code in order if code in codes]
    steps = np.diff(np.reshape(centres, (-1, 2)), axis=0)
    # Each step counts the same, so that a distant piece of tissue cannot outvote the layers.
    direction = (steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-300)).sum(0)
    return bool(direction[np.abs(direction).argmax()] >= 0)
