"""The two forms of marks, outlines and ids, and the rows of an object that each one marks."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from mmc._anndata.positions import section_names
from mmc._anndata.slides import slide_key
from mmc._anndata.tissue import Tissue
from mmc._runtime.checks import listing
from mmc._runtime.warn import warn
from mmc._tissue.geometry.regions import spots_in
from mmc._tissue.space import Section
from mmc.io._formats import xenium
from mmc.io._marks.row_ids import is_xenium, original_ids, row_ids

# The columns and properties that may hold a mark's class, the likeliest first.
CLASS_KEYS = ["classification", "class", "domain", "label", "annotation", "group", "name"]

_MOST_MISSES = 0.5


class Outlines(NamedTuple):
    """Shapes with their classes. `unit` is "µm", "pixels", a factor to the positions, or None."""

    shapes: np.ndarray
    names: list[str]
    colors: dict[str, str]
    unit: str | float | None
    section: str | None = None


class ClassesById(NamedTuple):
    """The name of each id's class."""

    names: pd.Series
    colors: dict[str, str]


def hex_color(color: Any) -> str:
    """Return "#rrggbb", or "" for no colour. QuPath gives three numbers, or one packed one."""
    if isinstance(color, int):
        return f"#{color & 0xFFFFFF:06x}"
    if isinstance(color, list):
        return "#" + bytes(map(int, color[:3])).hex()
    return color.strip().lower() if re.fullmatch(r"\s*#[0-9a-fA-F]{6}\s*", str(color)) else ""


def section_in_name(stem: str, sections: list[str]) -> str | None:
    """Return the longest name of a section that is a word in a file's name, or ends it."""
    as_word = r"(?<![^\W_]){}(?![^\W_])"
    found = [s for s in sections if re.search(as_word.format(re.escape(slide_key(s))), stem)]
    longest = [s for s in found if not any(s != other and s in other for other in found)]
    last = [s for s in longest if len(longest) == 1 or stem.endswith(f"_{slide_key(s)}")]
    return last[0] if len(last) == 1 else None


def rows_marked_by_ids(
    tissue: Tissue, marks: ClassesById, section: str | None, source: str
) -> pd.Series:
    """Return the class of each marked row of the whole object, by row number."""
    names, ids = marks.names, row_ids(tissue.adata)
    names = names[~names.reset_index().duplicated().to_numpy()]
    if names.index.has_duplicates or names.empty:
        what = f"gives {listing(names.index[names.index.duplicated()], 3)} several classes"
        raise ValueError(f"{source} {'marks no spot' if names.empty else what}. Export it again.")
    parts = original_ids(ids, section_names(tissue.adata, tissue.library_key))
    own = pd.concat(parts.values()) if section is None else parts[section]
    # An aggregate's file, or one that was saved from this object, has the ids as they are here.
    matches = (some[some.isin(names.index)] for some in (ids[own.index], own))
    found = max(matches, key=pd.Series.nunique)
    if found.duplicated().any():
        raise ValueError(
            f"The ids in {source} stand in several sections. Name its section with `library_id`, "
            "or in the file's name."
        )
    lost = names.index.difference(found)
    fact = f"{len(lost)} of the {len(names)} ids in {source} ({listing(lost[:2])}) are not here"
    if len(lost) > _MOST_MISSES * len(names):
        raise ValueError(
            f"{fact}, where ids look like {listing(own[:2])}. Is it another sample's file?"
        )
    if len(lost):
        warn(f"{fact}. Unless those spots were filtered out, it is another sample's file.")
    return found.map(names)


def rows_marked_by_outlines(
    tissue: Tissue, outlines: Outlines, section: str, scale: float | None, source: str
) -> pd.Series:
    """Return the class of each row inside an outline, by row number. The smallest outline wins."""
    whole = tissue.sections[section]
    flat = Section(whole.rows, whole.positions[:, :2], centre=False)
    scale = scale or _outline_scale(tissue, outlines, section, flat, source)
    shapes = shapely.transform(outlines.shapes, lambda xy: scale * xy)
    spots = spots_in(shapes, flat)
    lost = [name for name, own in zip(outlines.names, spots, strict=True) if not len(own)]
    if len(lost) > _MOST_MISSES * len(spots):
        raise ValueError(
            f"{len(lost)} of the {len(spots)} outlines in {source} miss the tissue: they span "
            f"{_span(shapely.get_coordinates(shapes))}, and the spots {_span(flat.positions)}. "
            "They may be another section's, or in pixels where the positions are in µm, or on "
            "another image. `scale` multiplies them to give the unit of the positions."
        )
    if lost:
        warn(f"{len(lost)} of the {len(spots)} outlines in {source} hold no spot ({lost[0]!r}).")
    owner = np.full(len(flat), -1)
    for number in np.argsort(-shapely.area(shapes), kind="stable"):
        owner[spots[number]] = number
    rows = np.flatnonzero(tissue.rows.is_kept)[flat.rows[owner >= 0]]
    return pd.Series(np.array(outlines.names, object)[owner[owner >= 0]], rows)


def _outline_scale(
    tissue: Tissue, outlines: Outlines, section: str, flat: Section, source: str
) -> float:
    """Return the factor from the outlines' unit to that of the positions."""
    microns = tissue.microns(section)
    if outlines.unit == "µm":
        return 1 / (microns or 1)
    if not isinstance(outlines.unit, str | None):
        return outlines.unit
    corners = shapely.get_coordinates(outlines.shapes)
    low, high = flat.positions.min(axis=0), flat.positions.max(axis=0)
    margin, pixel = (high - low) / 4, xenium.MICRONS_PER_IMAGE_PIXEL

    def fits(scale: float) -> bool:
        return bool(((scale * corners > low - margin) & (scale * corners < high + margin)).all())

    if is_xenium(tissue.adata) and not fits(1) and fits(pixel):
        return pixel
    if outlines.unit is None and is_xenium(tissue.adata) and fits(pixel):
        warn(
            f"The outlines in {source} fit the tissue both as µm and as pixels, and are taken as "
            f"µm. Give `scale`: {pixel} for pixels, or 1 if µm is right."
        )
    if outlines.unit == "pixels" and (microns == 1 or is_xenium(tissue.adata)):
        warn(
            f"QuPath draws in pixels and these positions are in µm, but {source} is taken as it "
            "is. Give `scale`: the size of a pixel in µm, or 1 if that is right."
        )
    return 1.0


def _span(xy: np.ndarray) -> str:
    low, high = xy.min(axis=0), xy.max(axis=0)
    return f"x {low[0]:g} to {high[0]:g} and y {low[1]:g} to {high[1]:g}"
