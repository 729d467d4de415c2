"""How the spots of an embedding lie in the tissue, and at what scale they are to be taken."""

from typing import NamedTuple

import numpy as np

from mmc._runtime.blocks import Rows
from mmc._runtime.groups import map_groups
from mmc._tissue.normalise import Normaliser, survey
from mmc._tissue.order import own_order
from mmc._tissue.pools import POOLS_A_NEIGHBOURHOOD, pool_spots
from mmc._tissue.scale import Scale, find_scale
from mmc._tissue.space import Section


class Smoothing(NamedTuple):
    """What `spatial_pca` recorded: its scale, and its usual smoothing length."""

    scale: Scale
    length: float


class Layout(NamedTuple):
    """Sections (none, if positions are not used), their scale, and what may be pooled.

    `smooth_over` is the number of spots over which the embedding is smooth.
    """

    sections: list[Section]
    scale: Scale
    smooth_over: float = 0.0

    def pooled(
        self, X: Rows, count: float, n_jobs: int | None
    ) -> "tuple[np.ndarray, Layout, np.ndarray] | None":
        """Return pools' means, their layout and each row's pool, if `count` calls for pools."""
        pools = pool_spots(self.sections, [count] * len(self.sections))
        if pools.are_spots:
            return None
        means = map_groups(Normaliser(None), X, pools.of_row, pools.sizes, n_jobs=n_jobs)
        return means, Layout(pools.sections, Scale(POOLS_A_NEIGHBOURHOOD)), pools.of_row

    def subset(self, rows: np.ndarray) -> "Layout":
        """Keep the spots among the sorted `rows`, and number them by their place there."""
        kept = [(s, own) for s in self.sections if (own := np.isin(s.rows, rows)).any()]
        parts = [Section(np.searchsorted(rows, s.rows[own]), s.positions[own]) for s, own in kept]
        return self._replace(sections=parts)


def lay_out(
    X: Rows, sections: list[Section], known: Smoothing | None, n_jobs: int | None
) -> Layout:
    """Take the scale at which the embedding was made, or else find one in the embedding itself."""
    if not sections:
        return Layout([], Scale(0.0))
    sections = [sections[i] for i in own_order(sections, X)]
    if known is None:
        found = survey(X, n_jobs, is_embedding=True)
        is_finite = np.isfinite(found.spot_totals).all()  # if not, drawing the sample says so
        return Layout(sections, find_scale(X, found, sections, n_jobs) if is_finite else Scale(0))
    # Spots that were thinned out since then have fewer neighbours within that length.
    largest = max(sections, key=len)
    count = known.scale.neighbourhood
    if count > POOLS_A_NEIGHBOURHOOD and (now := largest.count_within(known.length)) < count / 2:
        count = now
    return Layout(sections, known.scale, count)
