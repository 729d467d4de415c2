"""The `restrict_to` argument: chosen categories of an existing column."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmc._anndata.columns import label_column
from mmc._anndata.rows import clustered_rows
from mmc._anndata.tissue import Tissue
from mmc._runtime.checks import listing
from mmc._tissue.domains.find import Restriction


def read_restriction(tissue: Tissue, restrict_to: Any) -> tuple[Tissue, Restriction | None]:
    """Check ``(obs_key, categories)``. Return the tissue that it labels, and the part to split."""
    if restrict_to is None:
        return tissue, None
    if (
        isinstance(restrict_to, str)
        or not isinstance(restrict_to, Sequence)
        or len(restrict_to) != 2
    ):
        raise ValueError(
            f"restrict_to must be (obs_key, categories), as in ('mmc', ['0']): got {restrict_to!r}."
        )
    key, wanted = restrict_to
    categories = [str(name) for name in ([wanted] if np.isscalar(wanted) else wanted)]
    tissue = tissue.only(clustered_rows(tissue.adata, key).is_kept)
    labels = label_column(tissue.adata, key)[tissue.rows.is_kept].remove_unused_categories()
    present = [str(name) for name in labels.categories]
    if not categories or not set(categories) <= set(present):
        raise ValueError(
            f"restrict_to asks for {listing(categories)}, but the categories in "
            f"obs[{key!r}] are {listing(present)}. Choose among those."
        )
    names = np.array([*present, "nan"])
    codes = labels.codes.astype(np.intp) % len(names)  # a missing label is -1
    return tissue, Restriction(
        key, categories, np.flatnonzero(np.isin(names, categories)[codes]), codes, names
    )
