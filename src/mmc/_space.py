"""Where spots lie: sections, neighbours and lengths. No neighbour crosses a section."""

import re
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.spatial import KDTree

from mmc import _fields

_PROBES = 2000
_SECTION_COLUMN = re.compile("sample|section|librar|batch|slide|slice|donor|ident|fov", re.I)


class Section:
    """The spots of one section: their row numbers and their positions."""

    def __init__(self, rows: np.ndarray, positions: np.ndarray) -> None:
        self.rows = rows
        self.positions = positions - positions.mean(axis=0)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.positions + self._tie_breaks())

    def nearest(self, spots: np.ndarray, count: int) -> np.ndarray:
        """Return the `count` spots nearest to each of `spots`, itself first.

        Numbers count within the section. A section with too few spots gives all that it has.
        """
        count = min(count, len(self))
        return self.tree.query(self.tree.data[spots], count)[1].reshape(len(spots), count)

    def spread(self, count: int) -> np.ndarray:
        """Return up to `count` spots that cover the section evenly."""
        count = min(count, len(self))
        return self.tree.indices[((np.arange(count) + 0.5) * len(self) / count).astype(np.intp)]

    def radius(self, count: int) -> float:
        """Return the median distance from a spot to its `count`-th neighbour; never 0."""
        probes = np.arange(0, len(self), -(-len(self) // _PROBES))
        farthest = self.nearest(probes, count + 1)[:, -1]
        distances = np.linalg.norm(self.positions[farthest] - self.positions[probes], axis=1)
        if np.median(distances) > 0:
            return float(np.median(distances))
        distinct = np.unique(self.positions, axis=0)
        return Section(np.arange(len(distinct)), distinct).radius(1) if len(distinct) > 1 else 1.0

    def _tie_breaks(self) -> np.ndarray:
        # On a lattice many neighbours are equally far, and rounding would choose among them
        # differently in each unit. A nudge that scales with the spacing chooses the same ones.
        some = np.unique(self.positions[:: -(-len(self) // _PROBES)], axis=0)
        spacing = np.median(KDTree(some).query(some, [2])[0]) if len(some) > 1 else 1.0
        return np.random.default_rng(0).normal(0, 1e-5 * spacing, self.positions.shape)


def read_sections(adata: AnnData, spatial_key: str, library_key: str | None) -> list[Section]:
    """Return the sections of `adata`, in the order of `_fields.sections`."""
    positions = _fields.coordinates(adata, spatial_key)
    if not np.ptp(positions, axis=0).any():
        raise ValueError(
            f"All spots have the same position in obsm[{spatial_key!r}]. Store their real "
            "positions, or name the right ones with `spatial_key`."
        )
    return _split_sections(positions, _fields.sections(adata, library_key).codes)


def sections_for(adata: AnnData, params: Mapping[str, Any]) -> list[Section]:
    """Do `read_sections` for the parameters of `mmc.tl.cluster`, if positions are to be used."""
    spatial_key, library_key = params["spatial_key"], params.get("library_key")
    if not params["smooth"] or (spatial_key == "spatial" and spatial_key not in adata.obsm):
        _fields.sections(adata, library_key)  # a wrong key is still an error
        return []
    return read_sections(adata, spatial_key, library_key)


def subset_sections(sections: list[Section], rows: np.ndarray) -> list[Section]:
    """Keep the spots among the sorted `rows`, and number them by their place there."""
    kept = [(section, np.isin(section.rows, rows)) for section in sections]
    return [
        Section(np.searchsorted(rows, section.rows[mask]), section.positions[mask])
        for section, mask in kept
        if mask.any()
    ]


def _split_sections(positions: np.ndarray, section_of: np.ndarray) -> list[Section]:
    """Return one `Section` for each number in `section_of`."""
    order = np.argsort(section_of, kind="stable")
    stops = np.flatnonzero(np.diff(section_of[order])) + 1
    return [Section(rows, positions[rows]) for rows in np.split(order, stops)]


def warn_if_stacked(adata: AnnData, whole: Section, stacklevel: int = 3) -> None:
    """Warn if what is taken as one section looks like several overlaid."""
    if len(whole) < 50:
        return
    probes = whole.spread(_PROBES)
    near = whole.nearest(probes, 4)
    suspects = [
        name
        for name in adata.obs.columns
        if _SECTION_COLUMN.search(str(name))
        and _interleaved(_fields.column(adata, name).codes[near])
    ]
    distances = np.linalg.norm(whole.positions[near[:, 1:]] - whole.positions[probes, None], axis=2)
    if suspects or _doubled(distances) or _interleaved(_origins(adata.obs_names, near)):
        remedy = f"library_key={suspects[0]!r}" if suspects else "their obs column as `library_key`"
        warnings.warn(
            "Several sections seem to overlap in these coordinates, so spots of different "
            f"sections count as neighbours. If they are separate sections, pass {remedy}.",
            UserWarning,
            stacklevel=stacklevel,
        )


def _interleaved(groups: np.ndarray) -> bool:
    """Tell whether a few large groups are mixed; each row is a spot and then its neighbours."""
    are_large = len(np.unique(groups)) * 50 <= len(groups)
    return are_large and bool(np.mean(groups[:, 1:] != groups[:, :1]) > 0.2)


def _origins(names: pd.Index, spots: np.ndarray) -> np.ndarray:
    """Guess which object each spot came from: concatenation repeats names, or adds a suffix."""
    if not names.is_unique:
        return pd.Series(0, names).groupby(level=0, sort=False).cumcount().to_numpy()[spots]
    parts = [str(name).rpartition("-") for name in names[spots.ravel()]]
    return np.reshape([suffix if stem else "" for stem, _, suffix in parts], spots.shape)


def _doubled(distances: np.ndarray) -> bool:
    """Tell whether many positions repeat, or one lattice lies shifted over another."""
    low, middle, high = np.quantile(distances[:, 0], [0.25, 0.5, 0.75])
    # On one lattice the three nearest spots are equally far; among cells no distance is usual.
    return low == 0 or (high - low < 0.1 * middle and middle < 0.65 * np.median(distances[:, 2]))
