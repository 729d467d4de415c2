"""Split chosen categories of an existing column, and leave the other spots as they are."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from anndata import AnnData

from mmc._anndata.columns import column
from mmc._anndata.rows import Selection, clustered_rows
from mmc._runtime.checks import listing


class Restriction(NamedTuple):
    """The rows to split, and what is needed to name every row afterwards."""

    key: str
    categories: list[str]
    rows: np.ndarray
    codes: np.ndarray
    names: np.ndarray

    def combine(
        self, leaves: np.ndarray, domain_of_leaf: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """Return every row's leaf, each leaf's domain and the domains' names.

        Each category that was left alone is one leaf.
        """
        prefix = "-".join(self.categories)
        leaf_names = np.array([*(f"{prefix},{domain}" for domain in domain_of_leaf), *self.names])
        all_leaves = self.codes + len(domain_of_leaf)
        all_leaves[self.rows] = leaves
        used, all_leaves = np.unique(all_leaves, return_inverse=True)
        # The parts take the place of the first category that they came from.
        place = min(np.flatnonzero(np.isin(self.names, self.categories)))
        parts = [f"{prefix},{domain}" for domain in np.unique(domain_of_leaf)]
        order = dict.fromkeys([*self.names[:place].tolist(), *parts, *self.names[place:].tolist()])
        names = [name for name in order if name in leaf_names[used]]
        return all_leaves, np.array([names.index(name) for name in leaf_names[used]]), names


def read_restriction(
    adata: AnnData, rows: Selection, restrict_to: Any
) -> tuple[Selection, Restriction]:
    """Check ``(obs_key, categories)``. Return the `rows` that it covers, and its part of those."""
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
