"""Where spots lie: sections, neighbours and lengths. No neighbour crosses a section."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

N_PROBES = 2000


class Section:
    """The spots of one section: their row numbers and their positions."""

    def __init__(self, rows: np.ndarray, positions: np.ndarray) -> None:
        self.rows = rows
        self.positions = positions - positions.mean(axis=0)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.positions + self._tie_breaks())

    def nearest(self, spots: np.ndarray, count: int) -> np.ndarray:
        """Return the `count` spots nearest to each of `spots`, itself first.

        Numbers count within the section. A section with too few spots gives all that it has.
        """
        count = min(count, len(self))
        return self.tree.query(self.tree.data[spots], count)[1].reshape(len(spots), count)

    def distances(self, nearest: np.ndarray) -> np.ndarray:
        """Return how far each spot in a result of `nearest` is from the first of its row."""
        return np.linalg.norm(self.positions[nearest] - self.positions[nearest[:, :1]], axis=2)

    def spread(self, count: int) -> np.ndarray:
        """Return up to `count` spots that cover the section evenly."""
        count = min(count, len(self))
        return self.tree.indices[((np.arange(count) + 0.5) * len(self) / count).astype(np.intp)]

    def radius(self, count: int) -> float:
        """Return the median distance from a spot to its `count`-th neighbour; never 0."""
        probes = np.arange(0, len(self), -(-len(self) // N_PROBES))
        distances = self.distances(self.nearest(probes, count + 1)[:, [0, -1]])[:, 1]
        if np.median(distances) > 0:
            return float(np.median(distances))
        distinct = np.unique(self.positions, axis=0)
        return Section(np.arange(len(distinct)), distinct).radius(1) if len(distinct) > 1 else 1.0

    def _tie_breaks(self) -> np.ndarray:
        # On a lattice many neighbours are equally far, and rounding would choose among them
        # differently in each unit. A nudge that scales with the spacing chooses the same ones.
        some = np.unique(self.positions[:: -(-len(self) // N_PROBES)], axis=0)
        spacing = np.median(KDTree(some).query(some, [2])[0]) if len(some) > 1 else 1.0
        return np.random.default_rng(0).normal(0, 1e-5 * spacing, self.positions.shape)


def subset_sections(sections: list[Section], rows: np.ndarray) -> list[Section]:
    """Keep the spots among the sorted `rows`, and number them by their place there."""
    kept = [(section, np.isin(section.rows, rows)) for section in sections]
    return [
        Section(np.searchsorted(rows, section.rows[mask]), section.positions[mask])
        for section, mask in kept
        if mask.any()
    ]


def split_sections(positions: np.ndarray, section_of: np.ndarray) -> list[Section]:
    """Return one `Section` for each number in `section_of`."""
    order = np.argsort(section_of, kind="stable")
    stops = np.flatnonzero(np.diff(section_of[order])) + 1
    return [Section(rows, positions[rows]) for rows in np.split(order, stops)]
