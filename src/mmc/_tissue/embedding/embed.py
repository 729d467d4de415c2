"""The stages of `spatial_pca`, on arrays."""

from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block, Rows, map_rows, take_rows
from mmc._runtime.parallel import single_threaded_blas
from mmc._tissue.embedding.field import grid_bumps, posterior_mean
from mmc._tissue.embedding.genes import Sample, spatial_genes
from mmc._tissue.embedding.model import Model, fit_model
from mmc._tissue.embedding.normalise import Normaliser, Survey, block_rows
from mmc._tissue.embedding.patches import Patch, choose_patches
from mmc._tissue.space import Section

MIN_SPOTS = 3
# The automatic length is the radius of a circle that holds this many spots: 4 spacings in 2-D.
NEIGHBOURHOOD_SPOTS = 50
# Scaling a rarer gene to unit variance would only magnify its noise.
_MIN_DETECTIONS = 20
_MIN_DETECTED_SHARE = 0.004


class Embedding(NamedTuple):
    """The smoothed components, the columns of the input behind them, and the fitted model."""

    scores: np.ndarray
    columns: np.ndarray
    model: Model


def automatic_length(section: Section) -> float:
    """Return a smoothing length that follows the spacing of spots, not the size of the slide."""
    return section.radius(int(np.clip(len(section) // 8, 1, NEIGHBOURHOOD_SPOTS)))


def smoothing_length(section: Section, bandwidth: float | Literal["auto"]) -> float:
    """Return the length that `bandwidth` stands for in this section."""
    if bandwidth == "auto":
        return automatic_length(section)
    if len(section) >= MIN_SPOTS and bandwidth < 0.5 * section.radius(1):
        raise ValueError(
            f"bandwidth={bandwidth} is far below the distance between neighbouring spots, "
            f"{section.radius(1):.3g}. Give it in the unit of the positions, such as "
            f"bandwidth={automatic_length(section):.3g}, or use 'auto'."
        )
    return float(bandwidth)


def embed(
    X: Rows,
    found: Survey,
    section_of: np.ndarray,
    sections: list[Section],
    lengths: list[float],
    *,
    n_comps: int,
    n_top_genes: int,
    n_jobs: int | None,
) -> Embedding:
    """Fit the model on patches, project every spot, and smooth each section."""
    with single_threaded_blas():
        sample = _take_sample(X, found, section_of, choose_patches(sections, lengths, n_jobs))
        normaliser = Normaliser.from_survey(found, section_of)
        has_genes = found.kind != "embedding"
        if has_genes:
            normaliser = _choose_genes(sample, normaliser, found, n_comps, n_top_genes, n_jobs)
        model = fit_model(sample, normaliser, n_comps, n_jobs, standardise=has_genes)
        weights = (model.loadings / model.spreads[:, None]).astype(np.float32)
        scores = map_rows(
            partial(_project, normaliser, weights),
            X,
            section_of,
            found.spot_totals,
            n_jobs=n_jobs,
            block_rows=block_rows(len(weights)),
            description="Projecting",
        )
        for section, length in zip(sections, lengths, strict=True):
            bumps = grid_bumps(section.positions, length, n_jobs)
            scores[section.rows] = posterior_mean(bumps, scores[section.rows], model.tau, n_jobs)
    return Embedding(scores, normaliser.genes, model)


def _take_sample(X: Rows, found: Survey, section_of: np.ndarray, patches: list[Patch]) -> Sample:
    rows = np.concatenate([patch.rows for patch in patches])
    values: Any = take_rows(X, rows)
    values = values.tocsc() if sparse.issparse(values) else values
    return Sample(values, section_of[rows], found.spot_totals[rows], patches)


def _choose_genes(
    sample: Sample,
    normaliser: Normaliser,
    found: Survey,
    n_comps: int,
    n_top_genes: int,
    n_jobs: int | None,
) -> Normaliser:
    n_spots = len(found.spot_totals)
    needed = max(1, min(_MIN_DETECTIONS, n_spots // 10), int(_MIN_DETECTED_SHARE * n_spots))
    normaliser = normaliser.keep(np.flatnonzero(found.n_detected >= needed))
    if len(normaliser.genes):
        # With no more genes than components, nothing would be left to measure the noise by.
        normaliser = normaliser.keep(
            spatial_genes(sample, normaliser, 2 * n_comps, n_top_genes, n_jobs)
        )
    if not len(normaliser.genes):
        raise ValueError(
            f"No gene both varies and is seen in {needed} spots or more. Check that `X`, or the "
            "`layer` that you name, holds the counts."
        )
    return normaliser


def _project(normaliser: Normaliser, weights: np.ndarray, block: Block, *spots: Any) -> np.ndarray:
    return normaliser(block, *spots) @ weights
