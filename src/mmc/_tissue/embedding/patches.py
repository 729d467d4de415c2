"""The bounded set of spots on which genes are chosen and the model is fitted."""

from typing import NamedTuple

import numpy as np

from mmc._runtime.parallel import parallel_map
from mmc._tissue.embedding.field import grid_bumps, spectrum
from mmc._tissue.space import Section

MAX_SPOTS = 2**15
MAX_WHOLE_SPOTS = 8192
MAX_WHOLE_NODES = 2000
PATCH_SPOTS = 512
_MORAN_NEIGHBOURS = 6


class Patch(NamedTuple):
    """Neighbouring spots, and the spectrum of their spatial covariance."""

    rows: np.ndarray
    neighbours: np.ndarray  # numbered within the patch
    eigenvalues: np.ndarray
    eigenvectors: np.ndarray


def choose_patches(
    sections: list[Section], lengths: list[float], n_jobs: int | None
) -> list[Patch]:
    """Take sections whole while that is cheap, and otherwise patches spread evenly over them."""
    share = min(1.0, MAX_SPOTS / sum(map(len, sections)))
    plans = []
    for section, length in zip(sections, lengths, strict=True):
        if _fits_whole(section, length, share):
            groups = np.arange(len(section))[None]
        else:
            count = max(1, round(share * len(section) / PATCH_SPOTS))
            groups = section.nearest(section.spread(count), PATCH_SPOTS)
        plans += [(section, length, spots) for spots in groups]
    return parallel_map(lambda plan: _patch(*plan), plans, n_jobs, description="Preparing patches")


def _fits_whole(section: Section, length: float, share: float) -> bool:
    if share < 1 or len(section) > MAX_WHOLE_SPOTS:
        return False
    return min(grid_bumps(section.positions, length).shape) <= MAX_WHOLE_NODES


def _patch(section: Section, length: float, spots: np.ndarray) -> Patch:
    is_whole = len(spots) == len(section)
    part = Section(section.rows[spots], section.positions[spots])
    neighbours = part.nearest(np.arange(len(part)), _MORAN_NEIGHBOURS + 1)[:, 1:]
    # A patch keeps its mean: how patches differ from each other is spatial signal.
    bumps = grid_bumps(part.positions, length)
    return Patch(part.rows, neighbours, *spectrum(bumps, centre=is_whole))
