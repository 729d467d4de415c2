"""How spots and the image beneath them are drawn."""

import warnings
from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.image import AxesImage
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

# With more spots than this, each is about a pixel wide, and discs would be slow and faint.
_MAX_DISCS = 50_000


def draw_spots(ax: Axes, xy: NDArray, colors: NDArray, spacing: float) -> None:
    """Draw an RGBA colour at each position. In a vector file, the spots are one bitmap."""
    if len(xy) > _MAX_DISCS:
        # Three quarters of the pitch reach the corners of a square bin.
        ax.add_image(_SpotPicture(ax, xy, colors, 0.75 * spacing))
        return
    diameter = 0.9 * spacing
    discs = EllipseCollection(
        diameter, diameter, 0, units="xy", offsets=xy, offset_transform=ax.transData
    )
    discs.set(facecolor=colors, linewidth=0, rasterized=True)
    ax.add_collection(discs, autolim=False)


def nearest_spots(pixels: NDArray, shape: tuple[int, int], reach: float) -> NDArray:
    """Return each pixel's nearest spot within `reach`, or -1. Spots lie at (column, row)."""
    column, row = np.floor(pixels).astype(np.intp).T
    is_inside = (row >= 0) & (row < shape[0]) & (column >= 0) & (column < shape[1])
    # Shuffled, or data sorted by label would show its last label wherever two share a pixel.
    spots = np.random.default_rng(0).permutation(np.flatnonzero(is_inside))
    picture = np.full(shape, -1, np.int32)
    picture[row[spots], column[spots]] = spots
    if reach < 0.5 or not len(spots):
        return picture
    distances, nearest = distance_transform_edt(picture < 0, return_indices=True)
    # A spot moves by up to half a pixel's diagonal when it is put in one.
    return np.where(distances <= reach + 0.71, picture[tuple(nearest)], -1)


class _SpotPicture(AxesImage):
    """Spots that are painted when the figure is, at the resolution and limits of that moment."""

    def __init__(self, ax: Axes, xy: NDArray, colors: NDArray, reach: float) -> None:
        super().__init__(ax, interpolation="nearest", origin="upper")
        self._ax, self._xy, self._reach = ax, xy, reach
        self._colors = np.rint(255 * np.vstack([colors, np.zeros(4)])).astype(np.uint8)
        self._painted: object = None
        self.set(data=np.zeros((1, 1, 4)), extent=(0, 1, 0, 1), in_layout=False, zorder=1)

    def get_extent(self) -> tuple[float, float, float, float]:
        return (*self._ax.get_xlim(), *self._ax.get_ylim())

    def make_image(self, renderer: Any, magnification: float = 1.0, unsampled: bool = False) -> Any:
        size = np.ceil(np.multiply(self._ax.bbox.size, magnification))
        width, height = size.clip(1).astype(int).tolist()
        left, right, bottom, top = extent = self.get_extent()
        if self._painted != (width, height, extent):
            scales = np.array([width / (right - left), height / (bottom - top)])
            pixels, reach = (self._xy - [left, top]) * scales, self._reach * abs(scales[0])
            self.set_data(self._colors[nearest_spots(pixels, (height, width), reach)])
            self._painted = width, height, extent
        return super().make_image(renderer, magnification, unsampled)


def draw_image(ax: Axes, image: NDArray) -> None:
    """Let squidpy lay out the image, so that its own plots line up on the same axes."""
    try:
        # Notices about squidpy's own imports are nothing that our user can act on.
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            import squidpy as sq
    except Exception:  # an upgrade of scanpy or Dask can break its import in any way
        ax.imshow(image)
        return
    unscaled = {"tissue_hires_scalef": 1.0, "spot_diameter_fullres": 1.0}
    slide = {"images": {"hires": image}, "scalefactors": unscaled}
    # squidpy needs a spot, but makes a patch for each one, which is too slow for Visium HD.
    blank = AnnData(
        np.zeros((1, 1)), obsm={"spatial": np.zeros((1, 2))}, uns={"spatial": {"slide": slide}}
    )
    earlier = set(ax.collections)
    sq.pl.spatial_scatter(blank, ax=ax, fig=ax.figure)
    for spot in set(ax.collections) - earlier:
        spot.remove()
