"""The `restrict_to` argument: chosen categories of an existing column."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from anndata import AnnData

from mmc._anndata.columns import column
from mmc._anndata.rows import Selection, clustered_rows
from mmc._runtime.checks import listing
from mmc._tissue.domains.find import Restriction


def read_restriction(
    adata: AnnData, rows: Selection, restrict_to: Any
) -> tuple[Selection, Restriction | None]:
    """Check ``(obs_key, categories)``. Return the `rows` that it covers, and its part of those."""
    if restrict_to is None:
        return rows, None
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
    rows = Selection(rows.is_kept & clustered_rows(adata, key).is_kept)
    labels = column(adata, key)[rows.is_kept].remove_unused_categories()
    present = [str(name) for name in labels.categories]
    if not categories or not set(categories) <= set(present):
        raise ValueError(
            f"restrict_to asks for {listing(categories)}, but the categories in "
            f"obs[{key!r}] are {listing(present)}. Choose among those."
        )
    names = np.array([*present, "nan"])
    codes = labels.codes.astype(np.intp) % len(names)  # a missing label is -1
    return rows, Restriction(
        key, categories, np.flatnonzero(np.isin(names, categories)[codes]), codes, names
    )
