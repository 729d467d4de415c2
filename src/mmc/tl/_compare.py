"""`mmc.tl.compare`: what differs between groups of samples."""

import pandas as pd

from mmc._anndata.containers import Container
from mmc._inputs.labelled import Labelled, Units
from mmc._inputs.replicates import Replicates, What


def compare(
    adata: Container,
    groupby: str,
    *,
    key: str = "mmc",
    what: What = "shares",
    replicate_key: str | None = None,
    reference: str | None = None,
    microns_per_unit: Units = None,
    spatial_key: str | None = None,
    library_key: str | None = None,
    n_jobs: int | None = None,
    table_key: str | None = None,
) -> pd.DataFrame:
    """Compare the domains' shares, contacts or region sizes between groups of samples.

    The replicate is the section or the patient, and never the spot. Logged values are compared by
    Welch's t-test, or by the paired one if the same patients are in both groups. With fewer than
    three replicates a group there are effects alone, and a warning.

    Parameters
    ----------
    adata
        An AnnData, or a SpatialData.
    groupby
        A column of ``obs`` with one value for each section, such as its condition.
    key
        A column of labels in ``obs``, whoever made it.
    what
        ``"shares"`` of the spots; the ``ratio`` of :func:`contacts` for ``"contacts"``; or for
        ``"sizes"`` the mean area of a domain's :func:`regions`, weighted by area. For the last
        two, a section that lacks a domain is no replicate of it.
    replicate_key
        The column that names the patient or animal. Its sections are averaged first.
    reference
        The group to compare the others with. By default each is compared with all before it.
    microns_per_unit, spatial_key, library_key, n_jobs, table_key
        As in :func:`regions`.

    Returns
    -------
    A row for each ``domain`` (and ``neighbour``, for contacts), ``group`` and ``reference``, with
    the replicates and means of both. ``log2_fold_change`` is the difference of their mean
    logarithms, and ``ci_low`` to ``ci_high`` its 95% interval. ``p_adjusted`` controls the false
    discovery rate of ``p_value`` over the whole table. ``measure`` says what the means are of.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> adata.obs["strip"] = (adata.obsm["spatial"][:, 0] // 850).clip(0).astype(int)
    >>> adata.obs["side"] = np.where(adata.obs["strip"] < 3, "left", "right")
    >>> table = mmc.tl.compare(adata, "side", key="ground_truth", library_key="strip")
    >>> table.loc[0, ["domain", "group", "reference", "n_group"]].astype(str).tolist()
    ['L1', 'right', 'left', '3']
    """
    tissue = Labelled.read(adata, key, spatial_key, library_key, table_key)
    return Replicates.of(tissue, groupby, what, replicate_key, microns_per_unit, n_jobs).compare(
        reference
    )
