"""Tiles: whole sections, or the parts of a very large one. Each is one task for a worker.

The same tiles and the same functions serve memory and Dask, so both give the same answer. The
client knows each tile's rows; positions, neighbours and values are where the work is.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import attrgetter, getitem
from typing import Any, Self

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block, Rows, all_rows, stack, take_rows
from mmc._runtime.partition import Partition
from mmc._runtime.shards import Shard, Shards
from mmc._tissue.space import Section, evenly_spaced

# A tile of this many spots fits on a small worker, and its margin is a small share of it.
MOST_SPOTS = 2**20
_SPOTS_FOR_A_CUT = 2**15
_N_ROWS_COMPARED = 8


@dataclass(frozen=True)
class Tiles(Partition):
    """Each tile's section, its (2, axes) box, and its `place`: a `Section` that counts from 0.

    A section's tiles follow each other. Without positions, the places are None.
    """

    section_of: np.ndarray
    boxes: list[np.ndarray]
    places: Shards

    @classmethod
    def cut(
        cls, sections: list[Section], n_rows: int, n_jobs: int | None, *, is_remote: bool = False
    ) -> Self:
        """Cut the sections, or else `n_rows` rows that have no positions."""
        if not sections:
            rows = np.array_split(np.arange(n_rows, dtype=np.int32), -(-n_rows // MOST_SPOTS))
            parts: list[Any] = [(0, own, None, Shard.of(None)) for own in rows]
        else:
            parts = [
                (number, section.rows[spots], box, Shard(partial(section.positions_of, spots)))
                for number, section in enumerate(sections)
                for spots, box in _cut_into_tiles(section)
            ]
        numbers, rows, boxes, items = map(list, zip(*parts, strict=True))
        positions = Partition(rows, n_jobs).shards(items)
        places = (positions.on_workers() if is_remote else positions).map(_place).persist()
        return cls(rows, n_jobs, np.array(numbers), boxes, places)

    @property
    def has_positions(self) -> bool:
        return self.boxes[0] is not None

    @property
    def n_sections(self) -> int:
        return int(self.section_of[-1]) + 1

    @property
    def is_cut(self) -> bool:
        """Tell whether any section lies in several tiles."""
        return self.has_positions and len(self) > self.n_sections

    @cached_property
    def section_sizes(self) -> np.ndarray:
        return np.bincount(self.section_of, self.sizes).astype(np.intp)

    def rows_by_section(self) -> Iterator[np.ndarray]:
        for number in range(self.n_sections):
            yield np.concatenate([self.rows[i] for i in np.flatnonzero(self.section_of == number)])

    def section_means(self, of_tiles: Any) -> np.ndarray:
        """Return each section's mean of a value that its tiles have, by their sizes."""
        shares = self.sizes / self.section_sizes[self.section_of]
        is_own = self.section_of == np.arange(self.n_sections)[:, None]
        return (is_own * shares) @ np.asarray(of_tiles)

    def in_order(self, sections: np.ndarray) -> Self:
        """Return the same tiles, with the sections in this order."""
        numbers = np.argsort(sections)[self.section_of]
        return self._select(np.argsort(numbers, kind="stable"), numbers)

    def subset(self, rows: np.ndarray) -> Self:
        """Keep the spots among the sorted `rows`, and number them by their place there."""
        is_kept = [np.isin(own, rows) for own in self.rows]
        used = np.flatnonzero([kept.any() for kept in is_kept])
        some = self._select(used, self.section_of)
        places = some.places.map(_kept_spots, (is_kept[i] for i in used)).persist()
        own = [np.searchsorted(rows, self.rows[i][is_kept[i]]) for i in used]
        return replace(some, rows=own, places=places)

    def followed_by(self, other: Self) -> Self:
        """Return the tiles of two objects, as if the rows of one came after those of the other."""
        return replace(
            self,
            rows=self.rows + [own + self.n_rows for own in other.rows],
            section_of=np.append(self.section_of, other.section_of + self.n_sections),
            boxes=self.boxes + other.boxes,
            places=self.places.followed_by(other.places),
        )

    def shifted(self, values: Shards, shifts: np.ndarray) -> Shards:
        """Add each section's row of `shifts` to the values of its tiles."""
        return values.map(_added, shifts[self.section_of])

    def _select(self, tiles: np.ndarray, section_of: np.ndarray) -> Self:
        return replace(
            self,
            rows=[self.rows[i] for i in tiles],
            section_of=np.unique(section_of[tiles], return_inverse=True)[1],
            boxes=[self.boxes[i] for i in tiles],
            places=self.places.select(tiles),
        )


def _cut_into_tiles(section: Section) -> list[tuple[Any, np.ndarray]]:
    """Return the spots and the box of each tile. The cuts are medians of a sample."""
    n_axes = section.positions_of(np.arange(1)).shape[1]
    box = np.array([[-np.inf] * n_axes, [np.inf] * n_axes])
    if len(section) <= MOST_SPOTS:
        return [(slice(None), box)]
    parts = [(np.arange(len(section), dtype=section.rows.dtype), box)]
    for _ in range(int(np.ceil(np.log2(len(section) / MOST_SPOTS)))):
        parts = [half for spots, box in parts for half in _cut_in_two(section, spots, box)]
    return parts


def _cut_in_two(
    section: Section, spots: np.ndarray, box: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    some = section.positions_of(spots[evenly_spaced(len(spots), _SPOTS_FOR_A_CUT)])
    axis = np.ptp(np.quantile(some, [0.01, 0.99], axis=0), axis=0).argmax()
    cut = np.median(some[:, axis])
    blocks = np.array_split(spots, 1 + len(spots) // _SPOTS_FOR_A_CUT)
    is_low = np.concatenate([section.positions_of(block)[:, axis] < cut for block in blocks])
    if not 0.1 < is_low.mean() < 0.9:  # most spots share one position
        return [(spots, box)]
    low, high = box.copy(), box.copy()
    low[1, axis] = high[0, axis] = cut
    return [(spots[is_low], low), (spots[~is_low], high)]


def _place(positions: np.ndarray | None) -> Section | None:
    return None if positions is None else Section.at(positions)


def _kept_spots(place: Section | None, is_kept: np.ndarray) -> Section | None:
    return place and Section.at(place.positions[is_kept])


def _added(values: np.ndarray, shift: np.ndarray) -> np.ndarray:
    return (values + shift).astype(values.dtype, copy=False)


def canonical_section_order(tiles: Tiles, X: Rows) -> np.ndarray:
    """Sort sections by size and then by a few values, so that the files' order cannot matter."""
    sizes = tiles.section_sizes
    if len(set(sizes)) == len(sizes):
        return np.argsort(sizes)
    firsts = (tiles.rows[i] for i in np.searchsorted(tiles.section_of, range(len(sizes))))
    rows = [own[evenly_spaced(len(own), _N_ROWS_COMPARED)] for own in firsts]
    values = sparse.csr_array(take_rows(X, np.concatenate(rows)), dtype=float)
    owners = np.repeat(np.arange(len(rows)), [len(own) for own in rows])
    return np.lexsort((np.bincount(owners, (values**2).sum(axis=1)), sizes))


class Margins:
    """The spots of its section that lie within some width of each tile, so a cut leaves no seam.

    A margin has one strip from each tile that it overlaps. Its spots follow the tile's own.
    """

    def __init__(self, tiles: Tiles, widths: np.ndarray) -> None:
        self.places = tiles.places
        self._source_tiles: list[int] = []
        self._strips_of_tile: list[range] = []
        if not tiles.is_cut:
            return
        boxes = np.array(tiles.boxes)
        wanted: list[np.ndarray] = []
        for tile, section in enumerate(tiles.section_of):
            box = boxes[tile] + np.array([[-1], [1]]) * widths[section]
            overlaps = ((boxes[:, 0] < box[1]) & (boxes[:, 1] > box[0])).all(axis=1)
            overlaps[tile] = False
            others = np.flatnonzero(overlaps & (tiles.section_of == section)).tolist()
            self._strips_of_tile.append(range(len(wanted), len(wanted) + len(others)))
            self._source_tiles += others
            wanted += [box] * len(others)
        self._spots = tiles.places.select(self._source_tiles).map(_spots_within, wanted).persist()
        self.places = self.added_to(tiles.places.map(attrgetter("positions"))).map(Section.at)

    @classmethod
    def of_rings(cls, tiles: Tiles, n_rings: int) -> Self:
        """Return margins that are as wide as this many rings of neighbours."""
        if not tiles.is_cut:
            return cls(tiles, np.zeros(0))
        spacings = tiles.places.map(attrgetter("spacing")).gather()
        return cls(tiles, n_rings * tiles.section_means(spacings))

    def added_to(self, values: Shards) -> Shards:
        """Put the values of the margin below those of each tile."""
        if not self._source_tiles:
            return values
        values = values.map(all_rows).persist()
        strips = values.select(self._source_tiles).map(getitem, self._spots).persist()
        return values.map(_with_strips, strips.grouped(self._strips_of_tile))


def _spots_within(place: Section, box: np.ndarray) -> np.ndarray:
    return np.flatnonzero(((place.positions >= box[0]) & (place.positions < box[1])).all(axis=1))


def _with_strips(values: Block, strips: list[Block]) -> Block:
    return np.concatenate([values, *strips]) if values.ndim == 1 else stack([values, *strips])
