"""`mmc.tl.rename`: name and merge domains."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from pandas.api.types import is_list_like

from mmc._anndata.columns import column
from mmc._anndata.containers import Container, in_uns, table_of
from mmc._anndata.order import has_own_order
from mmc._anndata.positions import sections_for
from mmc._anndata.stored import (
    check_key_added,
    has_hierarchy,
    is_result_record,
    placement_of,
    store_labels,
)
from mmc._anndata.tree import read_tree, store_level
from mmc._inputs.palette import colors_of
from mmc._inputs.stored_domains import stored_domains
from mmc._inputs.tiles import tiles_for
from mmc._runtime.checks import listing
from mmc._tissue.domains.levels import Level, linkage_with_levels, measure_merged_domains


def rename(
    adata: Container,
    names: Mapping[Any, Any],
    *,
    key: str = "mmc",
    key_added: str | None = None,
    table_key: str | None = None,
) -> None:
    """Give domains names. Domains that get the same name are merged.

    Masses, confidence, the hierarchy and colours follow. The names survive :func:`cut`, which can
    also undo a merge.

    Parameters
    ----------
    adata
        An AnnData, or a SpatialData.
    names
        The new name for each present one, ``{"0": "L1"}``, or a list of present ones for each new
        name, ``{"deep": ["0", "1"]}``. Domains that are left out keep theirs.
    key
        The result of :func:`cluster`, or any other column of labels in ``obs``.
    key_added
        Where to write. By default `key` is replaced.
    table_key
        The table to use, if `adata` is a SpatialData with several.

    Returns
    -------
    `None`. The same fields are written as by :func:`cluster`; for any other column, only the
    labels and their colours. A merged domain has the summed mass of its parts, and the place and
    colour of the first.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> mmc.pp.spatial_pca(adata)
    >>> mmc.tl.cluster(adata, 4)
    >>> mmc.tl.rename(adata, {"0": "grey", "1": "grey", "3": "white"})
    >>> list(adata.obs["mmc"].cat.categories)
    ['grey', '2', 'white']
    """
    adata = table_of(adata, table_key, key_added)
    labels = column(adata, key)
    present = [str(name) for name in labels.categories]
    names = _checked(names, present, key)
    key_added = key if key_added is None else key_added
    check_key_added(adata, key_added, is_result_record if key_added != key else None)
    if not has_hierarchy(adata, key):
        _rename_column(adata, key, key_added, names)
        return
    tree = read_tree(adata, key)
    before = tree.levels[-1]
    level = before.renamed(names)
    linkage, spots, sections = tree.linkage, tree.rows.of(adata), []
    if not level.has_domains_of(tree.present.domain_of_leaf):
        linkage = linkage_with_levels(linkage, before.domain_of_leaf, level.domain_of_leaf)
        placement = placement_of(tree.record["params"])
        sections = sections_for(spots, placement)
    tiles = tiles_for(spots, sections, None, None)
    measured = measure_merged_domains(tree.present, level.domain_of_leaf, tree.leaves, tiles)
    if measured is None:
        raise ValueError(f"A domain in obs[{key!r}] was split by hand. Copy it to another column.")
    store_level(adata, key_added, tree, level, measured, linkage, has_own_order(adata, key))


def _checked(names: Any, present: list[str], key: str) -> dict[str, str]:
    if not isinstance(names, Mapping | pd.Series):
        raise TypeError(f"`names` must be a mapping such as {{'0': 'L1'}}, not {names!r}.")
    pairs = [
        pair
        for first, second in names.items()
        for pair in (
            [(old, first) for old in second] if is_list_like(second) else [(first, second)]
        )
    ]
    if blank := [old for old, new in pairs if pd.isna(new) or not str(new).strip()]:
        raise ValueError(f"`names` gives {listing(blank)} no name. Leave them out to keep theirs.")
    checked = {str(old): str(new) for old, new in pairs}
    if twice := [old for old, new in pairs if checked[str(old)] != str(new)]:
        raise ValueError(f"`names` gives {listing(twice)} several names. List each domain once.")
    if absent := [name for name in checked if name not in present]:
        raise KeyError(
            f"obs[{key!r}] has no domain {listing(absent)}. Present: {listing(present)}."
        )
    return checked


def _rename_column(adata: AnnData, key: str, key_added: str, names: dict[str, str]) -> None:
    labels, colors = column(adata, key), colors_of(adata, key)
    present = [str(name) for name in labels.categories]
    level = Level(np.arange(len(present)), present, [colors.get(name, "") for name in present])
    level = level.renamed(names)
    codes = np.append(level.domain_of_leaf, -1)[labels.codes]  # a missing label has code -1
    sure = adata.obs.get(f"{key}_confidence")
    renamed = pd.Categorical.from_codes(codes, pd.Index(level.names), ordered=labels.ordered)
    record = in_uns(adata, key) if is_result_record(adata, key) else {}
    params, warnings = record.get("params", {}), record.get("warnings", ())
    colors = dict(zip(level.names, level.colors, strict=True))
    mass = None
    if "columns" in record:
        of_categories = np.asarray(adata.obsm[f"{key}_mass"])[:, stored_domains(adata, key)[1]]
        mass = of_categories @ np.eye(len(level.names), dtype=np.float32)[level.domain_of_leaf]
    is_ordered = has_own_order(adata, key)
    store_labels(adata, key_added, renamed, sure, colors, params, is_ordered, mass, warnings)
