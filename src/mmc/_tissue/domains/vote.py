"""Use each spot's spatial neighbours: to vote on its label, and to say how sure that is."""

import numpy as np

from mmc._runtime.blocks import map_rows
from mmc._runtime.jit import jit
from mmc._tissue.space import Section

# A spot and the two rings around it on Visium.
N_VOTERS = 19


def find_voters(sections: list[Section], n_rows: int, n_jobs: int | None) -> np.ndarray:
    """Return each row and then its neighbours, padded with -1. Without sections it stands alone."""
    voters = np.full((n_rows, N_VOTERS if sections else 1), -1, np.int32)
    voters[:, 0] = np.arange(n_rows)
    for section in sections:
        spots = section.tree.indices  # in this order, consecutive searches share cache lines

        def rows_near(block: np.ndarray, section: Section = section) -> np.ndarray:
            return section.rows[section.nearest(block, N_VOTERS)].astype(np.int32)

        near = map_rows(rows_near, spots, n_jobs=n_jobs, description="Finding neighbours")
        voters[section.rows[spots], : near.shape[1]] = near
    return voters


@jit
def vote(labels: np.ndarray, voters: np.ndarray, families: np.ndarray) -> np.ndarray:
    """Give each row the commonest label among its voters, of those in its own label's family."""
    winners = labels.copy()
    counts = np.zeros(len(families), np.int32)
    for row in range(len(labels)):
        counts[:] = 0
        for voter in voters[row]:
            if voter >= 0 and families[labels[voter]] == families[labels[row]]:
                counts[labels[voter]] += 1
        if counts.max() > counts[labels[row]]:
            winners[row] = counts.argmax()
    return winners


@jit
def confidence(mass: np.ndarray, labels: np.ndarray, voters: np.ndarray) -> np.ndarray:
    """Return the mean share of their mass that a row's voters have in the row's own domain."""
    totals = mass.sum(axis=1)
    sure = np.empty(len(labels), np.float32)
    for row in range(len(labels)):
        total, count = 0.0, 0
        for voter in voters[row]:
            if voter >= 0:
                total += mass[voter, labels[row]] / max(totals[voter], 1e-30)
                count += 1
        sure[row] = min(total / count, 1.0)
    return sure
