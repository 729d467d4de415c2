"""Positions, and the sections that they lie in."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from mmc._anndata.columns import as_categorical, column
from mmc._anndata.containers import look_up, name_rows
from mmc._anndata.matrices import as_matrix, refuse_not_finite
from mmc._anndata.other_positions import other_positions
from mmc._anndata.slides import LIBRARY_ID, SECTION, slide_key, slides_of
from mmc._runtime.checks import is_not_finite
from mmc._runtime.groups import group_sizes
from mmc._tissue.space import Section, split_sections


@dataclass(frozen=True)
class Placement:
    """Where an object keeps its positions and sections, and whether they are to be used."""

    spatial_key: str
    library_key: str | None
    smooth: bool = True


def coordinates(adata: AnnData, key: str) -> NDArray[np.float64]:
    """Return `obsm[key]` as finite float64 positions in two or three dimensions."""
    remedy = "" if key in adata.obsm else positions_remedy(adata, key)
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
    refuse_not_finite(adata, is_not_finite(positions), name)
    if positions.shape[1] == 3 and (positions[:, 2] == positions[:1, 2]).all():
        # A flat section stored with a constant z has an area, not a volume.
        return np.ascontiguousarray(positions[:, :2])
    return positions


def positions_remedy(adata: AnnData, key: str) -> str:
    """Say how to supply the positions that `obsm[key]` lacks."""
    remedy = "Store the positions there, or name their key with `spatial_key`."
    if advice := other_positions(adata, key):
        return f"{remedy} For those that it has, {advice}."
    if "spatialdata_attrs" in adata.uns:
        remedy += " spatialdata.get_centroids gives the positions of an element."
    return remedy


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
    is_used = group_sizes(names.codes, len(names.categories)) > 0
    return names if is_used.all() else names.remove_unused_categories()  # which sorts all rows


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


def region_key(adata: AnnData) -> str | None:
    """Return the column that the object itself declares as its sections, if it has several.

    That is the `region_key` of a SpatialData table, or one of two that may name its slides.
    """
    attributes = adata.uns.get("spatialdata_attrs")
    declared = attributes.get("region_key") if isinstance(attributes, Mapping) else None
    for key in (declared, LIBRARY_ID, SECTION):
        if key is not None and key in adata.obs.columns:
            names = set(
                map(slide_key, as_categorical(adata, key).remove_unused_categories().categories)
            )
            if len(names) > 1 and (key == declared or names <= slides_of(adata).keys()):
                return key
    return None
