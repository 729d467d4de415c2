"""What is drawn over the spots: outlines, names and a scale bar."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt, gaussian_filter

from mmc.pl._drawn_sections import DrawnSection
from mmc.pl._figure import PLAIN_TEXT
from mmc.pl._spots import nearest_spots

_MAX_CELLS_A_SIDE = 400
# A little inside the border, so that the lines of both of its domains show.
_OUTLINE_LEVEL = 0.6
_MAX_VECTOR_POINTS = 100_000
_LETTER_POINTS, _LINE_POINTS = 5.6, 10


class DomainAreas:
    """A section's labels as areas on a grid, with the gaps between its spots closed."""

    def __init__(self, section: DrawnSection, codes: NDArray) -> None:
        cell = max(section.spacing / 3, np.ptp(section.xy, axis=0).max() / _MAX_CELLS_A_SIDE)
        self._blur = max(0.6 * section.spacing / cell, 1.5)
        margin = 5 * self._blur * cell
        corner = section.xy.min(axis=0) - margin
        pixels = (section.xy - corner) / cell
        width, height = (pixels.max(axis=0) + margin / cell).astype(int)
        spots = nearest_spots(pixels, (height, width), 2 * self._blur)
        self._codes = np.append(codes[section.rows], -1)[spots]
        self._x = corner[0] + cell * (np.arange(width) + 0.5)
        self._y = corner[1] + cell * (np.arange(height) + 0.5)

    def draw_outlines(self, ax: Axes, colors: Mapping[int, str]) -> None:
        """Draw a line around each of these domains."""
        for code in colors:
            smooth = gaussian_filter((self._codes == code).astype(np.float32), self._blur)
            if smooth.max() > _OUTLINE_LEVEL:
                lines = ax.contour(
                    self._x, self._y, smooth, [_OUTLINE_LEVEL], colors=colors[code], linewidths=1.2
                )
                if sum(map(len, lines.get_paths())) * len(colors) > _MAX_VECTOR_POINTS:
                    lines.set_zorder(1.5)
                    ax.set_rasterization_zorder(1.6)  # contours cannot be rasterised one by one

    def draw_names(self, ax: Axes, names: Mapping[int, str]) -> None:
        """Write each name where its domain is thickest: a curved layer's centre is outside it."""
        (left, right), (low, high) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
        in_view = np.outer((self._y > low) & (self._y < high), (self._x > left) & (self._x < right))
        depths = {code: distance_transform_edt((self._codes == code) & in_view) for code in names}
        # The size of the finished panel is not known yet, so this goes by its present one.
        pixels_per_unit = min(ax.bbox.width / (right - left), ax.bbox.height / (high - low))
        points = pixels_per_unit * 72 / ax.figure.dpi
        taken: list[tuple[float, float, float]] = []
        # The most cramped domain chooses its place first.
        for code in sorted(depths, key=lambda code: depths[code].max()):
            if not depths[code].any():
                continue
            reach, line = _LETTER_POINTS * len(names[code]) / 2 / points, _LINE_POINTS / points
            is_free = np.ones(in_view.shape, bool)
            for x, y, other in taken:
                is_free &= ~np.outer(abs(self._y - y) < line, abs(self._x - x) < reach + other)
            room = depths[code] * np.where(is_free, 1, 1e-3)
            row, column = np.unravel_index(room.argmax(), room.shape)
            taken.append((self._x[column], self._y[row], reach))
            text = ax.text(self._x[column], self._y[row], names[code], **PLAIN_TEXT)
            text.set(ha="center", va="center", size="small", weight="bold", in_layout=False)
            text.set(color="black", path_effects=[withStroke(linewidth=3, foreground="white")])


def draw_scale_bar(ax: Axes, microns_per_unit: float, microns: float | None) -> None:
    """Draw a bar below the tissue: this long, or a round length of up to a quarter of it."""
    if microns is None:
        longest = np.ptp(ax.get_xlim()) * microns_per_unit / 4
        power = 10 ** np.floor(np.log10(longest))
        microns = max(step for step in (1, 2, 5) if step * power <= 1.001 * longest) * power
    label = f"{microns / 1000:g} mm" if microns >= 1000 else f"{microns:g} µm"
    style = {"frameon": False, "sep": 3, "fontproperties": {"size": "small"}}
    place = {"bbox_to_anchor": (1, 0), "bbox_transform": ax.transAxes, "borderpad": 0.2}
    length = microns / microns_per_unit
    bar = AnchoredSizeBar(ax.transData, length, label, "upper right", **style, **place)
    bar.size_bar.get_children()[0].set(linewidth=2, joinstyle="miter")
    ax.add_artist(bar).set_clip_on(False)


def draw_ring(ax: Axes, x: float, y: float, text: str) -> None:
    halo: Any = {"path_effects": [withStroke(linewidth=3.5, foreground="white")]}
    ring: Any = {"ms": 14, "mfc": "none", "mec": "crimson", "mew": 1.8}
    ax.plot(x, y, "o", scalex=False, scaley=False, **ring, **halo)
    place: Any = {"xytext": (0, 11), "textcoords": "offset points", "ha": "center"}
    ax.annotate(text, (x, y), color="crimson", size="small", in_layout=False, **place, **halo)
