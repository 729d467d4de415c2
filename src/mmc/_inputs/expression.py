"""Logged expression, added up over groups of spots within each section."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mmc._anndata.columns import numeric_column
from mmc._anndata.containers import look_up
from mmc._inputs.counts import genes_by_section, read_counts
from mmc._inputs.labelled import Tissue
from mmc._runtime.groups import occupied_pairs
from mmc._tissue.gene_panels import zero_other_genes
from mmc._tissue.normalise import Kind, summarise_matrix
from mmc._tissue.statistics.curves import Curves, equal_size_steps, fit_curves
from mmc._tissue.statistics.moments import Moments, group_moments


class Summed(NamedTuple):
    """Moments of each part, which is one group in one section, and what they were made from."""

    parts: Moments
    section_of: np.ndarray
    group_of: np.ndarray
    genes: pd.Index
    kind: Kind
    source: str


def sum_expression(
    tissue: Tissue, group_of: np.ndarray, layer: str | None, gene_symbols: str | None
) -> Summed:
    """Use the genes that all sections measured, but for mitochondrial genes and control probes."""
    spots, counts = tissue.spots, read_counts(tissue.spots, layer)
    is_usable = counts.usable(spots) & genes_by_section(spots, counts, tissue.names, None).all(
        axis=0
    )
    X, genes = zero_other_genes(counts.X, is_usable), counts.names(spots, gene_symbols)[is_usable]
    found = summarise_matrix(X, None, is_embedding=False)
    if not len(genes) or not np.isfinite(found.spot_totals[group_of >= 0]).all():
        raise ValueError(
            "The counts hold NaN, or no gene of all sections. Name others with `layer`."
        )
    part_of, sections, groups = occupied_pairs(tissue.names.codes, group_of)
    parts = group_moments(X, part_of, found.spot_totals if found.kind == "counts" else None)
    return Summed(parts.of_genes(is_usable), sections, groups, genes, found.kind, counts.name)


def curves_along(
    tissue: Tissue, along: str, layer: str | None, gene_symbols: str | None
) -> tuple[Curves, pd.Index, np.ndarray]:
    """Return every gene's curve, the genes' names, and each spot's step."""
    if look_up(tissue.spots.obs, along, "obs").dtype.kind not in "biuf":
        raise ValueError(
            f"obs[{along!r}] holds no numbers. Make some with mmc.tl.depth or mmc.tl.distance; for "
            "labels, use mmc.tl.markers."
        )
    values = numeric_column(tissue.spots, along).astype(float)
    if not np.isfinite(values).any() or (step_of := equal_size_steps(values)).max() < 1:
        raise ValueError(f"obs[{along!r}] does not vary, so no gene can change along it.")
    summed, is_known = sum_expression(tissue, step_of, layer, gene_symbols), step_of >= 0
    middles = np.bincount(step_of[is_known], values[is_known]) / np.bincount(step_of[is_known])
    return fit_curves(*summed[:3], middles), summed.genes, step_of
