"""The order in which domains lie across the tissue."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy.linalg import eigh

from mmc._anndata.columns import label_column
from mmc._anndata.hierarchy import has_user_chosen_order
from mmc._anndata.keys import keys_for_labels
from mmc._runtime.groups import count_pairs
from mmc._tissue.geometry.mesh import touching_pairs
from mmc._tissue.space import Section
from mmc.pl._drawn_sections import DrawnSection, drawn_sections

# Domains form layers when this share of all their borders is between consecutive ones.
_LAYERED_SHARE = 2 / 3
_MOST_LAYERS = 40
_MOST_SAMPLED_SPOTS = 10_000
_N_NEIGHBOURS = 6
_WIDEST_GAP = 6  # spacings


def listing_order(
    adata: AnnData, key: str, sections: list[DrawnSection], directions: NDArray | int = 1
) -> list[int]:
    """Return the codes in use: in the user's order, or else as layers if the domains form any."""
    sections = [] if has_user_chosen_order(adata, key) else sections
    return _layer_order(label_column(adata, key), sections, directions)


def order_for_chart(
    adata: AnnData, key: str, spatial_key: str | None, library_key: str | None
) -> list[int]:
    """Order the domains for a plot that draws no tissue, and so needs no positions."""
    has_positions = spatial_key or keys_for_labels(adata, key, None, None)[0] in adata.obsm
    sections = drawn_sections(adata, key, spatial_key, library_key) if has_positions else []
    return listing_order(adata, key, sections)


def _layer_order(
    labels: pd.Categorical, sections: list[DrawnSection], directions: NDArray | int
) -> list[int]:
    """Return the codes in use: from layer to layer if they form layers, and otherwise sorted."""
    rows = np.concatenate([section.rows for section in sections]) if sections else slice(None)
    used = np.unique(labels.codes[rows][labels.codes[rows] >= 0])
    if not sections or not 2 <= len(used) <= _MOST_LAYERS:
        return used.tolist()
    contacts = [_SampledContacts.of(labels, section) for section in sections]
    borders = _border_lengths(contacts, used)
    chain = _chain_by_borders(borders)
    # A domain with a piece on each side, as the pia can be, would close the layers into a ring.
    pieces = [own.main_pieces().across_gaps() for own in contacts]
    main = _border_lengths(pieces, used) + 1e-3 * borders
    for places in (_sort_by_depth(main, _chain_by_borders(main)), chain):
        if borders[places[:-1], places[1:]].sum() > _LAYERED_SHARE * np.triu(borders, 1).sum():
            order = used[places].tolist()
            return order if _runs_forwards(order, labels, sections[0], directions) else order[::-1]
    return used.tolist()


def _chain_by_borders(borders: NDArray) -> list[int]:
    """Join the domains end to end, taking the longest borders first."""
    chains = {domain: [domain] for domain in range(len(borders))}  # by each of their ends
    pairs = np.transpose(np.triu_indices(len(borders), 1)).tolist()
    for a, b in sorted(pairs, key=lambda pair: -borders[pair[0], pair[1]]):
        if a in chains and b in chains and chains[a] is not chains[b]:
            left, right = chains.pop(a), chains.pop(b)
            joined = left if left[-1] == a else left[::-1]
            joined = joined + (right if right[0] == b else right[::-1])
            chains[joined[0]] = chains[joined[-1]] = joined
    return joined


def _sort_by_depth(borders: NDArray, chain: list[int]) -> NDArray:
    """Sort by the Fiedler vector, which moves a patch from the chain's end into its layer."""
    links = borders.astype(np.float64)
    links[chain[:-1], chain[1:]] += 1e-6  # joins separate pieces of tissue
    links = np.maximum(links, links.T)
    _, vectors = eigh(links, np.diag(links.sum(axis=1)))
    return np.argsort(vectors[:, -2])


def _runs_forwards(
    order: list[int], labels: pd.Categorical, section: DrawnSection, directions: NDArray | int
) -> bool:
    """Tell whether the layers run down the picture or, if they stand upright, to its right."""
    codes = labels.codes[section.rows]
    centres = [np.median(section.xy[codes == code], axis=0) for code in order if code in codes]
    steps = np.diff(np.reshape(centres, (-1, 2)), axis=0) * directions
    # Each step counts the same, so that a distant piece of tissue cannot outvote the layers.
    direction = (steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-300)).sum(0)
    return bool(direction[np.abs(direction).argmax()] >= 0)


class _SampledContacts(NamedTuple):
    """A sample of one section: labels, positions, their spacing, and pairs of spots that touch."""

    codes: NDArray
    xy: NDArray
    spacing: float
    starts: NDArray
    ends: NDArray

    @classmethod
    def of(cls, labels: pd.Categorical, section: DrawnSection) -> Self:
        step = -(-len(section.rows) // _MOST_SAMPLED_SPOTS)
        sample = np.sort(np.random.default_rng(0).permutation(len(section.rows))[::step])
        spots = Section(sample, section.xy[sample])
        codes, spacing = labels.codes[section.rows[sample]], section.spacing * np.sqrt(step)
        return cls(codes, section.xy[sample], spacing, *touching_pairs(spots))

    def main_pieces(self) -> Self:
        """Keep the label only on each domain's largest piece. Pieces span small gaps."""
        codes = np.full_like(self.codes, -1)
        for code in np.unique(self.codes):
            spots = np.flatnonzero(self.codes == code)
            domain = Section(spots, self.xy[spots])
            pieces = domain.pieces(2 * _N_NEIGHBOURS, _WIDEST_GAP * self.spacing)
            codes[spots[pieces == np.bincount(pieces).argmax()]] = code
        return self._replace(codes=codes)

    def across_gaps(self) -> Self:
        """Let each domain touch the nearest other, though a gap parts them."""
        starts, ends = [self.starts], [self.ends]
        for code in np.unique(self.codes[self.codes >= 0]):
            own, others = (np.flatnonzero(m) for m in (self.codes == code, self.codes != code))
            if len(others := others[self.codes[others] >= 0]):
                tree = Section(others, self.xy[others], centre=False).tree
                distances, nearest = tree.query(self.xy[own])
                closest = np.argsort(distances)[:_N_NEIGHBOURS]
                starts, ends = [*starts, own[closest]], [*ends, others[nearest[closest]]]
        return self._replace(starts=np.concatenate(starts), ends=np.concatenate(ends))


def _border_lengths(contacts: list[_SampledContacts], used: NDArray) -> NDArray:
    """Count the pairs of touching spots between each two of the `used` codes."""
    shape = used[-1] + 1, used[-1] + 1
    counts = sum(count_pairs(own.codes[own.starts], own.codes[own.ends], shape) for own in contacts)
    return np.add(counts, np.transpose(counts))[np.ix_(used, used)]
