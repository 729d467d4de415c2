"""The tiles in which an embedding's spots lie, and the size of a spot's neighbourhood."""

from typing import NamedTuple

import numpy as np

from mmc._runtime.blocks import Rows
from mmc._tissue.normalise import summarise_matrix
from mmc._tissue.pools import POOLS_PER_NEIGHBOURHOOD, Pooling
from mmc._tissue.scale import Scale, find_scale
from mmc._tissue.space import Section
from mmc._tissue.tiles import Tiles, canonical_section_order


class Smoothing(NamedTuple):
    """What `spatial_pca` recorded: its scale, and its usual smoothing length."""

    scale: Scale
    length: float


class Layout(NamedTuple):
    """The tiles, their scale, and the number of spots over which the embedding is smooth."""

    tiles: Tiles
    scale: Scale
    smooth_over: float = 0.0

    def pooled(self, count: float) -> "tuple[Pooling, Layout]":
        """Return the pools that suit a neighbourhood of `count` spots, and their layout."""
        pooling = Pooling.of(self.tiles, [count] * self.tiles.n_sections)
        coarse = Layout(pooling.coarse, Scale(POOLS_PER_NEIGHBOURHOOD))
        return pooling, self if pooling.are_spots else coarse


def make_layout(X: Rows, tiles: Tiles, known: Smoothing | None) -> Layout:
    """Take the scale at which the embedding was made, or else find one in the embedding itself."""
    if not tiles.has_positions:
        return Layout(tiles, Scale(0.0))
    tiles = tiles.in_order(canonical_section_order(tiles, X))
    if known is None:
        summary = summarise_matrix(X, tiles.n_jobs, is_embedding=True)
        is_finite = np.isfinite(summary.spot_totals).all()  # if not, drawing the sample says so
        return Layout(tiles, find_scale(X, summary, tiles) if is_finite else Scale(0))
    count = known.scale.neighbourhood
    if count > POOLS_PER_NEIGHBOURHOOD:
        # Spots that were thinned out since then have fewer neighbours within that length.
        largest = tiles.places.select([int(tiles.sizes.argmax())])
        (now,) = largest.map(Section.count_within, [known.length]).gather()
        count = now if now < count / 2 else count
    return Layout(tiles, known.scale, count)
