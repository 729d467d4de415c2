"""The tissue and its labels in the form that `static/types.js` describes."""

import base64
import io
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex
from PIL import Image

from mmc._anndata.colors import spare_colors
from mmc._anndata.columns import label_column, numeric_column
from mmc._anndata.default_colors import colors_of
from mmc._anndata.slides import image_of
from mmc._anndata.stored import next_mark_row
from mmc._anndata.tissue import MicronsPerUnit, Tissue
from mmc._diagnostics.reading import warn_about_tissue
from mmc._tissue.space import Section

N_SHADES = 32
_POSITION_STEPS = np.iinfo(np.uint16).max
# The longer side of one image, and of all if they were set in a square.
_IMAGE_PIXELS, _ALL_IMAGES_PIXELS = 2000, 5000


def pack_array(values: np.ndarray, dtype: str) -> str:
    """Return an array as compressed text, which `static/unpack.js` reads."""
    return base64.b64encode(zlib.compress(values.astype(dtype).tobytes(), 3)).decode()


def color_limits(values: np.ndarray) -> tuple[float, float]:
    """Return the ends of a colour scale, leaving out extreme spots that would flatten the rest."""
    low, high = np.nanquantile(values, [0, 0.995]).tolist()
    return low, high if high > low else max(float(np.nanmax(values)), low + 1)


def pack_shades(values: np.ndarray, low: float, high: float) -> str:
    shades = 1 + np.rint((N_SHADES - 1) * np.clip((values - low) / (high - low), 0, 1))
    return pack_array(np.nan_to_num(shades), "u1")


class Scene:
    """The spots that the viewer shows, section after section."""

    def __init__(self, tissue: Tissue, microns_per_unit: MicronsPerUnit) -> None:
        if not tissue.sections:
            raise ValueError("There are no spots to show. Check how the object was subset.")
        self.tissue = tissue
        unit = tissue.length_unit(microns_per_unit)
        self.units, self.unit = unit.factors, unit.name
        warn_about_tissue(tissue, unit=unit)
        self.spots = np.concatenate([section.rows for section in tissue.sections.values()])
        self.rows = np.flatnonzero(tissue.rows.is_kept)[self.spots]

    def to_dict(self, can_keep: bool) -> dict[str, Any]:
        sections, positions = self._sections_and_positions()
        return {
            "sections": sections,
            "positions": pack_array(positions, "<u2"),
            "spareColors": spare_colors(1),
            "ramp": [to_hex(color) for color in colormaps["viridis"](np.linspace(0, 1, N_SHADES))],
            "canKeep": can_keep,
        }

    def result(self, key: str | None, marks: str | None, keeps: bool, reach: str) -> dict[str, Any]:
        """Return the labels in `key` and the `marks`, of which either may be missing."""
        adata, confidence = self.tissue.adata, None
        if f"{key}_confidence" in adata.obs.columns:
            confidence = pack_shades(numeric_column(adata, f"{key}_confidence")[self.rows], 0, 1)
        row = next_mark_row(adata, key) if key else None
        spots = np.flatnonzero(self.rows == (-1 if row is None else row))
        domains, labels = self._names_and_codes(key)
        classes, marked = self._names_and_codes(marks)
        return {
            "domains": domains,
            "labels": labels,
            "classes": classes,
            "marks": marked,
            "confidence": confidence,
            "next": int(spots[0]) if len(spots) else None,
            "keeps": keeps,
            "reach": reach,
            "levels": None,
            "message": "",
        }

    def labels(self, key: str) -> pd.Categorical:
        """Return a column for the spots, with the categories that they use, as text."""
        labels = label_column(self.tissue.adata, key)[self.rows].remove_unused_categories()
        if len(labels.categories) > 1000:
            raise ValueError(f"obs[{key!r}] has over 1,000 values. Name a column of domains.")
        return labels.rename_categories(str)

    def _names_and_codes(self, key: str | None) -> tuple[list[dict[str, str]], str]:
        if key is None or key not in self.tissue.adata.obs.columns:
            return [], pack_array(np.zeros(len(self.rows)), "<u2")
        labels = self.labels(key)
        colors = colors_of(self.tissue.adata, key) if len(labels.categories) else {}
        named = [{"name": name, "color": to_hex(colors[name])} for name in labels.categories]
        return named, pack_array(labels.codes.astype(np.int32) + 1, "<u2")

    def _sections_and_positions(self) -> tuple[list[dict[str, Any]], np.ndarray]:
        sections, positions, start = [], [], 0
        pixels = min(_IMAGE_PIXELS, int(_ALL_IMAGES_PIXELS / len(self.tissue.sections) ** 0.5))
        for name, section in self.tissue.sections.items():
            xy = section.positions[:, :2]
            if xy.shape != section.positions.shape:
                section = Section(section.rows, xy)
            low, extent = xy.min(axis=0), np.ptp(xy, axis=0)
            step = float(max(*extent, section.spacing)) / _POSITION_STEPS
            positions.append(np.rint((xy - low) / step))
            sections.append(
                {
                    "name": name,
                    "start": start,
                    "stop": (start := start + len(xy)),
                    "width": extent[0] / step,
                    "height": extent[1] / step,
                    "spacing": section.spacing / step,
                    "step": step * self.units[name],
                    "isInMicrons": self.unit == "µm",
                    "image": _cropped_image(self.tissue.slide(name), low, extent, step, pixels),
                }
            )
        return sections, np.vstack(positions)


def _cropped_image(
    slide: Mapping[str, Any], low: np.ndarray, extent: np.ndarray, step: float, pixels: int
) -> dict[str, Any] | None:
    """Return the part of a slide's image that lies round the spots, as a JPEG."""
    image, scale = image_of(slide)
    if image is None:
        return None
    margin = 0.08 * extent.max()
    corners = np.rint(scale * np.array([low - margin, low + extent + margin]))
    (left, top), (right, bottom) = corners = corners.clip(0, image.shape[1::-1]).astype(int)
    if not (part := image[top:bottom, left:right, :3]).size:
        return None
    if part.dtype != np.uint8:
        part = np.rint(255 * np.nan_to_num(part).clip(0, 1)).astype(np.uint8)
    picture, file = Image.fromarray(part), io.BytesIO()
    picture.thumbnail((pixels, pixels))
    picture.save(file, "jpeg", quality=85)
    # As in Matplotlib, a whole number is the centre of a pixel.
    box = np.array([(corners[0] - 0.5) / scale - low, (corners[1] - corners[0]) / scale]) / step
    url = "data:image/jpeg;base64," + base64.b64encode(file.getvalue()).decode()
    return {"url": url, "box": box.ravel().tolist()}
