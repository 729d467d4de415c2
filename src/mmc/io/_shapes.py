"""The shapes of a SpatialData, and the way between their frame and that of a table's positions."""

from typing import Any

import numpy as np
import shapely
from anndata import AnnData

from mmc._anndata.containers import in_uns, look_up
from mmc._runtime.checks import listing
from mmc.io._mark_files import NAME_KEYS, Outlines


def shapes_as_outlines(
    frame: Any, default: str, column: str | None, to_table: np.ndarray
) -> Outlines:
    """Read a GeoDataFrame. With no column of classes, every shape is of the class `default`."""
    texts = [name for name in frame.columns if name != "geometry" and frame[name].dtype.kind == "O"]
    lowered = {str(name).lower(): name for name in frame.columns}
    key = column or next((lowered[name] for name in NAME_KEYS if name in lowered), None)
    if key is None and len(texts) > 1:
        raise ValueError(f"The shapes have the columns {listing(texts)}. Choose one with `column`.")
    if key := key or next(iter(texts), None):
        frame = frame[look_up(frame, key, "the shapes").notna()]
    shapes = frame.geometry.to_numpy()
    if "radius" in frame:  # circles are stored as points
        is_circle = shapely.get_type_id(shapes) == shapely.GeometryType.POINT
        shapes = np.where(is_circle, shapely.buffer(shapes, frame["radius"].to_numpy()), shapes)
    names = [str(name) for name in frame[key]] if key else [default] * len(frame)
    return Outlines(shapely.transform(shapes, lambda xy: _moved(xy, to_table)), names, {}, 1.0)


def to_table(sdata: Any, shapes: Any, adata: AnnData, section: str, xy: np.ndarray) -> np.ndarray:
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

    regions = np.atleast_1d(in_uns(adata, "spatialdata_attrs", {}).get("region", [])).tolist()
    region = section if section in regions or len(regions) != 1 else regions[0]
    if region not in regions or region not in sdata:
        return {"global": Identity()}
    ways = transformations(sdata[region])

    def misfit(points: np.ndarray, system: str) -> float:
        extent = get_extent(sdata[region], system)
        box = np.column_stack([points.min(axis=0), points.max(axis=0)])
        return float(np.abs(box - [extent["x"], extent["y"]]).sum())

    for system, way in ways.items():
        if misfit(xy, system) < 0.5 * misfit(_moved(xy, _matrix(way)), system):
            return {system: Identity()}
    return ways


def transformations(element: Any) -> dict[str, Any]:
    from spatialdata.transformations import get_transformation

    return dict(get_transformation(element, get_all=True))


def _matrix(transformation: Any) -> np.ndarray:
    return transformation.to_affine_matrix(("x", "y"), ("x", "y"))


def _moved(xy: np.ndarray, affine: np.ndarray) -> np.ndarray:
    return xy @ affine[:2, :2].T + affine[:2, 2]
