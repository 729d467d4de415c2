"""`mmc.io.write_geojson`: the outlines of domains, for QuPath."""

import json
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import shapely

from mmc._anndata.containers import Container
from mmc._inputs.labelled import Labelled
from mmc._inputs.palette import colors_of
from mmc._inputs.shapes import region_table
from mmc._runtime.checks import check_integer, check_positive
from mmc.io._ids import XENIUM_PIXEL, is_xenium
from mmc.io._writing import files_for, target, write_whole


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
    path = target(path, [".geojson", ".json"])
    tissue = Labelled.read(adata, key, spatial_key, library_key, table_key)
    scale = scale or (XENIUM_PIXEL if is_xenium(tissue.adata) else 1.0)
    table, colors = region_table(tissue, None, None)[0], colors_of(tissue.adata, key)
    table = table[table["n_spots"] >= min_spots]
    files = (
        files_for(path, tissue.sections)
        if len(tissue.sections) > 1
        else dict.fromkeys(tissue.sections, path)
    )
    by_section = table["section"].astype(str)
    writers = {
        file: partial(_write, table[by_section == name], colors, {"section": name, "scale": scale})
        for name, file in files.items()
    }
    return write_whole(writers, overwrite)


def _write(regions: Any, colors: dict[str, str], note: dict[str, Any], path: Path) -> None:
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
