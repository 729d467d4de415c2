"""Distances to domains, section by section, and the column that they are stored in."""

from collections.abc import Mapping

import numpy as np
from anndata import AnnData

from mmc._anndata.containers import make_writable
from mmc._anndata.stored import check_column_is_free, check_key_added
from mmc._inputs.labelled import Labelled
from mmc._runtime.checks import listing
from mmc._runtime.warn import warn
from mmc._tissue.geometry.distance import signed_distance

# In spacings.
_WIDEST_BORDER = 3


def distances_to(tissue: Labelled, is_inside: np.ndarray, n_jobs: int | None) -> np.ndarray:
    """Return each spot's signed distance, in the unit of its positions."""
    distances = np.empty(len(is_inside))
    for section in tissue.sections.values():
        distances[section.rows] = signed_distance(section, is_inside[section.rows], n_jobs)
    return distances


def check_measure_key(tissue: Labelled, key: str) -> None:
    check_key_added(tissue.adata, key, lambda adata, key: unit_of(adata, key) is not None)
    check_column_is_free(tissue.adata, key, is_ours=unit_of(tissue.adata, key) is not None)


def warn_if_detached(tissue: Labelled, distances: np.ndarray) -> None:
    detached = [
        name
        for name, section in tissue.sections.items()
        if abs(distances[section.rows]).min() > _WIDEST_BORDER * section.spacing
    ]
    if detached:
        warn(
            f"The domain touches no other tissue in {listing(detached, 3)}, so the distances "
            "inside it are those to tissue across a gap. Measure before you subset."
        )


def store_measure(tissue: Labelled, key: str, values: np.ndarray, unit: str) -> None:
    if np.isnan(values).all():
        warn(f"No section has the borders that obs[{key!r}] needs, so all of it is missing.")
    make_writable(tissue.adata)
    tissue.adata.obs[key] = tissue.rows.spread(values, np.nan)
    tissue.adata.uns[key] = {"key": tissue.key, "unit": unit}


def unit_of(adata: AnnData, key: str) -> str | None:
    """Return the unit of a column that `mmc.tl.distance` or `mmc.tl.depth` wrote."""
    record = adata.uns.get(key)
    return (
        str(record["unit"])
        if isinstance(record, Mapping) and set(record) == {"key", "unit"}
        else None
    )
