"""Transformations between the coordinate systems of a SpatialData and its table's positions."""

import re
from copy import deepcopy
from typing import Any

import numpy as np
from anndata import AnnData

from mmc._anndata.containers import read_uns
from mmc._anndata.tissue import LabelledTissue
from mmc._runtime.checks import listing


def affine_to_table(
    sdata: Any, shapes: Any, adata: AnnData, section: str, xy: np.ndarray
) -> np.ndarray:
    """Return the affine map from a shapes element to the positions of a section."""
    own, theirs = transformations(shapes), table_transformations(sdata, adata, section, xy)
    if not (shared := [name for name in own if name in theirs]):
        raise ValueError(
            f"The shapes lie in {listing(own)} and the table in {listing(theirs)}. Give them a "
            "coordinate system in common, or name the right section with `library_id`."
        )
    return np.linalg.solve(_matrix(theirs[shared[0]]), _matrix(own[shared[0]]))


def table_transformations(
    sdata: Any, adata: AnnData, section: str, xy: np.ndarray
) -> dict[str, Any]:
    """Return the way from a section's positions to each coordinate system.

    Readers store the annotated element's own coordinates, but `get_centroids` gives those of a
    coordinate system. The element's extent tells which these are.
    """
    from spatialdata import get_extent
    from spatialdata.transformations import Identity

    regions = np.atleast_1d(read_uns(adata, "spatialdata_attrs", {}).get("region", [])).tolist()
    region = section if section in regions or len(regions) != 1 else regions[0]
    if region not in regions or region not in sdata:
        return {"global": Identity()}
    ways = transformations(sdata[region])

    def misfit(points: np.ndarray, system: str) -> float:
        extent = get_extent(sdata[region], system)
        box = np.column_stack([points.min(axis=0), points.max(axis=0)])
        return float(np.abs(box - [extent["x"], extent["y"]]).sum())

    for system, way in ways.items():
        if misfit(xy, system) < 0.5 * misfit(apply_affine(xy, _matrix(way)), system):
            return {system: Identity()}
    return ways


def transformations(element: Any) -> dict[str, Any]:
    from spatialdata.transformations import get_transformation

    return dict(get_transformation(element, get_all=True))


def _matrix(transformation: Any) -> np.ndarray:
    return transformation.to_affine_matrix(("x", "y"), ("x", "y"))


def apply_affine(xy: np.ndarray, affine: np.ndarray) -> np.ndarray:
    return xy @ affine[:2, :2].T + affine[:2, 2]


def store_shapes(sdata: Any, tissue: LabelledTissue, regions: Any, key: str) -> None:
    """Add each section's regions as an element, once all of them are known to be valid."""
    from spatialdata import SpatialData
    from spatialdata.models import ShapesModel

    elements = {}
    for section, own in regions.groupby("section", observed=True):
        xy = tissue.sections[str(section)].positions
        ways = deepcopy(table_transformations(sdata, tissue.adata, str(section), xy))
        ending = re.sub(r"[^-.\w]", "_", str(section))
        name = key if len(tissue.sections) == 1 else f"{key}_{ending}"
        if name in elements or (name in sdata and "n_holes" not in sdata.shapes.get(name, ())):
            raise ValueError(
                f"There is another element named {name!r}. Choose another `shapes_key`."
            )
        elements[name] = ShapesModel.parse(own.reset_index(drop=True), transformations=ways)
    SpatialData(shapes=elements)  # refuses names that it could not save
    sdata.shapes.update(elements)
