"""Find the counts, wherever normalising has left them."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from mmc._anndata.columns import gene_names, in_memory
from mmc._anndata.containers import in_uns
from mmc._anndata.genes import usable_genes
from mmc._anndata.matrices import as_matrix, expression
from mmc._anndata.panels import noted_panels
from mmc._runtime.blocks import Block, Rows
from mmc._runtime.warn import warn
from mmc._tissue.gene_panels import measured_genes, zero_other_genes
from mmc._tissue.normalise import summarise_matrix
from mmc._tissue.recover import (
    Scaling,
    are_counts,
    example_rows,
    recover_counts,
    same_zeros,
    sections_of_different_kinds,
)

_NAME_OF_COUNTS = re.compile("count|raw|umi", re.IGNORECASE)
_NAME_OF_CORRECTED = re.compile("sct|correct|norm|soup|ambient|denois|imput", re.IGNORECASE)


class Counts(NamedTuple):
    """The best expression that an object has, a row of `var` for each column, and where it is."""

    X: Rows
    var: pd.DataFrame
    name: str

    def usable(self, adata: AnnData, mask_var: Any = "auto") -> np.ndarray:
        """Do `usable_genes`. Flags and masks are those of `adata`; `.raw` may have more genes."""
        is_kept = usable_genes(in_memory(adata.var), mask_var)
        genes, is_same = self.var.index, self.var.index.equals(adata.var_names)
        if mask_var is None or (isinstance(mask_var, str) and mask_var == "auto"):
            is_flagged = ~is_kept if is_same else genes.isin(adata.var_names[~is_kept])
            return usable_genes(self.var, mask_var) & ~is_flagged
        return is_kept if is_same else genes.isin(adata.var_names[is_kept])

    def names(self, adata: AnnData, gene_symbols: str | None) -> pd.Index:
        """Do `gene_names`. A column that was added after `.raw` was set names the genes it can."""
        if gene_symbols is None or gene_symbols in self.var:
            return gene_names(self.var, gene_symbols)
        symbols = dict(
            zip(adata.var_names, gene_names(in_memory(adata.var), gene_symbols), strict=True)
        )
        return pd.Index([symbols.get(name, name) for name in self.var.index])


def read_counts(adata: AnnData, layer: str | None, *, quiet: bool = False) -> Counts:
    """Return the named layer, or `X` if it is counts, or else the counts that `X` was made from.

    Unless it is `quiet`, a warning says where those were found.
    """
    is_x = layer is None or (layer == "X" and "X" not in adata.layers)
    X = expression(adata, None if is_x else layer)
    given = Counts(X, in_memory(adata.var), "X" if is_x else f"layers[{layer!r}]")
    if layer is not None or not adata.n_obs or are_counts(some := example_rows(X)):
        return given
    found = _best(given, some, list(_related(adata, some)))
    if found is not given and not quiet:
        warn(
            f"X is not raw counts, so mmc uses {found.name}. To use X as it is, pass layer='X'.",
        )
    return found


def noted_log_of_base(adata: AnnData) -> float:
    """Return the natural logarithm of the base that scanpy.pp.log1p noted."""
    return float(np.log(in_uns(adata, "log1p", {}).get("base") or np.e))


def genes_by_section(
    adata: AnnData, counts: Counts, sections: pd.Categorical, n_jobs: int | None
) -> np.ndarray:
    """Return which genes each section measured. Warn if only some were logged or scaled."""
    noted = noted_panels(adata, sections)
    if not counts.var.index.equals(adata.var_names):  # those of `.raw`
        noted = np.array([~counts.var.index.isin(adata.var_names[~own]) for own in noted])
    if len(noted) == 1:
        return noted
    if pair := sections_of_different_kinds(counts.X, sections.codes):
        raw, transformed = (str(sections.categories[code]) for code in pair)
        warn(
            f"In {counts.name}, section {raw!r} holds counts but {transformed!r} is logged or "
            "scaled, so they cannot be compared. Put the counts in each `X`, and join again."
        )
    return noted & measured_genes(
        zero_other_genes(counts.X, noted.min(axis=0)), sections.codes, n_jobs
    )


def _best(given: Counts, some: Block, others: list[tuple[Counts, Block]]) -> Counts:
    for other, rows in others:
        if are_counts(rows):
            return other
    for other, rows in [*others, (given, some)]:
        if (X := recover_counts(other.X, rows, _scaling(other.var))) is not None:
            return Counts(X, other.var, f"the counts recovered from {other.name}")
    # Counts that were divided by a cell's volume, or corrected, are still better than their log.
    for other, rows in [(given, some), *others]:
        if summarise_matrix(rows, 1, is_embedding=False).kind == "counts":
            return other
    return given


def _related(adata: AnnData, some: Block) -> Iterator[tuple[Counts, Block]]:
    """Yield the matrices that may be earlier forms of `X`, likeliest first, with a few rows."""
    names = sorted((name for name in adata.layers if name is not None), key=_likeliest_first)
    var = in_memory(adata.var)
    for name in filter(_NAME_OF_COUNTS.search, names):
        X = expression(adata, name)
        yield Counts(X, var, f"layers[{name!r}]"), example_rows(X)
    if adata.raw is not None and adata.raw.n_vars and adata.raw.X is not None:
        X = as_matrix(adata.raw.X, ".raw")
        rows, raw_var = example_rows(X), in_memory(adata.raw.var)
        # If only the names have changed since `.raw` was set, the new ones are those in use.
        is_renamed = rows.shape == some.shape and not raw_var.index.equals(var.index)
        yield Counts(X, var if is_renamed and same_zeros(some, rows) else raw_var, ".raw"), rows
    for name in names:
        if not _NAME_OF_COUNTS.search(name) and adata.layers[name].dtype.kind in "iuf":
            X = expression(adata, name)
            if same_zeros(some, rows := example_rows(X)):
                yield Counts(X, var, f"layers[{name!r}]"), rows


def _likeliest_first(name: str) -> tuple[bool, int]:
    return bool(_NAME_OF_CORRECTED.search(name)), len(name)


def _scaling(var: pd.DataFrame) -> Scaling | None:
    """Return what scanpy.pp.scale noted."""
    if all(name in var and var[name].dtype.kind == "f" for name in ("mean", "std")):
        return var["mean"].to_numpy(float), var["std"].to_numpy(float)
    return None
