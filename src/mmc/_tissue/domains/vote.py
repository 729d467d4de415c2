"""Use each spot's spatial neighbours: to vote on its label, and to say how sure that is."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from mmc._runtime.blocks import Rows, all_rows
from mmc._runtime.jit import jit
from mmc._runtime.shards import Shards
from mmc._tissue.domains.layout import Layout
from mmc._tissue.space import Section
from mmc._tissue.tiles import Margins

# On Visium: the first ring around a spot, and the first two.
ONE_RING, TWO_RINGS = 6, 18
# Two votes follow each other, and each reaches two rings, or further where spots are sparse.
_RINGS_OF_MARGIN = 12


class Neighbours(NamedTuple):
    """Each spot of a tile and then its neighbours. The first `n_voters` of them vote."""

    rows: np.ndarray
    n_voters: int

    @classmethod
    def find(
        cls, place: Section | None, n_spots: int, neighbourhood: float, n_jobs: int | None
    ) -> Self:
        """Find each spot's neighbours. Up to two rings of them vote, and none if under one ring."""
        if place is None:
            return cls(np.arange(n_spots, dtype=np.int32)[:, None], 1)
        count = min(round(neighbourhood), TWO_RINGS)
        rows = place.nearest_to_all(1 + max(count, ONE_RING), n_jobs)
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
        mass, confidence = np.ascontiguousarray(mass), np.empty(len(labels), np.float32)
        totals = np.maximum(mass.sum(axis=1, dtype=float), 1e-30)
        _confidence(mass, totals, labels.astype(np.int32), self.rows, confidence)
        return np.minimum(confidence, 1, out=confidence)


def with_neighbours(layout: Layout, func: Callable[..., tuple[Any, ...]], *values: Rows) -> Shards:
    """Return the arrays ``func(neighbours, *values)`` for each tile's own spots."""
    tiles, margins = layout.tiles, Margins.of_rings(layout.tiles, _RINGS_OF_MARGIN)
    return margins.places.map(
        partial(_on_tile, func, layout.scale.neighbourhood, tiles.n_jobs),
        tiles.sizes.tolist(),
        *([None] * len(tiles) if X is None else margins.added_to(tiles.split(X)) for X in values),
        description="Labelling",
    )


def vote_on_labels(layout: Layout, labels: np.ndarray) -> np.ndarray:
    """Give every row the commonest label among its neighbours."""
    return layout.tiles.join(with_neighbours(layout, _votes, labels).element(0))


def confidence_of(layout: Layout, mass: Rows, labels: np.ndarray) -> np.ndarray:
    """Return the share of their mass that each row and its neighbours have in its domain."""
    return layout.tiles.join(with_neighbours(layout, _confidences, mass, labels).element(0))


def _on_tile(
    func: Callable[..., tuple[Any, ...]],
    neighbourhood: float,
    n_jobs: int | None,
    place: Section | None,
    n_own: int,
    *values: Rows,
) -> tuple[np.ndarray, ...]:
    results = func(Neighbours.find(place, n_own, neighbourhood, n_jobs), *values)
    return tuple(array[:n_own] for array in results)


def _votes(neighbours: Neighbours, labels: np.ndarray) -> tuple[np.ndarray]:
    return (neighbours.vote(labels),)


def _confidences(neighbours: Neighbours, mass: Rows, labels: np.ndarray) -> tuple[np.ndarray]:
    return (neighbours.confidence(all_rows(mass), labels),)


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
    """Fill `winners`. If `support` has only one row, that serves all rows."""
    for row in range(len(labels)):
        for label in range(len(counts)):
            counts[label] = 0
        for place in range(count):
            label = labels[voters[row, place]]
            if families[label] == families[labels[row]]:
                counts[label] += support[min(row, len(support) - 1), label]
        for label in range(len(counts)):
            if counts[label] > counts[winners[row]]:
                winners[row] = label


@jit
def _confidence(
    mass: np.ndarray,
    totals: np.ndarray,
    labels: np.ndarray,
    voters: np.ndarray,
    confidence: np.ndarray,
) -> None:
    for row in range(len(labels)):
        total = 0.0
        for place in range(voters.shape[1]):
            total += mass[voters[row, place], labels[row]] / totals[voters[row, place]]
        confidence[row] = total / voters.shape[1]
