"""Colours of domains, and of the true classes that they match."""

from itertools import cycle

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.colors import to_hex, to_rgba_array
from numpy.typing import NDArray

from mmc._anndata import in_uns, spare_colors
from mmc.metrics._scores import match_by_f1

MISSING = "#d9d9d9"


def domain_colors(adata: AnnData, key: str, n_domains: int) -> list[str]:
    """Return the colours in `uns`, storing new ones there if need be, as scanpy does."""
    stored = in_uns(adata, f"{key}_colors", ())
    if len(stored) >= n_domains:
        return [to_hex(color) for color in stored[:n_domains]]
    palette = cycle(spare_colors(n_domains))
    colors = [next(palette) for _ in range(n_domains)]
    if not adata.is_view:  # writing to a view would copy all of it
        adata.uns[f"{key}_colors"] = colors
    return colors


def matched_colors(truth: pd.Categorical, labels: pd.Categorical, colors: list[str]) -> list[str]:
    """Give each true class the colour of its domain in the F1 matching, or an unused one."""
    classes, domains, _ = match_by_f1(overlap(truth, labels))
    matched = dict(zip(classes, domains, strict=True))
    spare = cycle(spare_colors(len(colors) + len(truth.categories), colors))
    return [
        colors[matched[code]] if code in matched else next(spare)
        for code in range(len(truth.categories))
    ]


def overlap(rows: pd.Categorical, columns: pd.Categorical) -> NDArray:
    """Count the spots in each pair of categories, leaving out missing values."""
    known = (rows.codes >= 0) & (columns.codes >= 0)
    counts = np.zeros((len(rows.categories), len(columns.categories)), dtype=np.int64)
    np.add.at(counts, (rows.codes[known], columns.codes[known]), 1)
    return counts


def spot_colors(labels: pd.Categorical, colors: list[str]) -> NDArray:
    """Return an RGBA row for each spot."""
    return to_rgba_array([*colors, MISSING])[labels.codes]  # a missing label has code -1
