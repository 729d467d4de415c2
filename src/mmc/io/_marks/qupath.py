"""QuPath's annotations, and any other GeoJSON file of outlines, in and out."""

import json
from collections.abc import Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from mmc._anndata.containers import Container
from mmc._anndata.default_colors import colors_of
from mmc._anndata.tissue import LabelledTissue
from mmc._diagnostics.reading import warn_about_tissue
from mmc._runtime.checks import check_integer, check_positive
from mmc.io._files.opening import parsing_as
from mmc.io._formats import xenium
from mmc.io._marks.marked_rows import CLASS_KEYS, Outlines, hex_color
from mmc.io._marks.row_ids import is_xenium
from mmc.io._output_files import files_by_section, output_path, write_atomically
from mmc.tl._regions import region_table


def write_geojson(
    adata: Container,
    path: str | PathLike[str],
    *,
    key: str = "mmc",
    min_spots: int = 1,
    scale: float | None = None,
    spatial_key: str | None = None,
    library_key: str | None = None,
    overwrite: bool = False,
    table_key: str | None = None,
) -> list[Path]:
    """Write the outlines of :func:`mmc.tl.regions` as QuPath annotations. `adata` is not changed.

    Each region has its domain as its class, with the domain's colour. :func:`read_marks` reads
    them back.

    Parameters
    ----------
    adata
        An AnnData, or a SpatialData.
    path
        A ``.geojson`` file. With several sections, ``a.geojson`` becomes ``a_SECTION.geojson``.
    key
        A column of labels in ``obs``, whoever made it.
    min_spots
        Leave out regions with fewer spots.
    scale
        The size of the image's pixel in the unit of the positions, since QuPath draws in pixels.
        By default 0.2125 for Xenium, and otherwise 1.
    spatial_key, library_key, overwrite, table_key
        As in :func:`write_labels`.

    Returns
    -------
    The files that were written.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> files = mmc.io.write_geojson(adata, "layers.geojson", key="ground_truth")
    >>> mmc.io.read_marks(adata, files)
    >>> mmc.metrics.ari(adata.obs["ground_truth"], adata.obs["marks"])
    1.0
    """
    check_integer("min_spots", min_spots, 1)
    check_positive("scale", scale, None)
    path = output_path(path, [".geojson", ".json"])
    tissue = LabelledTissue.read(adata, key, spatial_key, library_key, table_key)
    scale = scale or (xenium.MICRONS_PER_IMAGE_PIXEL if is_xenium(tissue.adata) else 1.0)
    unit = tissue.length_unit(None)
    table, colors = region_table(tissue, unit, None)[0], colors_of(tissue.adata, key)
    warn_about_tissue(tissue, unit=unit)
    table = table[table["n_spots"] >= min_spots]
    names = list(tissue.sections)
    files = files_by_section(path, names) if len(names) > 1 else dict.fromkeys(names, path)
    by_section = table["section"].astype(str)
    writers = {}
    for name, file in files.items():
        note = {"section": name, "scale": scale}
        writers[file] = partial(_write_features, table[by_section == name], colors, note)
    return write_atomically(writers, overwrite)


def _write_features(regions: Any, colors: dict[str, str], note: dict[str, Any], path: Path) -> None:
    from matplotlib.colors import to_rgb

    classes = {
        name: {"name": name, "color": [round(255 * part) for part in to_rgb(color)]}
        for name, color in colors.items()
    }
    in_pixels = shapely.transform(regions.geometry.to_numpy(), lambda xy: xy / note["scale"])
    features = []
    for row, geometry in zip(regions.itertuples(), shapely.to_geojson(in_pixels), strict=True):
        properties = {
            "objectType": "annotation",
            "name": row.region,
            "classification": classes[str(row.domain)],
        }
        properties["measurements"] = {"Spots": int(row.n_spots)}
        text = json.dumps(properties, ensure_ascii=False)
        features.append(f'{{"type": "Feature", "geometry": {geometry}, "properties": {text}}}')
    head = f'{{"type": "FeatureCollection", "mmc": {json.dumps(note)}, "features": [\n'
    path.write_text(head + ",\n".join(features) + "\n]}\n", encoding="utf-8")


def parse_geojson(path: Path, content: Any, column: str | None) -> Outlines:
    """Return the outlines that have a class or a name."""
    with parsing_as(path, "GeoJSON"):
        whole = content if isinstance(content, dict) else {"features": content}
        features = [f for f in whole.get("features", [whole]) if f.get("geometry")]
        described = [(feature, feature.get("properties") or {}) for feature in features]
        # QuPath's cells lie inside its annotations, and their classes are cell types.
        drawn = [pair for pair in described if pair[1].get("objectType") in (None, "annotation")]
        named = _with_class_and_color(drawn, column) or _with_class_and_color(described, column)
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
    names = [name for _, name, _ in named]
    return Outlines(np.array(shapes), names, colors, unit, ours.get("section"))


def _with_class_and_color(
    features: list[tuple[Any, Any]], column: str | None
) -> list[tuple[Any, str, str]]:
    found = []
    for feature, properties in features:
        values = (properties.get(key) for key in ([column] if column else CLASS_KEYS))
        name = next((value for value in values if value not in (None, "", {})), "")
        color = properties.get("color")
        if isinstance(name, Mapping):
            color = name.get("color", name.get("colorRGB", color))
            name = name.get("name") or ": ".join(name.get("names", []))
        found += [(feature, str(name), hex_color(color))] * (name != "")
    return found
