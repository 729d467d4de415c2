"""A stored result as it stands now, after the user has renamed, subset or sorted."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from mmc._anndata.colors import colors_by_name, write_colors
from mmc._anndata.columns import column, numeric_column
from mmc._anndata.containers import make_writable
from mmc._anndata.matrices import read_embedding
from mmc._anndata.rows import Selection, clustered_rows
from mmc._anndata.stored import has_hierarchy, result_record, write_rows
from mmc._tissue.domains.levels import Level
from mmc._tissue.domains.result import DomainMasses


class Tree(NamedTuple):
    """A result: its rows and their leaves, the levels seen so far (the present last), masses."""

    record: dict[str, Any]
    rows: Selection
    leaves: np.ndarray
    levels: list[Level]
    first: DomainMasses
    present: DomainMasses

    @property
    def linkage(self) -> np.ndarray:
        return np.reshape(self.record["hierarchy"]["linkage"], (-1, 4))

    @property
    def all_leaves(self) -> np.ndarray:
        """The leaves of the rows that were clustered, whatever has been dropped since."""
        return np.asarray(self.record["hierarchy"]["leaves"], np.intp)


def leaves_and_codes(adata: AnnData, key: str) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the clustered rows' leaves and each leaf's code, or None if they no longer fit.

    They fit if each leaf has one label. A leaf that has no rows left has the code -1.
    """
    record, codes = result_record(adata, key), column(adata, key).codes
    if not has_hierarchy(adata, key):
        return None
    tree = record["hierarchy"]
    leaves = np.asarray(adata.obsm.get(f"{key}_leaf", tree["leaves"])).ravel()
    if len(codes) != len(leaves) or not np.array_equal(codes >= 0, leaves >= 0):
        return None
    leaves, codes = leaves[codes >= 0], codes[codes >= 0]
    if (
        not 0 < len(leaves) <= len(tree["leaves"])
        or not np.isin(leaves, np.arange(len(tree["domains"]))).all()
    ):
        return None
    leaves, code_of_leaf = leaves.astype(np.intp), np.full(len(tree["domains"]), -1)
    code_of_leaf[leaves] = codes
    return (leaves, code_of_leaf) if np.array_equal(code_of_leaf[leaves], codes) else None


def read_tree(adata: AnnData, key: str) -> Tree:
    """Read the result `key`, or explain why its hierarchy no longer fits the rows."""
    record = deepcopy(dict(result_record(adata, key)))
    if (placed := leaves_and_codes(adata, key)) is None:
        raise ValueError(
            f"The hierarchy in uns[{key!r}] no longer fits the rows: objects were joined, single "
            f"labels in obs[{key!r}] were edited, or a result of format 1 was subset or sorted. "
            "Run mmc.tl.cluster again."
        )
    leaves, code_of_leaf = placed
    tree = record["hierarchy"]
    written = [str(name) for name in tree["domains"]]
    categories = [str(name) for name in column(adata, key).categories]
    now = {
        old: categories[code] for old, code in zip(written, code_of_leaf, strict=True) if code >= 0
    }
    leaf_names = [
        categories[code] if code >= 0 else now.get(old, old)
        for old, code in zip(written, code_of_leaf, strict=True)
    ]
    names = [name for name in dict.fromkeys([*categories, *leaf_names]) if name in leaf_names]
    colors = colors_by_name(adata, key)
    present = Level(
        pd.Index(names).get_indexer(leaf_names), names, [colors.get(n, "") for n in names]
    )
    earlier = [
        Level(
            np.asarray(level["domains"], np.intp),
            *(list(map(str, level[part])) for part in ("names", "colors")),
        )
        for _, level in sorted(tree.get("earlier", {}).items(), key=lambda item: int(item[0]))
    ]
    columns = pd.Index([str(name) for name in tree["columns"]]).get_indexer(written)
    rows = clustered_rows(adata, key)
    mass = np.asarray(read_embedding(adata, f"{key}_mass"))[rows.is_kept]
    sure = numeric_column(adata, f"{key}_confidence")[rows.is_kept]
    first = measured = DomainMasses(columns, mass, sure)
    if "first" in tree and f"{key}_first" in adata.obsm:
        both = np.asarray(adata.obsm[f"{key}_first"], np.float32)[rows.is_kept]
        first = DomainMasses(np.asarray(tree["first"], np.intp), both[:, :-1], both[:, -1])
    return Tree(record, rows, leaves, [*earlier, present], first, measured)


def store_level(
    adata: AnnData,
    key: str,
    tree: Tree,
    level: Level,
    measured: DomainMasses,
    linkage: np.ndarray,
    is_ordered: bool,
) -> None:
    """Write another level of `tree`, and keep what is needed to come back."""
    names, labels = np.array(level.names, dtype=object), level.domain_of_leaf[tree.leaves]
    is_used = np.bincount(labels, minlength=len(names)) > 0
    earlier = [old for old in tree.levels if not old.has_domains_of(level.domain_of_leaf)]
    hierarchy: dict[str, Any] = {
        "linkage": linkage,
        "domains": names[level.domain_of_leaf],
        "columns": names,
        "leaves": tree.record["hierarchy"]["leaves"],
    }
    if earlier:
        hierarchy["earlier"] = {str(i): _as_record(old) for i, old in enumerate(earlier)}
    make_writable(adata)
    categorical = pd.Categorical.from_codes(
        labels, pd.Index(level.names), ordered=is_ordered
    ).remove_unused_categories()
    write_rows(adata, key, tree.rows, categorical, measured.confidence, measured.mass, tree.leaves)
    if not level.has_domains_of(tree.first.domain_of_leaf):
        hierarchy["first"] = tree.first.domain_of_leaf
        first = np.column_stack([tree.first.mass, tree.first.confidence])
        adata.obsm[f"{key}_first"] = tree.rows.spread(first, 0)
    adata.uns[key] = tree.record | {"n_clusters": len(names), "hierarchy": hierarchy}
    colors = dict(zip(names, level.colors, strict=True))
    reserved = [color for old in earlier for color in old.colors]
    write_colors(adata, key, list(names[is_used]), colors, reserved)


def _as_record(level: Level) -> Mapping[str, np.ndarray]:
    names, colors = (np.array(texts, dtype=object) for texts in (level.names, level.colors))
    return {"domains": level.domain_of_leaf, "names": names, "colors": colors}
