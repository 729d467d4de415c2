"""`mmc.tl.regions`: each connected piece of each domain."""

from typing import Any

import numpy as np
import pandas as pd

from mmc._anndata.containers import Container, make_writable
from mmc._inputs.frames import store_shapes
from mmc._inputs.labelled import Labelled, Units
from mmc._inputs.shapes import region_table
from mmc._runtime.checks import check_integer


def regions(
    adata: Container,
    *,
    key: str = "mmc",
    min_spots: int = 1,
    shapes_key: str | None = None,
    microns_per_unit: Units = None,
    spatial_key: str | None = None,
    library_key: str | None = None,
    n_jobs: int | None = None,
    table_key: str | None = None,
) -> Any:
    """Return each connected piece of each domain, with its size, shape and outline.

    Outlines run between the spots. They keep their holes, do not bridge gaps in the tissue, and
    neighbours share them. Positions must be two-dimensional.

    Parameters
    ----------
    adata
        An AnnData, or a SpatialData.
    key
        A column of labels in ``obs``, whoever made it.
    min_spots
        Leave out regions with fewer spots.
    shapes_key
        Also store the regions as shapes of the SpatialData, under this name and in the table's
        coordinate system. With several sections each gets an element, ``NAME_SECTION``.
    microns_per_unit
        The unit of the positions, or a dict of them by section. It is known for Visium, and for
        files in µm that :func:`mmc.io.read` has read.
    spatial_key, library_key
        The positions in ``obsm`` and the sections in ``obs``. By default, those that the labels
        were made with.
    n_jobs
        Threads. None uses every core that the process may use.
    table_key
        The table to use, if `adata` is a SpatialData with several.

    Returns
    -------
    A GeoDataFrame with a row for each region: its ``section``, ``domain``, name in ``region``,
    ``n_spots``, ``area``, ``perimeter`` and ``n_holes``. ``circularity`` is 1 for a disc,
    ``solidity`` is the share of its convex hull that it fills, and ``elongation`` is length over
    width. ``unit`` says whether lengths are in ``"µm"`` or ``"as stored"``. The centre ``x``, ``y``
    and the ``geometry`` are always in the stored coordinates. Each spot's region is written to
    ``obs["mmc_region"]``.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> table = mmc.tl.regions(adata, key="ground_truth", min_spots=50)
    >>> table.query("domain == 'WM'")["n_spots"].tolist()
    [480]
    """
    check_integer("min_spots", min_spots, 1)
    tissue = Labelled.read(adata, key, spatial_key, library_key, table_key)
    if shapes_key is not None and adata is tissue.adata:
        raise ValueError(
            "`shapes_key` needs a SpatialData. Save outlines with mmc.io.write_geojson."
        )
    earlier = pd.Series(tissue.adata.obs.get(f"{key}_region", [])).drop_duplicates().dropna()
    if not earlier.astype(str).str.fullmatch(r"(?s).*_\d+").all():
        raise ValueError(f"The regions would replace your obs['{key}_region']. Rename that column.")
    table, region_of = region_table(tissue, microns_per_unit, n_jobs)
    is_kept = (table["n_spots"] >= min_spots).to_numpy()
    codes = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, -1), -1)[region_of]
    table = table[is_kept].reset_index(drop=True)

    if shapes_key is not None:
        store_shapes(adata, tissue, table, shapes_key)
    names = pd.Index(table["region"].tolist(), dtype=object)
    make_writable(tissue.adata)
    tissue.adata.obs[f"{key}_region"] = pd.Categorical.from_codes(
        tissue.rows.spread(codes, -1), names
    )
    tissue.adata.uns.pop(f"{key}_region_colors", None)
    return table
