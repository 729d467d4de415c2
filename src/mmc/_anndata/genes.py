"""Which genes take part."""

import re
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mmc._anndata.columns import read_mask

# The prefix is a genome's, in runs on two species.
_MITOCHONDRIAL = re.compile(r"(?:\w+_)?mt[-.:_]", re.IGNORECASE)
_CONTROL = re.compile(
    r"blank[-_.\d]|negcontrol|negprb|negprobe|negative[-_.\d]|systemcontrol|falsecode|"
    r"unassignedcodeword|deprecatedcodeword|intergenic_region|antisense_|"
    # The isotype controls of antibody panels. IgG alone is a target.
    r"(ms|rb|rt|hmr|mouse|rat|rabbit|hamster)[-_. ]?igg\w*$|.*isotype|(blank|empty)$|empty[-_. \d]",
    re.IGNORECASE,
)
_CONTROL_TYPE = re.compile("control|codeword|blank", re.IGNORECASE)
_SYMBOL_COLUMNS = [
    "gene_symbols",
    "gene_symbol",
    "gene_name",
    "gene_names",
    "feature_name",
    "symbol",
    "symbols",
]
_ID_COLUMNS = ["gene_ids", "gene_id", "ensembl", "ensembl_id", "ensembl_gene_id", "feature_id"]


def usable_genes(var: pd.DataFrame, mask_var: Any) -> np.ndarray:
    """Return the mask that `mask_var` stands for: "auto" leaves out what is not biology."""
    if mask_var is None:
        return np.ones(len(var), bool)
    if isinstance(mask_var, str) and mask_var == "auto":
        is_technical = control_probes(var) | _marked(var, _MITOCHONDRIAL, "mt")
        return is_technical if is_technical.all() else ~is_technical
    return read_mask(var, mask_var, "var", "genes")


def control_probes(var: pd.DataFrame) -> np.ndarray:
    """Mark the features that measure no gene."""
    found = _marked(var, _CONTROL, "control")
    if "feature_types" in var:
        found |= _matches(_CONTROL_TYPE.search, var["feature_types"])
    return found


def _marked(var: pd.DataFrame, pattern: re.Pattern[str], flag: str) -> np.ndarray:
    """Mark genes by their names, by a column of symbols, or by the boolean column `flag`."""
    found = _matches(pattern.match, var.index)
    for name in var.columns:
        if str(name).lower() in _SYMBOL_COLUMNS:
            found |= _matches(pattern.match, var[name])
        elif name == flag and var[name].dtype.kind == "b":
            found |= var[name].to_numpy(bool, na_value=False)
    return found


def _matches(test: Any, names: Any) -> np.ndarray:
    return np.array([bool(test(str(name))) for name in np.asarray(names)], bool)


def match_genes(known: pd.DataFrame, new: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, str]:
    """Pair the rows of two tables by the names that match most. Say which, unless the index."""
    best = np.empty(0, int), np.empty(0, int), ""
    for spell, (first, ours), (second, theirs) in product(
        (str, _loosely), _names(known), _names(new)
    ):
        # A name that stands twice does not say which gene is meant.
        left, right = (
            pd.Series(names).dropna().map(spell).drop_duplicates(keep=False)
            for names in (ours, theirs)
        )
        places = pd.Index(right).get_indexer(left)
        # A handful more is no reason to leave the names that the user sees.
        if np.count_nonzero(places >= 0) > 1.05 * len(best[0]):
            is_plain = spell is str and first == second == "var_names"
            how = "" if is_plain else f"{first} to {second}{', in any case' * (spell is not str)}"
            best = (
                left.index[places >= 0].to_numpy(),
                right.index[places[places >= 0]].to_numpy(),
                how,
            )
    return best


def _names(var: pd.DataFrame) -> list[tuple[str, np.ndarray]]:
    columns = [name for name in var if str(name).lower() in _SYMBOL_COLUMNS + _ID_COLUMNS]
    others = [(f"var[{name!r}]", np.asarray(var[name], object)) for name in columns]
    return [("var_names", np.asarray(var.index, object)), *others]


def _loosely(name: object) -> str:
    """Drop case, and the version of an Ensembl id."""
    return re.sub(r"^(ENS\w+)\.\d+$", r"\1", str(name)).upper()
