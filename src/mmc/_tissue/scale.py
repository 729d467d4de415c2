"""The scale of a tissue: how many spots make one neighbourhood.

Spots are pooled by 1, 2, 4, ... Pools that are too small are noisy, and pools that are too large
mix domains. Between the two, pools agree best with those a little way off. The neighbourhood
reaches as far as the widest pool that still agrees nearly that well, and further in proportion to
the noise. But it stops sooner where the tissue changes clearly from pool to pool, as glands do.
Cutting every spot into bins changes none of this, so the scale belongs to the tissue and not to
the platform.
"""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np

from mmc._runtime.blocks import Block, Rows, stack, take_rows
from mmc._runtime.groups import sum_rows_in_runs
from mmc._runtime.parallel import parallel_map
from mmc._tissue.linear_algebra import leading_directions
from mmc._tissue.normalise import Kind, MatrixSummary, centred, normaliser_for
from mmc._tissue.pools import (
    depth_for,
    halving_bounds,
    halving_order,
    part_centres,
    split_by_halving,
)
from mmc._tissue.space import Section, evenly_spaced
from mmc._tissue.tiles import Tiles

# A neighbourhood of fewer spots than surround one on a square grid is the spot alone.
MIN_NEIGHBOURHOOD = 8
NEARLY_AS_WELL = 0.85
# Of tissue with no noise. With the usual fifth of noise, that is a circle of one pool's radius.
_CLEAN_POOLS = 2.5
# A smaller share of signal is measured too roughly to divide by.
_LEAST_SIGNAL = 0.25
# Smoothing trades detail for less noise. Once the change over two pools is this share of a pool's
# noise, a few more pools are all that the trade is worth.
_CLEAR_CHANGE, _MOST_NOISY_POOLS = 0.5, 16
# A third of the length. Bins within one cell differ clearly from the next cell, which is no gland.
_LEAST_SHARE_KEPT = 1 / 9

_N_COMPONENTS = 10
_MAX_GENES = 1000
# A pool with this many non-zero values has little noise left to lose, whatever lies further off.
_VALUES_PER_POOL = 2**14
_LARGEST_POOL = (32, 2048)
_MIN_POOLS = 48
_POOLS_PER_WINDOW = 128
_POOLS_PER_PIECE = 256
_COARSEST_POOLS = 512
# A large slide can afford more, and needs them to be sampled fairly.
_POOLS_PER_LEVEL = (2048, 3072)
_ADJACENT, _A_LITTLE_WAY_OFF = slice(1, 5), slice(9, 19)
_SIGNIFICANT_Z = 3.5
_N_COMPARED = 3
# Agreement below this share of the best between adjacent pools is only a faint gradient.
_FAINTEST = 0.3


class Scale(NamedTuple):
    """The spots in a neighbourhood (0 for no smoothing), and whether position matters at all."""

    neighbourhood: float
    has_structure: bool = True


class Agreement(NamedTuple):
    """Pools of one size: their correlation with near and farther pools, and its chance spread."""

    size: float
    adjacent: float
    farther: float
    chance: float

    @property
    def is_significant(self) -> bool:
        """Tell whether the 4 adjacent pools, or those and the 10 farther, agree beyond chance."""
        both = (4 * self.adjacent + 10 * self.farther) / np.sqrt(4 * 14)
        return max(self.adjacent, both) > _SIGNIFICANT_Z * self.chance


def find_scale(X: Rows, summary: MatrixSummary, tiles: Tiles) -> Scale:
    """Return the one scale that all the sections share."""
    levels = measure_agreement(X, summary, tiles)
    if not levels:  # too few spots to tell
        return Scale(0.0)
    if not any(level.is_significant for level in levels):
        return Scale(0.0, has_structure=False)
    size = _widest_good_pool(levels)
    if size == 1:  # no pooling agrees well, so the structure is as fine as the spots
        return Scale(0.0)
    # Adjacent pools share their signal and not their noise, so they agree by the signal's share.
    signal = max(level.adjacent for level in levels if level.size > size / 2**_N_COMPARED)
    count = _CLEAN_POOLS * min(size, _largest_pool(summary)) / max(signal, _LEAST_SIGNAL)
    worthwhile = _MOST_NOISY_POOLS * _widest_noisy_pool(levels)
    count = np.clip(worthwhile, _LEAST_SHARE_KEPT * count, count)
    return Scale(float(count) if count >= MIN_NEIGHBOURHOOD else 0.0)


def measure_agreement(X: Rows, summary: MatrixSummary, tiles: Tiles) -> list[Agreement]:
    """Measure pools of each size, from single spots up, on a bounded sample of windows."""
    largest = _largest_pool(summary)
    n_pools = float(np.clip(X.shape[0] / 16, *_POOLS_PER_LEVEL))
    depths = [depth_for(size, _POOLS_PER_WINDOW * largest) for size in tiles.sizes.tolist()]
    if not (wanted := _choose_windows(tiles.sizes.tolist(), depths, largest)):
        return []
    n_genes = np.clip(np.count_nonzero(summary.n_detected), 1, _MAX_GENES)
    genes = np.sort(np.argsort(-summary.n_detected, kind="stable")[:n_genes])
    windows = tiles.places.select(wanted).map(
        partial(_cut_out, genes),
        tiles.split(X).select(wanted),
        (tiles.section_of[tile] for tile in wanted),
        (depths[tile] for tile in wanted),
        wanted.values(),
    )
    task = partial(_measure_all, summary.kind, largest, n_pools, tiles.n_jobs)
    return windows.persist().grouped([range(len(wanted))]).map(task).gather()[0]


def _largest_pool(summary: MatrixSummary) -> float:
    return float(np.clip(_VALUES_PER_POOL / max(summary.values_per_spot, 1), *_LARGEST_POOL))


class _Window(NamedTuple):
    """Part of a section, in halving order."""

    section: int
    rows: np.ndarray
    positions: np.ndarray


def _choose_windows(sizes: list[int], depths: list[int], largest: float) -> dict[int, list[int]]:
    """Return some tiles, each with the numbers of some of the parts that halving it gives."""
    parts = [
        (tile, number, size)
        for tile, depth in enumerate(depths)
        for number, size in enumerate(np.diff(halving_bounds(sizes[tile], depth)).tolist())
        if size >= _A_LITTLE_WAY_OFF.stop
    ]
    share = _COARSEST_POOLS * largest / max(sum(size for _, _, size in parts), 1)
    wanted = defaultdict(list)
    for i in evenly_spaced(len(parts), int(np.ceil(share * len(parts)))):
        tile, number, _ = parts[i]
        wanted[tile].append(number)
    return wanted


def _cut_out(
    genes: np.ndarray, place: Section, X: Rows, section: int, depth: int, numbers: list[int]
) -> tuple[list[_Window], Block]:
    """Return these parts of a tile, and their values one after another."""
    parts, windows = split_by_halving(place, depth), []
    for window in (place.part(parts[number]) for number in numbers):
        order = halving_order(window, depth_for(len(window), 1))
        windows.append(_Window(section, window.rows[order], window.positions[order]))
    values = take_rows(X, np.concatenate([window.rows for window in windows]))
    return windows, values[:, genes] if len(genes) < values.shape[1] else values


def _measure_all(
    kind: Kind,
    largest: float,
    n_pools: float,
    n_jobs: int | None,
    of_tiles: list[tuple[list[_Window], Block]],
) -> list[Agreement]:
    windows = [window for own, _ in of_tiles for window in own]
    values = stack([block for _, block in of_tiles])
    levels = parallel_map(
        lambda size: _measure(values, kind, windows, size, n_pools),
        2.0 ** np.arange(np.log2(largest) + 1),
        n_jobs,
        description="Finding the scale",
    )
    return [level for level in levels if level is not None]


def _measure(
    values: Block, kind: Kind, windows: list[_Window], size: float, n_pools: float
) -> Agreement | None:
    """Pool the windows, whose rows make up `values`, and correlate the pools' components."""
    pieces = _pieces(windows, size, n_pools)
    sizes = np.array([size for _, bounds in pieces for size in np.diff(bounds)], np.intp)
    # A mix of pairs and single spots would only repeat the first level.
    if len(sizes) < _MIN_POOLS or (size > 1 and sizes.mean() < 1.5):
        return None
    firsts = np.cumsum([0, *(len(window.rows) for window in windows)])
    rows, sums, neighbours = np.arange(firsts[-1]), [], []
    section_of: list[int] = []
    for number, bounds in pieces:
        window, start, stop = windows[number], bounds[0], bounds[-1]
        pools = np.arange(len(bounds) - 1)
        piece = Section(pools, part_centres(window.positions[start:stop], bounds - start))
        neighbours.append(len(section_of) + piece.nearest(pools, _A_LITTLE_WAY_OFF.stop))
        section_of += [window.section] * len(pools)
        sums.append(sum_rows_in_runs(values, rows, firsts[number] + bounds))
    scores = _components(stack(sums), sizes, np.array(section_of), kind)
    around, variances = np.concatenate(neighbours), (scores**2).mean(axis=0)
    total = float(variances.sum()) or 1.0
    adjacent, farther = (
        np.vdot(scores, scores[around[:, ring]].mean(axis=1)) / len(scores) / total
        for ring in (_ADJACENT, _A_LITTLE_WAY_OFF)
    )
    # Most of a pool's four links go both ways, and components count by their variance.
    chance = np.linalg.norm(variances) / total / np.sqrt(2 * len(scores))
    return Agreement(float(sizes.mean()), float(adjacent), float(farther), float(chance))


def _pieces(windows: list[_Window], size: float, n_pools: float) -> list[tuple[int, np.ndarray]]:
    """Return a bounded number of pools: pieces of windows, each with the bounds of its pools."""
    pieces = []
    for number, window in enumerate(windows):
        depth = depth_for(len(window.rows), size)
        bounds = halving_bounds(len(window.rows), depth)
        step = min(2**depth, _POOLS_PER_PIECE)
        for first in range(0, 2**depth, step):
            if len(piece := np.unique(bounds[first : first + step + 1])) > _A_LITTLE_WAY_OFF.stop:
                pieces.append((number, piece))
    share = n_pools / max(sum(len(piece) - 1 for _, piece in pieces), 1)
    return [pieces[i] for i in evenly_spaced(len(pieces), int(np.ceil(share * len(pieces))))]


def _components(sums: Block, sizes: np.ndarray, section_of: np.ndarray, kind: Kind) -> np.ndarray:
    """Return principal components, which know nothing of position and so cannot flatter it."""
    totals = np.asarray(sums.sum(axis=1)).ravel()
    normalise = normaliser_for(kind, totals)
    values = centred(normalise(sums, totals if normalise.depth else sizes), section_of)
    if kind != "embedding":
        variances = np.einsum("ij,ij->j", values, values)
        # The floor keeps the noise of rare genes small.
        values /= np.sqrt(variances + 0.2 * variances.mean() + 1e-30)
    return values @ leading_directions(values.T, _N_COMPONENTS, 6).astype(np.float32)


def _widest_good_pool(levels: list[Agreement]) -> float:
    """Return the largest size that agrees nearly as well as the few sizes below it.

    Bins that are much smaller than a cell agree better still, within the cell. That peak lies
    further down, so it is not compared with.
    """
    # Pools that resemble farther ones more than adjacent ones only fall in step with a pattern.
    agreement = np.array([min(level.adjacent, level.farther) for level in levels])
    below = [agreement[max(0, i - _N_COMPARED) : i + 1].max() for i in range(len(levels))]
    faintest = _FAINTEST * max(level.adjacent for level in levels)
    needed = np.maximum(NEARLY_AS_WELL * np.array(below), faintest)
    return _largest_passing_size(levels, agreement - needed)


def _widest_noisy_pool(levels: list[Agreement]) -> float:
    """Return the largest size at which noise still hides how the tissue changes nearby."""
    adjacent, farther = np.array([(level.adjacent, level.farther) for level in levels]).T
    noise, change = 1 - adjacent, adjacent - farther
    return _largest_passing_size(levels, _CLEAR_CHANGE * noise - change)


def _largest_passing_size(levels: list[Agreement], margins: np.ndarray) -> float:
    """Return the size at which the levels' `margins` last fall below 0, or else the smallest."""
    sizes = [level.size for level in levels]
    last = np.flatnonzero(margins >= 0).max(initial=0)
    if last == len(levels) - 1 or margins[last] < 0:
        return sizes[last]
    step = margins[last] / (margins[last] - margins[last + 1])
    return sizes[last] * (sizes[last + 1] / sizes[last]) ** step
