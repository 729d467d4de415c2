"""The two passes over the counts of pools: one takes a sample, and one projects them all."""

from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block, Rows, stack, take_rows
from mmc._runtime.groups import map_groups
from mmc._runtime.shards import Shards
from mmc._tissue.embedding.gene_choice import PatchValues
from mmc._tissue.embedding.model import Model
from mmc._tissue.embedding.patches import Patch, choose_patches
from mmc._tissue.normalise import MatrixSummary, Normaliser, normaliser_for
from mmc._tissue.pools import Pooling, Pools

_N_TOTALS, _N_SHARES = 24, 64
_LOG_STEP = 0.5
_NODES = np.exp(np.arange(-30, 4, _LOG_STEP))


class DepthEffect(NamedTuple):
    """The components that average tissue is expected to have at each of some totals.

    Scaling to one total makes counts comparable, but not their logarithms: with fewer molecules
    more of them are zero, and their mean falls. A shallow patch then looks like other tissue.
    """

    totals: np.ndarray
    components: np.ndarray

    @classmethod
    def tabulate(
        cls, shares: np.ndarray, weights: np.ndarray, totals: np.ndarray, scaled_to: float
    ) -> Self:
        """Compute the effect for genes with these `shares` of molecules and rows of `weights`."""
        totals = np.geomspace(totals[totals > 0].min(), 1.001 * totals.max(), _N_TOTALS)[:, None]
        some = np.geomspace(shares.min(), 1.001 * shares.max(), _N_SHARES)
        table = np.log(expected_log(totals * some, scaled_to / totals))
        by_gene = np.exp([np.interp(np.log(shares), np.log(some), row) for row in table])
        # A spot with no molecule has only zeros.
        return cls(np.append(0, totals), np.vstack([0 * weights[0], by_gene @ weights]))

    def __call__(self, totals: np.ndarray) -> np.ndarray:
        place = np.interp(totals, self.totals, np.arange(len(self.totals)))
        below = np.minimum(place.astype(np.intp), len(self.totals) - 2)
        steps = np.diff(self.components, axis=0)
        return self.components[below] + (place - below)[:, None] * steps[below]


def expected_log(mean: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Return the mean of ``log(1 + factor * x)`` for a Poisson count x.

    ``log(1 + y)`` is the integral of ``(1 - exp(-t y)) exp(-t)`` over ``log t``, and the mean of
    ``exp(-t y)`` is known. So a count of millions costs no more than a count of one.
    """
    seen = -np.expm1(mean[..., None] * np.expm1(-factor[..., None] * _NODES))
    return seen @ np.exp(-_NODES) * _LOG_STEP


class PooledCounts(NamedTuple):
    """Each tile's rows and its pools' divisors, of which `extremes` are the least and the most."""

    pooling: Pooling
    X: Shards
    normalise: Normaliser
    divisors: Shards
    extremes: np.ndarray

    @classmethod
    def of(cls, X: Rows, summary: MatrixSummary, pooling: Pooling) -> Self:
        totals, coarse = summary.spot_totals, pooling.coarse
        if not pooling.are_spots:
            pool_of_spot = pooling.pools.element(0)
            totals = coarse.join(pool_of_spot.map(np.bincount, pooling.fine.split(totals)))
        normalise = normaliser_for(summary.kind, totals)
        divisors = coarse.split(totals) if normalise.depth else pooling.pools.element(1)
        divisors = divisors.on_workers() if pooling.pools.is_remote else divisors
        extremes = np.array([totals.min(where=totals > 0, initial=np.inf), totals.max()])
        return cls(pooling, pooling.fine.split(X), normalise, divisors, extremes)

    def sample(self, lengths: np.ndarray) -> tuple[PatchValues, np.ndarray]:
        """Return the normalised values of patches from all tiles, and their divisors."""
        tiles = self.pooling.coarse
        of_tiles = self.pooling.pools.map(
            partial(_sample_tile, self.normalise, tiles.n_rows, tiles.n_jobs),
            self.X,
            self.divisors,
            lengths[tiles.section_of].tolist(),
            range(len(tiles)),
            description="Sampling",
        )
        patches, blocks, divisors = map(list, zip(*of_tiles.gather(), strict=True))
        values: Any = stack(blocks)
        section_of = np.repeat(tiles.section_of, [len(own) for own in divisors])
        values = values.tocsc() if sparse.issparse(values) else values
        all_patches = [patch for own in patches for patch in own]
        return PatchValues(values, section_of, all_patches), np.concatenate(divisors)

    def projected(
        self, model: Model, columns: np.ndarray, sample: PatchValues, totals: np.ndarray
    ) -> Shards:
        """Return every pool's components, less those that its number of molecules would give."""
        # Genes that were not chosen weigh nothing, which costs less than cutting them out.
        weights = np.zeros((sample.values.shape[1], model.loadings.shape[1]), sample.values.dtype)
        weights[columns] = model.loadings / model.spreads[:, None]
        origin, effect = np.asarray(sample.values.mean(axis=0)).ravel() @ weights, None
        if depth := self.normalise.depth:
            shares = self.normalise.shares(sample.values[:, columns], totals)
            effect = DepthEffect.tabulate(shares, weights[columns], self.extremes, depth)
            origin = origin - effect(totals).mean(axis=0)
        project = partial(_project, self.normalise, weights, origin, effect)
        n_jobs = self.pooling.fine.n_jobs
        on_tile = partial(map_groups, project, n_jobs=n_jobs, description="Projecting")
        return self.X.map(on_tile, self.pooling.pools.element(0), self.divisors)


def _sample_tile(
    normalise: Normaliser,
    n_pools: int,
    n_jobs: int | None,
    pools: Pools,
    X: Rows,
    divisors: np.ndarray,
    length: float,
    number: int,
) -> tuple[list[Patch], Block, np.ndarray]:
    patches = choose_patches(pools.place, length, number, n_pools, n_jobs)
    chosen = np.concatenate([patch.rows for patch in patches])
    if pools.are_spots:
        return patches, normalise(take_rows(X, chosen), divisors[chosen]), divisors[chosen]
    # Patches may overlap.
    distinct, place_of = np.unique(chosen, return_inverse=True)
    group = np.full(len(divisors), -1, np.int32)
    group[distinct] = np.arange(len(distinct))
    values = map_groups(normalise, X, group[pools.of_spot], divisors[distinct], n_jobs=n_jobs)
    return patches, values[place_of], divisors[chosen]


def _project(
    normalise: Normaliser,
    weights: np.ndarray,
    origin: np.ndarray,
    effect: DepthEffect | None,
    sums: Block,
    divisors: np.ndarray,
) -> np.ndarray:
    expected = origin if effect is None else origin + effect(divisors)
    return (normalise(sums, divisors) @ weights - expected).astype(np.float32)
