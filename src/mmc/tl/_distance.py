"""`mmc.tl.distance`: how far each spot is from a domain's border."""

from collections.abc import Sequence

import numpy as np

from mmc._anndata.containers import Container, table_of
from mmc._inputs.distances import check_measure_key, distances_to, store_measure, warn_if_detached
from mmc._inputs.labelled import Labelled, Units


def distance(
    adata: Container,
    to: str | Sequence[str],
    *,
    key: str = "mmc",
    key_added: str = "distance",
    microns_per_unit: Units = None,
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
    table_of(adata, table_key, key_added)
    tissue = Labelled.read(adata, key, spatial_key, library_key, table_key)
    check_measure_key(tissue, key_added)
    is_inside, (factors, unit) = tissue.is_among(to, "to"), tissue.units(microns_per_unit)
    distances = distances_to(tissue, is_inside, n_jobs)
    warn_if_detached(tissue, distances)
    store_measure(
        tissue, key_added, distances * np.array([*factors.values()])[tissue.names.codes], unit
    )
