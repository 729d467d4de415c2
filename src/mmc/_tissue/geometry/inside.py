"""The spots that drawn shapes mark."""

import numpy as np
import shapely

from mmc._tissue.space import Section


def spots_in(shapes: np.ndarray, section: Section) -> list[np.ndarray]:
    """Return each shape's spots. A point, a line or a speck marks those that it touches."""
    xy = section.positions
    order = np.argsort(xy[:, 0])
    sorted_x, found = xy[order, 0], []

    def within(shape: shapely.Geometry) -> np.ndarray:
        left, low, right, high = shape.bounds
        near = order[np.searchsorted(sorted_x, left) : np.searchsorted(sorted_x, right, "right")]
        near = near[(xy[near, 1] >= low) & (xy[near, 1] <= high)]
        shapely.prepare(shape)
        return near[shapely.intersects_xy(shape, *xy[near].T)]

    for shape in shapely.make_valid(shapes):
        if not len(spots := within(shape)) and not shape.is_empty:
            spots = within(shape.buffer(0.6 * section.spacing))
            n_parts = shapely.get_num_geometries(shape)
            if shapely.get_dimensions(shape) != 1 and len(spots) > n_parts:
                gaps = shapely.distance(shape, shapely.points(xy[spots]))
                spots = spots[np.argsort(gaps)[:n_parts]]
        found.append(spots)
    return found
