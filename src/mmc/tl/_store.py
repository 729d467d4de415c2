"""Write a result into an AnnData. `docs/stored-fields.md` describes the format."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from mmc import _fields
from mmc.core._tree import by_size
from mmc.tl._domains import Domains


def largest_first(found: Domains) -> Domains:
    """Renumber the domains by decreasing size."""
    number_of_leaf = by_size(found.labels)[np.unique(found.leaves, return_index=True)[1]]
    old_numbers = np.empty(found.mass.shape[1], np.intp)
    old_numbers[number_of_leaf] = found.domain_of_leaf
    return found._replace(domain_of_leaf=number_of_leaf, mass=found.mass[:, old_numbers])


def store(
    adata: AnnData,
    key: str,
    found: Domains,
    linkage: np.ndarray,
    params: Mapping[str, Any],
    names: list[str] | None = None,
) -> None:
    """Write every field. The domains are called `names`, or else by their numbers."""
    names = names or [str(number) for number in range(found.mass.shape[1])]
    record: dict[str, Any] = {
        "format_version": _fields.FORMAT_VERSION,
        "params": dict(params),
        "n_clusters": len(names),
        "chosen": dict(found.chosen),
        "hierarchy": {
            "linkage": linkage,
            "domains": np.array(names, dtype=object)[found.domain_of_leaf],
            "leaves": found.leaves.astype(np.min_scalar_type(len(found.domain_of_leaf))),
        },
    }
    if found.scores is not None:
        record["scores"] = dict(found.scores)
    labels = pd.Categorical.from_codes(found.labels, pd.Index(names))
    _fields.make_writable(adata)
    adata.obs[key] = labels
    adata.obs[f"{key}_confidence"] = found.confidence
    adata.obsm[f"{key}_mass"] = np.ascontiguousarray(found.mass)
    adata.uns[key] = record
    adata.uns.pop(f"{key}_colors", None)
