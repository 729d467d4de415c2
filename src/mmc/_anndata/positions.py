"""Positions, and the sections that they lie in."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from mmc._anndata.columns import column
from mmc._anndata.containers import look_up, name_rows
from mmc._anndata.matrices import as_matrix, require_finite
from mmc._tissue.overlap import doubled, interleaved
from mmc._tissue.space import N_PROBES, Section, split_sections

_SECTION_COLUMN = re.compile("sample|section|librar|batch|slide|slice|donor|ident|fov", re.I)


@dataclass(frozen=True)
class Placement:
    """Where an object keeps its positions and sections, and whether they are to be used."""

    spatial_key: str
    library_key: str | None
    smooth: bool = True


def coordinates(adata: AnnData, key: str) -> NDArray[np.float64]:
    """Return `obsm[key]` as finite float64 positions in two or three dimensions."""
    remedy = "Store the positions there, or name their key with `spatial_key`."
    if "spatialdata_attrs" in adata.uns:
        remedy += " spatialdata.get_centroids gives the positions of an element."
    stored, name = look_up(adata.obsm, key, "obsm", remedy), f"obsm[{key!r}]"
    if isinstance(stored, pd.DataFrame):
        axes = [str(axis).lower() for axis in stored.columns]
        if sorted(axes) in (["x", "y"], ["x", "y", "z"]):
            stored = stored.iloc[:, np.argsort(axes)]
    values = as_matrix(stored, name)
    if values.shape[1] not in (2, 3):
        raise ValueError(
            f"{name} has {values.shape[1]} columns, but positions need 2 or 3. "
            "Keep only the x, y and, if there is one, z columns."
        )
    positions = np.ascontiguousarray(
        values.toarray() if sparse.issparse(values) else values, dtype=np.float64
    )
    require_finite(adata, positions, name)
    if positions.shape[1] == 3 and (positions[:, 2] == positions[:1, 2]).all():
        # A flat section stored with a constant z has an area, not a volume.
        return np.ascontiguousarray(positions[:, :2])
    return positions


def section_names(adata: AnnData, library_key: str | None) -> pd.Categorical:
    """Return the section of each row, with no unused category; one section without a key."""
    if library_key is None:
        return pd.Categorical.from_codes(np.zeros(adata.n_obs, dtype=np.int8), ["all"])
    names = column(adata, library_key)
    if names.isna().any():
        raise ValueError(
            f"obs[{library_key!r}] names no section in {name_rows(adata, names.isna())}. "
            "Fill them in or remove them."
        )
    return names.remove_unused_categories()


def read_sections(adata: AnnData, spatial_key: str, library_key: str | None) -> list[Section]:
    """Return the sections of `adata`, in the order of `section_names`."""
    positions = coordinates(adata, spatial_key)
    if (positions == positions[0]).all():
        raise ValueError(
            f"All spots have the same position in obsm[{spatial_key!r}]. Store their real "
            "positions, or name the right ones with `spatial_key`."
        )
    return split_sections(positions, section_names(adata, library_key).codes)


def sections_for(adata: AnnData, placement: Placement) -> list[Section]:
    """Do `read_sections` if positions are to be used."""
    spatial_key, library_key = placement.spatial_key, placement.library_key
    if not placement.smooth or (spatial_key == "spatial" and spatial_key not in adata.obsm):
        section_names(adata, library_key)  # a wrong key is still an error
        return []
    return read_sections(adata, spatial_key, library_key)


def warn_if_stacked(adata: AnnData, whole: Section, stacklevel: int = 3) -> None:
    """Warn if what is taken as one section looks like several overlaid."""
    if len(whole) < 50:
        return
    probes = whole.spread(N_PROBES)
    near = whole.nearest(probes, 4)
    suspects = [
        name
        for name in adata.obs.columns
        if _SECTION_COLUMN.search(str(name)) and interleaved(column(adata, name).codes[near])
    ]
    distances = whole.distances(near)[:, 1:]
    if suspects or doubled(distances) or interleaved(_origins(adata.obs_names, near)):
        remedy = f"library_key={suspects[0]!r}" if suspects else "their obs column as `library_key`"
        warnings.warn(
            "Several sections seem to overlap in these coordinates, so spots of different "
            f"sections count as neighbours. If they are separate sections, pass {remedy}.",
            UserWarning,
            stacklevel=stacklevel,
        )


def warn_of_no_structure(spatial_key: str, stacklevel: int) -> None:
    """Say that neighbouring spots are no more alike than any others."""
    warnings.warn(
        "There is no spatial structure: neighbouring spots are no more alike than distant ones, "
        f"so any domains are not regions of tissue. Check that the rows of obsm[{spatial_key!r}] "
        "are in the order of the spots, and that it holds their real positions.",
        UserWarning,
        stacklevel=stacklevel,
    )


def _origins(names: pd.Index, spots: np.ndarray) -> np.ndarray:
    """Guess which object each spot came from: concatenation repeats names, or adds a suffix."""
    if not names.is_unique:
        return pd.Series(0, names).groupby(level=0, sort=False).cumcount().to_numpy()[spots]
    parts = [str(name).rpartition("-") for name in names[spots.ravel()]]
    return np.reshape([suffix if stem else "" for stem, _, suffix in parts], spots.shape)
