"""The order in which domains lie across the tissue."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy.linalg import eigh

from mmc._anndata.columns import column
from mmc._anndata.order import has_own_order
from mmc.pl._borders import Contacts, border_lengths
from mmc.pl._tissue import DrawnSection

# Domains form layers when this share of all their borders is between consecutive ones.
_LAYERED_SHARE = 2 / 3
_MOST_LAYERS = 40


class Order(NamedTuple):
    """The codes in use, and whether the tissue has put them in another order than the labels'."""

    codes: list[int]
    is_from_tissue: bool = False


def listing_order(
    adata: AnnData, key: str, sections: list[DrawnSection], directions: NDArray | None = None
) -> Order:
    """Order domains as the user did, or else as layers from top to bottom if they form any."""
    labels = column(adata, key)
    if has_own_order(adata, key):
        sections = []
    codes = _anatomical_order(labels, sections, np.ones(2) if directions is None else directions)
    return Order(codes, codes != sorted(codes))


def _anatomical_order(
    labels: pd.Categorical, sections: list[DrawnSection], directions: NDArray
) -> list[int]:
    rows = np.concatenate([section.rows for section in sections]) if sections else slice(None)
    used = np.unique(labels.codes[rows][labels.codes[rows] >= 0])
    if not sections or not 2 <= len(used) <= _MOST_LAYERS:
        return used.tolist()
    contacts = [Contacts.of(labels, section) for section in sections]
    borders = border_lengths(contacts, len(labels.categories))[np.ix_(used, used)]
    chain = _chain(borders)
    # A domain with a piece on each side, as the pia can be, would close the layers into a ring.
    pieces = [own.main_pieces().across_gaps() for own in contacts]
    main = border_lengths(pieces, len(labels.categories))[np.ix_(used, used)] + 1e-3 * borders
    for places in (_by_depth(main, _chain(main)), chain):
        if borders[places[:-1], places[1:]].sum() > _LAYERED_SHARE * np.triu(borders, 1).sum():
            order = used[places].tolist()
            return order if _runs_forwards(order, labels, sections[0], directions) else order[::-1]
    return used.tolist()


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
    links[chain[:-1], chain[1:]] += 1e-6  # joins separate pieces of tissue
    links = np.maximum(links, links.T)
    _, vectors = eigh(links, np.diag(links.sum(axis=1)))
    return np.argsort(vectors[:, -2])


def _runs_forwards(
    order: list[int], labels: pd.Categorical, section: DrawnSection, directions: NDArray
) -> bool:
    """Tell whether the layers run down the picture or, if they stand upright, to its right."""
    codes = labels.codes[section.rows]
    centres = [np.median(section.xy[codes == code], axis=0) for code in order if code in codes]
    steps = np.diff(np.reshape(centres, (-1, 2)), axis=0) * directions
    # Each step counts the same, so that a distant piece of tissue cannot outvote the layers.
    direction = (steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-300)).sum(0)
    return bool(direction[np.abs(direction).argmax()] >= 0)
