"""The stages of `spatial_pca`, on arrays."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block, Rows, take_rows
from mmc._runtime.checks import check_integer, check_option, check_positive
from mmc._runtime.groups import group_means, map_groups
from mmc._runtime.parallel import single_threaded_blas
from mmc._tissue.embedding.depth import DepthEffect
from mmc._tissue.embedding.detail import strong_detail
from mmc._tissue.embedding.effects import remove_section_effects
from mmc._tissue.embedding.field import posterior_mean
from mmc._tissue.embedding.genes import PatchValues, sharedness, spatial_genes
from mmc._tissue.embedding.model import Model, fit_model
from mmc._tissue.embedding.patches import Patch, choose_patches
from mmc._tissue.normalise import Normaliser, Survey, normaliser_for
from mmc._tissue.order import own_order
from mmc._tissue.pools import Pools, pool_spots
from mmc._tissue.scale import Scale, find_scale
from mmc._tissue.space import Section

MIN_SPOTS = 3


@dataclass(frozen=True)
class Options:
    """The arguments of `spatial_pca` that shape the model. Making one checks them."""

    n_comps: int = 20
    bandwidth: float | Literal["auto"] = "auto"
    n_top_genes: int = 3000
    batch_correction: bool = True

    def __post_init__(self) -> None:
        check_option("batch_correction", self.batch_correction, (True, False))
        check_integer("n_comps", self.n_comps, 1)
        check_integer("n_top_genes", self.n_top_genes, 1)
        if not (np.isscalar(self.bandwidth) and self.bandwidth == 0):
            check_positive("bandwidth", self.bandwidth, "auto")


class Embedding(NamedTuple):
    """The smoothed components, the columns of the input behind them, the model and the scale."""

    scores: np.ndarray
    columns: np.ndarray
    model: Model
    lengths: list[float]
    neighbourhoods: list[float]
    has_structure: bool


def embed(
    X: Rows,
    found: Survey,
    sections: list[Section],
    options: Options,
    n_jobs: int | None,
    scales: list[Scale] | None = None,
) -> Embedding:
    """Find the scale, pool, fit the model on patches, project every pool, and smooth.

    The sections share one scale, unless `scales` gives one for each.
    """
    order = own_order(sections, X)
    sections, scales = [sections[i] for i in order], scales and [scales[i] for i in order]
    corrects = options.batch_correction and len(sections) > 1
    with single_threaded_blas():
        scales = scales or [find_scale(X, found, sections, n_jobs)] * len(sections)
        pools, lengths, neighbourhoods = _at_scale(sections, options.bandwidth, scales)
        totals = np.bincount(pools.of_row, found.spot_totals)
        normalise, divisors = normaliser_for(found.kind, totals, pools.sizes)
        patches = choose_patches(pools.sections, lengths, n_jobs)
        sample = _take_sample(X, pools, patches, normalise, divisors, n_jobs)
        columns, weights = np.arange(len(found.n_detected)), None
        if found.kind != "embedding":
            # With no more genes than components, nothing would be left to measure the noise by.
            columns = spatial_genes(sample, 2 * options.n_comps, options.n_top_genes, n_jobs)
            weights = sharedness(sample, columns, n_jobs) if corrects else np.ones(len(columns))
        model = fit_model(sample, columns, weights, options.n_comps, n_jobs, by_section=corrects)
        project = _projection(normalise, model, columns, sample, divisors)
        del sample, patches
        noisy = map_groups(
            project, X, pools.of_row, divisors, n_jobs=n_jobs, description="Projecting"
        )
        scores = _smooth(noisy, sections, pools, lengths, model.tau, n_jobs)
        if corrects:
            remove_section_effects(scores, sections, neighbourhoods, n_jobs)
    has_structure = all(scale.has_structure for scale in scales)
    lengths, neighbourhoods = np.array([lengths, neighbourhoods])[:, np.argsort(order)].tolist()
    return Embedding(scores, columns, model, lengths, neighbourhoods, has_structure)


def _smooth(
    noisy: np.ndarray,
    sections: list[Section],
    pools: Pools,
    lengths: list[float],
    tau: float,
    n_jobs: int | None,
) -> np.ndarray:
    """Return each spot's field and strong detail. This uses up the pools' `noisy` components."""
    scores = noisy if pools.are_spots else np.empty((len(pools.of_row), noisy.shape[1]), np.float32)
    for section, pooled, length in zip(sections, pools.sections, lengths, strict=True):
        values, at = noisy[pooled.rows], section.positions if len(pooled) < len(section) else None
        field = posterior_mean(pooled.positions, values, length, tau, at, n_jobs)
        mean = values.mean(axis=0, dtype=float)
        if length:
            pool_of = slice(None) if at is None else pools.of_row[section.rows] - pooled.rows[0]
            values -= mean
            values -= field if isinstance(pool_of, slice) else group_means(field, pool_of)
            field += strong_detail(pooled, values, n_jobs)[pool_of]
            field -= field.mean(axis=0, dtype=float)
        if len(sections) > 1:  # how the means of sections differ may be biology
            field += mean * (1 if length else tau / (1 + tau))
        scores[section.rows] = field
    return scores


def _at_scale(
    sections: list[Section], bandwidth: float | Literal["auto"], scales: list[Scale]
) -> tuple[Pools, list[float], list[float]]:
    """Return the pools, and each section's smoothing length and the spots within that length."""
    if bandwidth != "auto":
        lengths = [_usable_length(section, bandwidth) for section in sections]
        pairs = zip(sections, lengths, strict=True)
        counts = [section.count_within(length) if length else 0.0 for section, length in pairs]
        return pool_spots(sections, counts), lengths, counts
    counts = [scale.neighbourhood for scale in scales]
    pools = pool_spots(sections, counts)
    lengths = [
        pooled.reach(count * len(pooled) / len(section)) if count else 0.0
        for section, pooled, count in zip(sections, pools.sections, counts, strict=True)
    ]
    return pools, lengths, counts


def _usable_length(section: Section, bandwidth: float) -> float:
    """A length that reaches no neighbour is no smoothing. One far below that is in another unit."""
    spacing = section.radius(1) if len(section) >= MIN_SPOTS and bandwidth else 0.0
    if bandwidth < 0.1 * spacing:
        raise ValueError(
            f"bandwidth={bandwidth} is far below the distance between neighbouring spots, "
            f"{spacing:.3g}. Give it in the unit of the positions, such as "
            f"bandwidth={4 * spacing:.3g}, or use 'auto', or 0 for no smoothing."
        )
    return float(bandwidth) if bandwidth >= 0.4 * spacing else 0.0


def _take_sample(
    X: Rows,
    pools: Pools,
    patches: list[Patch],
    normalise: Normaliser,
    divisors: np.ndarray,
    n_jobs: int | None,
) -> PatchValues:
    chosen = np.concatenate([patch.rows for patch in patches])
    if pools.are_spots:
        values: Any = normalise(take_rows(X, chosen), divisors[chosen])
    else:
        place = np.full(len(divisors), -1, np.int32)
        place[chosen] = np.arange(len(chosen))
        values = map_groups(normalise, X, place[pools.of_row], divisors[chosen], n_jobs=n_jobs)
    values = values.tocsc() if sparse.issparse(values) else values
    return PatchValues(values, pools.section_of[chosen], patches)


def _projection(
    normalise: Normaliser,
    model: Model,
    columns: np.ndarray,
    sample: PatchValues,
    divisors: np.ndarray,
) -> Any:
    # Genes that were not chosen weigh nothing, which costs less than cutting them out.
    weights = np.zeros((sample.values.shape[1], model.loadings.shape[1]), sample.values.dtype)
    weights[columns] = model.loadings / model.spreads[:, None]
    origin, effect = np.asarray(sample.values.mean(axis=0)).ravel() @ weights, None
    if normalise.depth:
        totals = divisors[np.concatenate([patch.rows for patch in sample.patches])]
        shares = normalise.shares(sample.values[:, columns], totals)
        effect = DepthEffect.expect(shares, weights[columns], divisors, normalise.depth)
        origin = origin - effect(totals).mean(axis=0)
    return partial(_project, normalise, weights, origin, effect)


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
