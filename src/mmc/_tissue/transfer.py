"""Label new sections by their mass in the domains of a reference: the paper's step 2."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from mmc._runtime.blocks import Block, Joined, Lazy, Rows, map_rows
from mmc._runtime.groups import draw_from_groups, group_sums
from mmc._runtime.parallel import single_threaded_blas
from mmc._tissue.domains.layout import Layout
from mmc._tissue.domains.vote import Neighbours
from mmc._tissue.embedding.embed import Options, embed
from mmc._tissue.normalise import Survey, block_rows
from mmc._tissue.scale import Scale, find_scale
from mmc._tissue.space import Section
from mmc.core._engine import IsolationCells

_MAX_ROWS = 12_000
_MIN_ROWS_A_DOMAIN = 100
_N_PARTITIONINGS = 64
_PSI = 32
_N_LANDMARKS = 256


class Side(NamedTuple):
    """The reference or the new sections: their shared genes, a survey of those, and positions."""

    X: Rows
    found: Survey
    sections: list[Section]


def gene_columns(X: Rows, columns: np.ndarray) -> Rows:
    """Return these columns as sparse float32 rows, so that any two objects can be joined."""
    return Lazy(X, partial(_take_columns, columns), block_rows(X))


def embed_together(
    reference: Side, new: Side, options: Options, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray, Scale]:
    """Return the components of both sides, and the new one's scale. Each side has its own."""
    n_known = reference.X.shape[0]
    with single_threaded_blas():
        own = [find_scale(*side, n_jobs) for side in (reference, new)]
    scales = [own[0]] * len(reference.sections) + [own[1]] * len(new.sections)
    moved = [Section(part.rows + n_known, part.positions) for part in new.sections]
    found = Survey(
        np.concatenate([reference.found.spot_totals, new.found.spot_totals]),
        reference.found.n_detected + new.found.n_detected,
        new.found.kind,
    )
    X, sections = Joined(reference.X, new.X), reference.sections + moved
    scores = embed(X, found, sections, options, n_jobs, scales).scores
    return scores[:n_known], scores[n_known:], own[1]


def label_by_mass(
    known: np.ndarray, labels: np.ndarray, new: np.ndarray, layout: Layout, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return a label and a confidence for each `new` row. Negative `labels` are left out."""
    rng = np.random.default_rng(0)
    used, share = np.unique(labels[labels >= 0]), _MAX_ROWS / int(np.count_nonzero(labels >= 0))
    rows = draw_from_groups(labels, share, _MIN_ROWS_A_DOMAIN, rng)
    points, groups = known[rows].astype(np.float64), np.searchsorted(used, labels[rows])
    with single_threaded_blas():
        classifier = _MassClassifier(points, groups, rng)
    mass, familiarity = map_rows(classifier, new, n_jobs=n_jobs, description="Assigning")
    neighbours = Neighbours.find(layout, len(new), n_jobs)
    chosen = neighbours.vote(mass.argmax(axis=1))
    return used[chosen], np.sqrt(neighbours.confidence(mass, chosen)) * familiarity


class _MassClassifier:
    """Gives rows their mass in each domain, and their likeness to the reference from 0 to 1."""

    def __init__(self, points: np.ndarray, groups: np.ndarray, rng: np.random.Generator) -> None:
        sizes = np.bincount(groups)
        means = group_sums(points, groups) / sizes[:, None]
        within = np.atleast_2d(np.cov((points - means[groups]).T, bias=True))
        within += (1e-3 * points.var(axis=0).mean() or 1) * np.eye(len(within))
        # Mass is measured on the axes along which the domains differ most, for their spread.
        between = np.atleast_2d(np.cov(means[groups].T, bias=True))
        self._axes = eigh(between, within)[1][:, ::-1][:, : max(1, len(sizes) - 1)]
        telling = points @ self._axes
        psi = min(max(_PSI, 2 * len(sizes)), len(points))
        self._kernel = IsolationCells.draw(telling, psi, _N_PARTITIONINGS, "voronoi", rng)
        sums = self._kernel.sums(self._kernel.features(telling), groups, len(sizes))
        # Plain mass favours small, tight domains. This goes halfway to weighing them by size.
        self._maps = sums / np.sqrt(sizes)[:, None]
        # Every domain gets as many landmarks, so that a small one is as familiar as a large one.
        count = max(_N_LANDMARKS // len(sizes), 8)
        chosen = [rng.choice(np.flatnonzero(groups == group), count) for group in range(len(sizes))]
        self._landmarks, self._rank = points[np.concatenate(chosen)].astype(np.float32), count // 3
        self._usual = float(np.quantile(self._remoteness(points.astype(np.float32)), 0.9)) or 1.0

    def __call__(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        mass = self._kernel.mass(self._kernel.features(block @ self._axes), self._maps)
        return mass, 1 / (1 + (self._remoteness(block) / self._usual) ** 2)

    def _remoteness(self, points: np.ndarray) -> np.ndarray:
        """Return the squared distance within which a third of a domain's landmarks could lie."""
        partial_squares = (self._landmarks**2).sum(axis=1) - 2 * points @ self._landmarks.T
        ranked = np.partition(partial_squares, self._rank, axis=1)[:, self._rank]
        return np.maximum(ranked + (points**2).sum(axis=1), 0)


def _take_columns(columns: np.ndarray, block: Block) -> Block:
    return sparse.csr_array(block[:, columns], dtype=np.float32)
