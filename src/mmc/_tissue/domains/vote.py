"""Use each spot's spatial neighbours: to vote on its label, and to say how sure that is."""

from typing import NamedTuple, Self

import numpy as np

from mmc._runtime.blocks import BLOCK_ROWS
from mmc._runtime.jit import jit
from mmc._runtime.parallel import parallel_map
from mmc._tissue.domains.layout import Layout
from mmc._tissue.space import Section

# On Visium: the first ring around a spot, and the first two.
ONE_RING, TWO_RINGS = 6, 18


class Neighbours(NamedTuple):
    """Each row and then its neighbours, padded with -1. The first `n_voters` of them vote."""

    rows: np.ndarray
    n_voters: int

    @classmethod
    def find(cls, layout: Layout, n_rows: int, n_jobs: int | None) -> Self:
        """The spots of a neighbourhood vote, up to two rings. Less than one ring is no vote."""
        count = min(round(layout.scale.neighbourhood), TWO_RINGS)
        rows = _nearest_rows(layout.sections, n_rows, 1 + max(count, ONE_RING), n_jobs)
        return cls(rows, min(1 + count, rows.shape[1]) if count >= ONE_RING else 1)

    def vote(
        self,
        labels: np.ndarray,
        families: np.ndarray | None = None,
        support: np.ndarray | None = None,
    ) -> np.ndarray:
        """Give each row its voters' commonest label, of those in its own label's family.

        Votes count by the row's own `support` for each label, so a clear islet is not outvoted.
        """
        families = np.zeros(labels.max() + 1) if families is None else families
        support = np.ones((1, len(families)), np.float32) if support is None else support
        labels, families = labels.astype(np.int32), families.astype(np.int32)
        winners, counts = labels.copy(), np.empty(len(families), np.float32)
        _vote(labels, self.rows, self.n_voters, families, support, counts, winners)
        return winners

    def confidence(self, mass: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Return the mean share of their mass that a row and its neighbours have in its domain."""
        mass, sure = np.ascontiguousarray(mass), np.empty(len(labels), np.float32)
        totals = np.maximum(mass.sum(axis=1, dtype=float), 1e-30)
        _confidence(mass, totals, labels.astype(np.int32), self.rows, sure)
        return np.minimum(sure, 1, out=sure)


def _nearest_rows(
    sections: list[Section], n_rows: int, count: int, n_jobs: int | None
) -> np.ndarray:
    rows = np.full((n_rows, count if sections else 1), -1, np.int32)
    rows[:, 0] = np.arange(n_rows)
    for section in sections:

        def fill(spots: np.ndarray, section: Section = section) -> None:
            near = section.rows[section.nearest(spots, count)]
            rows[section.rows[spots], : near.shape[1]] = near

        # In the tree's order, consecutive searches share cache lines.
        blocks = np.array_split(section.tree.indices, 1 + len(section) // BLOCK_ROWS)
        parallel_map(fill, blocks, n_jobs, description="Finding neighbours")
    return rows


@jit
def _vote(
    labels: np.ndarray,
    voters: np.ndarray,
    count: int,
    families: np.ndarray,
    support: np.ndarray,
    counts: np.ndarray,
    winners: np.ndarray,
) -> None:
    """One row of `support` serves all rows."""
    for row in range(len(labels)):
        for label in range(len(counts)):
            counts[label] = 0
        for place in range(count):
            label = labels[voters[row, place]]
            if (voters[row, place] >= 0) & (families[label] == families[labels[row]]):
                counts[label] += support[min(row, len(support) - 1), label]
        for label in range(len(counts)):
            if counts[label] > counts[winners[row]]:
                winners[row] = label


@jit
def _confidence(
    mass: np.ndarray, totals: np.ndarray, labels: np.ndarray, voters: np.ndarray, sure: np.ndarray
) -> None:
    for row in range(len(labels)):
        total, count = 0.0, 0
        for place in range(voters.shape[1]):
            if (voter := voters[row, place]) >= 0:
                total += mass[voter, labels[row]] / totals[voter]
                count += 1
        sure[row] = total / count
