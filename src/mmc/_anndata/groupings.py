"""The ways in which an object groups its rows, any of which may be its samples."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from mmc._anndata.column_names import FIELD_OF_VIEW, may_name_sections
from mmc._anndata.stored import is_result

_N_LOOKED_AT = 20_000


class Grouping(NamedTuple):
    """The groups of some rows, their column if any, and whether a name says they are samples."""

    column: str | None
    codes: np.ndarray
    is_named: bool


def groupings(adata: AnnData, rows: np.ndarray) -> Iterator[Grouping]:
    """Yield each grouping of `rows` into a few groups, those named like samples first."""
    origins, most = _origins(adata.obs_names, rows.ravel()), len(rows) / 8
    for name in sorted(adata.obs.columns, key=lambda name: not may_name_sections(str(name))):
        if name == "in_tissue" or is_result(adata, name) or adata.obs[name].dtype.kind == "f":
            continue
        try:
            codes, distinct = pd.factorize(_some(adata.obs[name], rows), use_na_sentinel=False)
        except TypeError:  # lists, for example, name no groups
            continue
        if 2 <= len(distinct) <= most:
            is_named = may_name_sections(str(name)) or FIELD_OF_VIEW.search(str(name))
            is_origin = np.array_equal(codes, origins)
            yield Grouping(str(name), codes.reshape(rows.shape), bool(is_named) or is_origin)
    if 1 <= origins.max() < most:
        yield Grouping(None, origins.reshape(rows.shape), True)


def joined_parts(adata: AnnData) -> list[Grouping]:
    """Return the groupings that concatenation could have left, the finest first."""
    rows = np.unique(np.linspace(0, adata.n_obs - 1, min(adata.n_obs, _N_LOOKED_AT)).astype(int))
    origins = _origins(adata.obs_names, rows) if len(rows) else rows
    found = [
        grouping
        for grouping in (groupings(adata, rows) if len(rows) else [])
        if not FIELD_OF_VIEW.search(grouping.column or "")
        # The rows of each part stand together, unless they were sorted since.
        and ((np.diff(grouping.codes) >= 0).all() or np.array_equal(grouping.codes, origins))
    ]
    return sorted(found, key=lambda grouping: -grouping.codes.max())


def _some(values: Any, rows: np.ndarray) -> np.ndarray:
    """Take the rows first: a whole categorical column would become one object for each."""
    is_loaded = isinstance(values, pd.Series)
    return np.asarray((values.array if is_loaded else np.asarray(values))[rows.ravel()])


def _origins(names: pd.Index, rows: np.ndarray) -> np.ndarray:
    """Number the objects that rows came from: concatenation repeats names, or adds a suffix."""
    if not names.is_unique:
        return pd.factorize(pd.Series(0, names).groupby(level=0).cumcount().to_numpy()[rows])[0]
    parts = (str(name).rpartition("-") for name in names[rows].tolist())
    return pd.factorize(np.array([suffix if stem else "" for stem, _, suffix in parts]))[0]
