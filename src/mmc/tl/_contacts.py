"""`mmc.tl.contacts`: the border that each pair of domains shares."""

import pandas as pd

from mmc._anndata.containers import Container
from mmc._inputs.labelled import Labelled, Units
from mmc._inputs.shapes import contact_table


def contacts(
    adata: Container,
    *,
    key: str = "mmc",
    connectivity_key: str | None = None,
    microns_per_unit: Units = None,
    spatial_key: str | None = None,
    library_key: str | None = None,
    n_jobs: int | None = None,
    table_key: str | None = None,
) -> pd.DataFrame:
    """Return how much each pair of domains touches in each section, against what sizes predict.

    Two spots touch if their Voronoi cells share a side and no gap in the tissue parts them. In
    three dimensions, one must be among the other's six nearest.

    Parameters
    ----------
    adata
        An AnnData, or a SpatialData.
    key
        A column of labels in ``obs``, whoever made it.
    connectivity_key
        A graph of your own in ``obsp``, such as squidpy's, that says which spots touch.
    microns_per_unit, spatial_key, library_key, n_jobs, table_key
        As in :func:`regions`.

    Returns
    -------
    A row for each ``section``, ``domain`` and ``neighbour``, so every pair stands in both orders.
    ``contacts`` counts their touching pairs of spots. ``expected`` shares the section's contacts
    out by the products of the domains' sizes, and ``ratio`` is the one over the other. ``border``
    is the length in the ``unit``; it is missing in three dimensions and on your own graph.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> table = mmc.tl.contacts(adata, key="ground_truth")
    >>> table.query("domain == 'L5' and contacts > 0")["neighbour"].tolist()
    ['L4', 'L6']
    """
    tissue = Labelled.read(adata, key, spatial_key, library_key, table_key)
    return contact_table(tissue, connectivity_key, microns_per_unit, n_jobs)
