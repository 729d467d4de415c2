"""Which domains touch."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mmc._runtime.groups import count_pairs
from mmc._tissue.geometry.mesh import touching_pairs
from mmc._tissue.space import Section
from mmc.pl._tissue import DrawnSection

_MAX_SPOTS = 10_000
_N_NEIGHBOURS = 6
_WIDEST_GAP = 6  # spacings


class Contacts(NamedTuple):
    """A sample of one section: labels, positions, their spacing, and pairs of spots that touch."""

    codes: NDArray
    xy: NDArray
    spacing: float
    starts: NDArray
    ends: NDArray

    @classmethod
    def of(cls, labels: pd.Categorical, section: DrawnSection) -> Self:
        step = -(-len(section.rows) // _MAX_SPOTS)
        some = np.sort(np.random.default_rng(0).permutation(len(section.rows))[::step])
        spots = Section(some, section.xy[some])
        codes, spacing = labels.codes[section.rows[some]], section.spacing * np.sqrt(step)
        return cls(codes, section.xy[some], spacing, *touching_pairs(spots))

    def main_pieces(self) -> Self:
        """Take the label from all but the largest piece of each domain. Pieces span small gaps."""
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


def border_lengths(contacts: list[Contacts], n_domains: int) -> NDArray:
    """Count the neighbouring pairs in each two domains."""
    counts = np.zeros((n_domains, n_domains), np.int64)
    for own in contacts:
        counts += count_pairs(own.codes[own.starts], own.codes[own.ends], (n_domains, n_domains))
    return counts + counts.T


def overlap(rows: pd.Categorical, columns: pd.Categorical) -> NDArray:
    """Count the spots in each pair of categories, leaving out missing values."""
    return count_pairs(rows.codes, columns.codes, (len(rows.categories), len(columns.categories)))
