"""What a tile borrows from those around it, so that a cut leaves no seam."""

from operator import attrgetter
from typing import Self

import numpy as np

from mmc._runtime.blocks import Block, all_rows, stack
from mmc._runtime.shards import Shards
from mmc._tissue.space import Section
from mmc._tissue.tiles import Tiles


class Margins:
    """The spots of its section that lie within some width of each tile. They follow its own."""

    def __init__(self, tiles: Tiles, widths: np.ndarray) -> None:
        self.places = tiles.places
        self._lenders: list[int] = []
        self._loans_of: list[range] = []
        if not tiles.is_cut:
            return
        boxes = np.array(tiles.boxes)
        wanted: list[np.ndarray] = []
        for tile, section in enumerate(tiles.section_of):
            box = boxes[tile] + np.array([[-1], [1]]) * widths[section]
            meets = ((boxes[:, 0] < box[1]) & (boxes[:, 1] > box[0])).all(axis=1)
            others = np.setdiff1d(
                np.flatnonzero(meets & (tiles.section_of == section)), tile
            ).tolist()
            self._loans_of.append(range(len(wanted), len(wanted) + len(others)))
            self._lenders += others
            wanted += [box] * len(others)
        self._spots = tiles.places.select(self._lenders).map(_spots_within, wanted).keep()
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
        if not self._lenders:
            return values
        values = values.map(all_rows).keep()
        loans = values.select(self._lenders).map(_lent, self._spots).keep()
        return values.map(_with_loans, loans.grouped(self._loans_of))


def _spots_within(place: Section, box: np.ndarray) -> np.ndarray:
    return np.flatnonzero(((place.positions >= box[0]) & (place.positions < box[1])).all(axis=1))


def _lent(values: Block, spots: np.ndarray) -> Block:
    return values[spots]


def _with_loans(values: Block, loans: list[Block]) -> Block:
    return np.concatenate([values, *loans]) if values.ndim == 1 else stack([values, *loans])
