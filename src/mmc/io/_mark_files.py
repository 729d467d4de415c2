"""What a file of marks holds: named outlines, or a class for each of some ids."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from mmc._anndata.column_names import letters_and_digits
from mmc._runtime.checks import listing
from mmc.io._content import PARQUET, TEXT, kind_of, read_text, reading, warn_if_letters_are_guessed
from mmc.io._read import require_file
from mmc.io._report_marks import FromReport
from mmc.io._tables import Table, as_ids, without_notes
from mmc.io._writing import from_text

NAME_KEYS = ["classification", "class", "domain", "label", "annotation", "group", "name"]

_IDS = ["Barcode", "cell_id"]


class Outlines(NamedTuple):
    """Shapes with their classes. `unit` is "µm", "pixels", a factor to the positions, or None."""

    shapes: np.ndarray
    names: list[str]
    colors: dict[str, str]
    unit: str | float | None
    section: str | None = None


class ById(NamedTuple):
    names: pd.Series
    colors: dict[str, str]


def read_mark_file(path: Path, column: str | None) -> Outlines | ById | FromReport:
    require_file(path)
    if (kind := kind_of(path)) not in (TEXT, PARQUET):
        raise ValueError(f"{path} is {kind}. Export the marks as GeoJSON or CSV.")
    text = read_text(path).lstrip() if kind == TEXT else ""
    if text.startswith(("{", "[")):
        warn_if_letters_are_guessed(path)
        with reading(path, "GeoJSON, or a report's marks"):
            content = json.loads(text)
        if isinstance(content, dict) and "mmc_marks" in content:
            return FromReport.parse(path, content)
        return _from_geojson(path, content, column)
    if text[:20].lower().startswith("<!doctype html"):
        raise ValueError(
            f"{path} is a page. A report's marks are in the file that its button saves."
        )
    table = Table(path, [])
    rows = table.read(range(len(table.names)))
    # Xenium Explorer names a single selection above its table, and several in a column.
    title = re.search(r'(?m)^"?#\s*(?:Selection|Annotation) name:\s*(.*?)[",;\t ]*$', text[:9999])
    own = None if column else table.column("Selection", "Annotation", "Selection name")
    if table.column(*_IDS) is None and None not in (axes := [table.column(n) for n in "XY"]):
        rows = without_notes(table, rows, table.place("X"))
        names = (
            rows[own]
            if own is not None
            else pd.Series(title[1] if title else path.stem, rows.index)
        )
        return _from_corners(table, np.column_stack([table.numbers(rows[j]) for j in axes]), names)
    ids = as_ids(rows[table.place(*_IDS)])
    if title and own is None and column is None:
        return ById(pd.Series(title[1], ids), {})
    names = rows[_class_column(table, column) if own is None else own].set_axis(ids).dropna()
    names = names.astype(str).str.strip().map(from_text)
    is_header = names.index == table.names[table.place(*_IDS)]
    names = names[(names != "") & ~is_header]
    colors = {}
    if (j := table.column("color")) is not None:
        of_id = dict(zip(ids, rows[j], strict=True))
        colors = {name: _hex(of_id[id_]) for id_, name in names.drop_duplicates().items()}
    return ById(names, colors)


def _class_column(table: Table, column: str | None) -> int:
    others = [
        name
        for j, name in enumerate(table.names)
        if name
        and j != table.place(*_IDS)
        and letters_and_digits(name) not in ("color", "xcoordinate", "ycoordinate")
    ]
    found = (
        table.column(column) if column else table.column(*others if len(others) == 1 else NAME_KEYS)
    )
    if found is None:
        raise ValueError(
            f"{table.path} has the columns {listing(table.names)}. It needs ids and one column of "
            "classes, which `column` can name."
        )
    return found


def _from_corners(table: Table, corners: np.ndarray, names: pd.Series) -> Outlines:
    groups = names.reset_index(drop=True).astype(str).str.strip()
    parts = {str(name): corners[own.index] for name, own in groups.groupby(groups, sort=False)}
    if not parts or min(map(len, parts.values())) < 3:
        raise ValueError(f"{table.path} has a selection of under three corners. Export it again.")
    return Outlines(
        np.array([shapely.Polygon(ring) for ring in parts.values()]), list(parts), {}, "µm"
    )


def _from_geojson(path: Path, content: Any, column: str | None) -> Outlines:
    with reading(path, "GeoJSON"):
        whole = content if isinstance(content, dict) else {"features": content}
        features = [f for f in whole.get("features", [whole]) if f.get("geometry")]
        described = [(feature, feature.get("properties") or {}) for feature in features]
        # QuPath's cells lie inside its annotations, and their classes are cell types.
        drawn = [pair for pair in described if pair[1].get("objectType") in (None, "annotation")]
        named = _named(drawn, column) or _named(described, column)
        shapes = [shapely.geometry.shape(feature["geometry"]) for feature, _, _ in named]
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise ValueError(f"{path} has a corner that is no number. Export it again.")
    if not named:
        raise ValueError(
            f"None of the {len(features)} outlines in {path} has a class or a name. Give each one "
            "in the program that drew it, or name the property that holds it with `column`."
        )
    ours = whole.get("mmc", {})
    is_qupath = any("objectType" in properties for _, properties in described)
    unit = ours.get("scale", "pixels" if is_qupath else None)
    colors = {name: color for _, name, color in named}
    return Outlines(
        np.array(shapes), [name for _, name, _ in named], colors, unit, ours.get("section")
    )


def _named(features: list[tuple[Any, Any]], column: str | None) -> list[tuple[Any, str, str]]:
    found = []
    for feature, properties in features:
        values = (properties.get(key) for key in ([column] if column else NAME_KEYS))
        name, color = (
            next((v for v in values if v not in (None, "", {})), ""),
            properties.get("color"),
        )
        if isinstance(name, Mapping):
            color = name.get("color", name.get("colorRGB", color))
            name = name.get("name") or ": ".join(name.get("names", []))
        found += [(feature, str(name), _hex(color))] * (name != "")
    return found


def _hex(color: Any) -> str:
    """QuPath gives three numbers, and once packed them into one."""
    if isinstance(color, int):
        return f"#{color & 0xFFFFFF:06x}"
    if isinstance(color, list):
        return "#" + bytes(map(int, color[:3])).hex()
    return color.strip().lower() if re.fullmatch(r"\s*#[0-9a-fA-F]{6}\s*", str(color)) else ""
