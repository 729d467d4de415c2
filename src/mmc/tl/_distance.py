"""`mmc.tl.distance`: how far each spot is from a domain's border."""

from collections.abc import Sequence

import numpy as np

from mmc._anndata.containers import Container, table_of
from mmc._anndata.stored import check_measure_key, store_measure
from mmc._anndata.tissue import LabelledTissue, MicronsPerUnit, Tissue
from mmc._diagnostics.measurements import warn_about_distances
from mmc._tissue.geometry.distance import signed_distance


def distance(
    adata: Container,
    to: str | Sequence[str],
    *,
    key: str = "mmc",
    key_added: str = "distance",
    microns_per_unit: MicronsPerUnit = None,
    spatial_key: str | None = None,
    library_key: str | None = None,
    n_jobs: int | None = None,
    table_key: str | None = None,
) -> None:
    """Store each spot's distance to the border of a domain, negative inside it.

    The border lies between the domain's spots and any others; the cut edge of the tissue is none.
    Positions may be three-dimensional.

    Parameters
    ----------
    adata
        An AnnData, or a SpatialData.
    to
        The domain, or a list of domains to take as one.
    key
        A column of labels in ``obs``, whoever made it.
    key_added
        The column of ``obs`` to write.
    microns_per_unit, spatial_key, library_key, n_jobs, table_key
        As in :func:`regions`.

    Returns
    -------
    `None`. ``uns["distance"]["unit"]`` says whether ``obs["distance"]`` is in ``"µm"`` or
    ``"as stored"``. A section that lacks the domain, or has no other, gets missing values.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> mmc.tl.distance(adata, "WM", key="ground_truth")
    >>> (adata.obs["distance"] < 0).equals(adata.obs["ground_truth"] == "WM")
    True
    """
    check_measure_key(table_of(adata, table_key, key_added), key_added)
    tissue = LabelledTissue.read(adata, key, spatial_key, library_key, table_key)
    is_inside, unit = tissue.is_among(to, "to"), tissue.length_unit(microns_per_unit)

    factors = np.array([*unit.factors.values()])[tissue.section_names.codes]
    distances = distances_to(tissue, is_inside, n_jobs) * factors
    warn_about_distances(tissue, distances, unit)

    store_measure(tissue.adata, key_added, tissue.rows, distances, key, unit.name)


def distances_to(tissue: Tissue, is_inside: np.ndarray, n_jobs: int | None) -> np.ndarray:
    """Return each spot's signed distance to the chosen spots, in the unit of its positions."""
    distances = np.empty(len(is_inside))
    for section in tissue.sections.values():
        distances[section.rows] = signed_distance(section, is_inside[section.rows], n_jobs)
    return distances
