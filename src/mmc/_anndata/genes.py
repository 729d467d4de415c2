"""Which genes take part."""

import re
from typing import Any

import numpy as np
from anndata import AnnData

from mmc._anndata.containers import look_up

_MITOCHONDRIAL = r"(?:\w+_)?mt[-.:_]"  # the prefix is a genome's, in runs on two species
_CONTROL = (
    r"blank[-_.\d]|negcontrol|negprb|negprobe|negative[-_.\d]|systemcontrol|falsecode|"
    r"unassignedcodeword|deprecatedcodeword|intergenic_region|antisense_"
)
_TECHNICAL = re.compile(f"{_MITOCHONDRIAL}|{_CONTROL}", re.IGNORECASE)
_CONTROL_TYPE = re.compile("control|codeword|blank", re.IGNORECASE)
_SYMBOL_COLUMNS = [
    "gene_symbols",
    "gene_symbol",
    "gene_name",
    "gene_names",
    "feature_name",
    "symbol",
]


def usable_genes(adata: AnnData, mask_var: Any) -> np.ndarray:
    """Return the mask that `mask_var` stands for: "auto" leaves out what is not biology."""
    if mask_var is None:
        return np.ones(adata.n_vars, bool)
    if isinstance(mask_var, str) and mask_var == "auto":
        is_technical = technical_genes(adata)
        return is_technical if is_technical.all() else ~is_technical
    return read_mask(adata.var, mask_var, "var", "genes")


def technical_genes(adata: AnnData) -> np.ndarray:
    """Mark mitochondrial genes and control probes, by their names and by the columns of `var`."""
    var = adata.var
    found = _matches(_TECHNICAL.match, adata.var_names)
    for name in var.columns:
        if str(name).lower() in _SYMBOL_COLUMNS:
            found |= _matches(_TECHNICAL.match, var[name])
        elif name == "feature_types":
            found |= _matches(_CONTROL_TYPE.search, var[name])
        elif name in ("mt", "control") and var[name].dtype == bool:
            found |= np.asarray(var[name])
    return found


def read_mask(table: Any, mask: Any, axis: str, items: str) -> np.ndarray:
    """Return a boolean mask given as an array, or as the name of a column of `obs` or `var`."""
    values = np.asarray(look_up(table, mask, axis) if isinstance(mask, str) else mask)
    is_boolean = values.dtype == bool or (
        values.dtype == object and all(isinstance(value, bool | np.bool_) for value in values.flat)
    )
    if not is_boolean or values.shape != (table.shape[0],):
        raise ValueError(
            f"mask_{axis} must be True or False for each of the {table.shape[0]} {items}, or name "
            f"such a column of {axis}; got {values.dtype} of shape {values.shape}."
        )
    if not values.any():
        raise ValueError(f"mask_{axis} leaves no {items}. Make it True for those to keep.")
    return values.astype(bool)


def _matches(test: Any, names: Any) -> np.ndarray:
    return np.array([bool(test(str(name))) for name in np.asarray(names)], bool)
