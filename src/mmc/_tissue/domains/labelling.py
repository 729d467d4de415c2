"""Label every row, once the sample has settled what the domains are."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import solve

from mmc._runtime.blocks import Block, Rows, map_rows
from mmc._runtime.groups import group_means, group_sizes
from mmc._tissue.domains.ensemble import split_masses
from mmc._tissue.domains.layout import Layout
from mmc._tissue.domains.sample import RadialMap, Sample
from mmc._tissue.domains.vote import Neighbours, with_neighbours
from mmc._tissue.linear_algebra import whitening
from mmc.core._engine import IsolationCells

_N_PARTITIONINGS = 16
_PSI = (64, 256)
_RIDGE = 3.0
_SHRINKAGE = 0.1
# The discriminant is fitted to labels that came from the same values, so it is too sure.
_TRUST = 0.5
# A domain that no run gave a spot can still take it, on strong evidence.
_LEAST_SHARE = 0.02


class MassTable(NamedTuple):
    """Gives the masses of spots outside the sample, with one kernel in place of the many runs.

    It has a row for each cell of an Isolation Kernel, and a spot averages its cells' rows.
    """

    radial_map: RadialMap
    kernel: IsolationCells
    table: np.ndarray

    @classmethod
    def fit(
        cls, sample: Sample, masses: np.ndarray, probabilities: np.ndarray, rng: np.random.Generator
    ) -> Self:
        """Find the table that gives back the sample's `masses` best, by least squares."""
        psi = int(np.clip(2 * masses.shape[1], *_PSI))
        drawn = rng.choice(len(probabilities), psi * _N_PARTITIONINGS, p=probabilities)
        kernel = IsolationCells.draw(sample.points[drawn], psi, _N_PARTITIONINGS, "voronoi", rng)
        cells = kernel.one_hot(kernel.features(sample.points))
        gram = (cells.T @ cells).toarray() + _RIDGE * np.eye(cells.shape[1])
        table = _N_PARTITIONINGS * solve(gram, cells.T @ masses, assume_a="pos")
        return cls(sample.radial_map, kernel, table.T)

    def __call__(self, block: Block) -> np.ndarray:
        return self.kernel.mass(self.kernel.features(self.radial_map(block)), self.table).clip(0, 1)


class Discriminant(NamedTuple):
    """Places the borders between domains, by the log odds of each domain, its size included.

    The runs see an embedding whose extremes are pulled in. That tells what the domains are, but
    it opens a gap at the mean, and borders fall into it whatever the domains' sizes. So each spot
    is weighed once more, by a linear discriminant on the embedding as it is.
    """

    plain: RadialMap
    slopes: np.ndarray
    offsets: np.ndarray

    @classmethod
    def fit(cls, sample: Sample, mass: np.ndarray) -> Self:
        """Fit it to the domains in which the sampled spots have most `mass`."""
        plain = replace(sample.radial_map, power=1)
        points, labels = plain(sample.values).astype(float), mass.argmax(axis=1)
        sizes = np.maximum(np.bincount(labels, minlength=mass.shape[1]), 1)
        means = group_means(points, labels, len(sizes))
        axes = whitening(points - means[labels], _SHRINKAGE)
        centres = means @ axes
        offsets = np.log(sizes) - _TRUST * (centres**2).sum(axis=1) / 2
        return cls(plain, _TRUST * axes @ centres.T, offsets)

    def support(self, block: Block, mass: np.ndarray) -> np.ndarray:
        """Return the geometric mean of the odds and the runs' shares; 1 for a row's best."""
        shares = mass / np.maximum(mass.sum(axis=1, keepdims=True), 1e-30)
        logs = self.plain(block) @ self.slopes + self.offsets + np.log(shares + _LEAST_SHARE)
        return np.exp((logs - logs.max(axis=1, keepdims=True)) / 2).astype(np.float32)


class Labeller(NamedTuple):
    """Labels each tile's rows. Without a `mass_table`, the masses of all rows are known already."""

    mass_table: MassTable | None
    domain_of_leaf: np.ndarray
    discriminant: Discriminant | None
    has_vote: bool

    def label(
        self, X: Rows, known_masses: np.ndarray | None, layout: Layout, min_size: float
    ) -> tuple[np.ndarray, Rows, np.ndarray]:
        """Return each row's leaf, mass and confidence. No domain has under `min_size` rows."""
        tiles, values = layout.tiles, [X, known_masses]
        task = partial(self._on_tile, tiles.n_jobs)
        results = with_neighbours(layout, task, *values).persist()
        leaves, mass = tiles.join(results.element(0)), tiles.join_lazily(results.element(1))
        labels = self.domain_of_leaf.astype(np.int16)[leaves]
        if group_sizes(labels, mass.shape[1]).min() < min_size:
            labels = grow_small_domains(labels, map_rows(_strongest, mass), mass, min_size)
            results = with_neighbours(layout, task, *values, labels).persist()
            leaves = tiles.join(results.element(0))
        return leaves, mass, tiles.join(results.element(2))

    def _on_tile(
        self,
        n_jobs: int | None,
        neighbours: Neighbours,
        X: Rows,
        known_masses: np.ndarray | None,
        labels: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if known_masses is None:
            task = partial(_look_up, self.mass_table, self.domain_of_leaf)
            mass, best_leaves = map_rows(task, X, n_jobs=n_jobs, description="Assigning")
        else:
            mass, best_leaves = split_masses(self.domain_of_leaf, known_masses)
        neighbours = neighbours if self.has_vote else neighbours._replace(n_voters=1)
        if labels is None:
            support = None
            if self.discriminant:
                support = map_rows(self.discriminant.support, X, mass, n_jobs=n_jobs)
            best = _strongest(mass if support is None else support)
            labels = neighbours.vote(best, support=support)
        leaves = neighbours.vote(best_leaves[np.arange(len(labels)), labels], self.domain_of_leaf)
        confidence = neighbours.confidence(mass, self.domain_of_leaf[leaves])
        return leaves.astype(np.int16), mass, confidence


def grow_small_domains(
    voted: np.ndarray, labels: np.ndarray, mass: Rows, min_size: float
) -> np.ndarray:
    """Give every domain `min_size` rows: first those that `labels` gave it, then the closest."""
    count = int(np.ceil(min_size))
    is_too_small = group_sizes(voted, mass.shape[1]) < count
    voted = np.where(is_too_small[labels], labels, voted)
    is_free = np.ones(len(voted), bool)
    while (sizes := group_sizes(voted, mass.shape[1])).min() < count:
        # The domain takes the rows that would most nearly have chosen it.
        domain = int(sizes.argmin())
        lost = np.where(voted == domain, -1, map_rows(partial(_mass_lost_by_joining, domain), mass))
        taken = np.argsort(np.where(is_free, lost, np.inf), kind="stable")[:count]
        voted[taken], is_free[taken] = domain, False
    return voted


def _look_up(mass_table: Any, domain_of_leaf: np.ndarray, block: Block) -> tuple[np.ndarray, ...]:
    return split_masses(domain_of_leaf, mass_table(block))


def _strongest(mass: np.ndarray) -> np.ndarray:
    return mass.argmax(axis=1).astype(np.int16)


def _mass_lost_by_joining(domain: int, mass: np.ndarray) -> np.ndarray:
    return mass.max(axis=1) - mass[:, domain]
