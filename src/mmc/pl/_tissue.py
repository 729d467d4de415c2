"""Sections of tissue, and how spots are drawn on them."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from numpy.typing import NDArray

from mmc import _anndata
from mmc._tissue import space
from mmc.pl._figure import AS_TYPED

# With more spots than this, each is about a pixel wide, and discs would be slow and faint.
_MAX_DISCS = 50_000
_MAX_PIXELS = 800
_MAX_PROBES = 20_000
_N_NEIGHBOURS = 6
_PANEL_INCHES = 3.6


@dataclass
class Section:
    """The spots of one section, in the pixels of its image if it has one."""

    name: str
    rows: NDArray
    xy: NDArray
    image: NDArray | None

    @cached_property
    def neighbours(self) -> tuple[NDArray, NDArray]:
        """Distances and indices of the nearest spots to a sample of spots, themselves first."""
        spots = space.Section(self.rows, self.xy)
        nearest = spots.nearest(spots.spread(_MAX_PROBES), _N_NEIGHBOURS + 1)
        return spots.distances(nearest), nearest

    @cached_property
    def spacing(self) -> float:
        """The distance to the fourth neighbour: the pitch of a square or hexagonal grid."""
        distances = self.neighbours[0][:, :5][:, -1]
        if distances.any():
            return float(np.median(distances[distances > 0]))
        n_places = len(np.unique(self.xy, axis=0))
        return float(np.ptp(self.xy, axis=0).max() / np.sqrt(n_places)) or 1.0

    def draw(self, ax: Axes, colors: NDArray, title: str, size: float) -> None:
        """Draw this section's share of `colors`, which has an RGBA row for every spot."""
        margin = self.spacing + 0.03 * np.ptp(self.xy, axis=0).max()
        low, high = self.xy.min(axis=0) - margin, self.xy.max(axis=0) + margin
        if self.image is not None:
            _draw_image(ax, self.image)
        draw_spots = _draw_discs if len(self.xy) <= _MAX_DISCS else _draw_pixels
        draw_spots(ax, self.xy, colors[self.rows], size * self.spacing)
        # y grows downwards, as in the image that the positions refer to.
        ax.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
        ax.set_title(f"{self.name}: {title}" if self.name else title, fontsize="medium", **AS_TYPED)
        ax.set_axis_off()


def sections_of(
    adata: AnnData, key: str, spatial_key: str | None, library_key: str | None, image: bool = False
) -> list[Section]:
    """Split the tissue by the given keys, or else by those that made the result `key`."""
    spatial_key, library_key = _anndata.keys_of(adata, key, spatial_key, library_key)
    tissue = _anndata.tissue_rows(adata, key)
    spots, row_of = tissue.of(adata), np.flatnonzero(tissue.is_kept)
    xy = _anndata.coordinates(spots, spatial_key)[:, :2]
    if not len(xy):
        raise ValueError("There are no spots to plot.")
    names = _anndata.section_names(spots, library_key)
    slides = _anndata.slides_of(adata, spatial_key) if image else {}
    sections = []
    for code, category in enumerate(names.categories):
        name = "" if library_key is None else str(category)
        only_slide = (
            next(iter(slides.values())) if len(slides) == len(names.categories) == 1 else {}
        )
        picture, scale = _anndata.image_of(slides.get(name, only_slide))
        rows = np.flatnonzero(names.codes == code)
        sections.append(Section(name, row_of[rows], xy[rows] * scale, picture))
    return sections


def sections_if_placed(
    adata: AnnData, key: str, spatial_key: str | None, library_key: str | None
) -> list[Section]:
    """Like `sections_of`, for plots that also serve data with no coordinates."""
    if spatial_key is None and _anndata.keys_of(adata, key, None, None)[0] not in adata.obsm:
        return []
    return sections_of(adata, key, spatial_key, library_key)


def panel_size(sections: list[Section], legend_inches: float) -> tuple[float, float]:
    """Return a width and height that suit the shape of the tissue."""
    width, height = np.median([np.ptp(s.xy, axis=0) + s.spacing for s in sections], axis=0)
    stretch = np.sqrt(np.clip(width / height, 0.4, 2.5))
    return _PANEL_INCHES * stretch + legend_inches, _PANEL_INCHES / stretch + 0.4


def _draw_image(ax: Axes, image: NDArray) -> None:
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


def _draw_discs(ax: Axes, xy: NDArray, colors: NDArray, spacing: float) -> None:
    diameter = 0.9 * spacing
    discs = EllipseCollection(
        diameter, diameter, 0, units="xy", offsets=xy, offset_transform=ax.transData
    )
    discs.set(facecolor=colors, linewidth=0, rasterized=True)
    ax.add_collection(discs, autolim=False)


def _draw_pixels(ax: Axes, xy: NDArray, colors: NDArray, spacing: float) -> None:
    # At 1.5 spacings a pixel of a grid is never empty, and one of scattered cells seldom is.
    pixel = max(1.5 * spacing, np.ptp(xy, axis=0).max() / _MAX_PIXELS)
    corner = xy.min(axis=0)
    column, row = ((xy - corner) / pixel).astype(np.intp).T
    raster = np.zeros((row.max() + 1, column.max() + 1, 4))
    # Shuffled, or data sorted by label would show its last label wherever two mix.
    order = np.random.default_rng(0).permutation(len(xy))
    raster[row[order], column[order]] = colors[order]
    right, bottom = corner + pixel * np.array(raster.shape[1::-1])
    ax.imshow(raster, extent=(corner[0], right, bottom, corner[1]), zorder=1)
