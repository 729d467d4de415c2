"""Fit the spatial embedding to an object, or take the one that it has."""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from mmc._anndata.matrices import (
    EMBEDDING,
    Matrix,
    read_embedding,
    refuse_not_finite,
    stand_in_for_genes,
)
from mmc._anndata.other_positions import other_positions
from mmc._anndata.positions import Placement, positions_remedy, read_sections, section_names
from mmc._anndata.stored import embedding_mask_var, made_with, without_none
from mmc._inputs.counts import genes_by_section, read_counts
from mmc._inputs.samples import warn_of_no_structure, warn_of_unnamed_sections
from mmc._inputs.tiles import tiles_for
from mmc._runtime.checks import listing
from mmc._runtime.warn import warn
from mmc._tissue.embedding.embed import MIN_SPOTS, EmbeddingSettings, embed
from mmc._tissue.gene_panels import MIN_SHARED_GENES, reorder_genes, zero_other_genes
from mmc._tissue.normalise import summarise_matrix


class Source(NamedTuple):
    """The arguments that say which values to embed."""

    layer: str | None
    use_rep: str | None
    mask_var: ArrayLike | str | None = "auto"


def fit_spatial_pca(
    adata: AnnData,
    source: Source,
    placement: Placement,
    options: EmbeddingSettings,
    n_jobs: int | None,
) -> tuple[Matrix, dict[str, Any]]:
    """Return what `spatial_pca` stores in `obsm` and in `uns`, and write nothing."""
    layer, use_rep, mask_var = source
    spatial_key, library_key = placement.spatial_key, placement.library_key
    if layer is not None and use_rep is not None:
        raise ValueError("Give `layer` (counts) or `use_rep` (an embedding), not both.")
    if use_rep is None:
        counts = read_counts(adata, layer)
        X, name = counts.X, counts.name
    else:
        X, name = read_embedding(adata, use_rep), f"obsm[{use_rep!r}]"
    if adata.n_obs < MIN_SPOTS:
        raise ValueError(f"There are {adata.n_obs} spots; give at least {MIN_SPOTS}.")
    names = section_names(adata, library_key)
    sections = read_sections(adata, spatial_key, library_key)
    if max(map(len, sections)) < MIN_SPOTS:
        raise ValueError(
            f"No section of obs[{library_key!r}] has {MIN_SPOTS} spots. "
            "`library_key` must name a column of sections."
        )
    tiles = tiles_for(adata, sections, X, n_jobs)
    warn_of_unnamed_sections(adata, placement, sections, tiles)
    if use_rep is None:
        is_measured = genes_by_section(adata, counts, names, n_jobs)
        is_allowed = counts.usable(adata, mask_var)
        X = zero_other_genes(X, _shared(is_measured, is_allowed, names))
    found = summarise_matrix(X, n_jobs, is_embedding=use_rep is not None)
    order = np.arange(len(found.n_detected))
    if use_rep is None and len(sections) > 1:  # a join orders its genes as its first section does
        order = np.argsort(counts.var.index.astype(str).to_numpy(), kind="stable")
        X, found = reorder_genes(order, X), found._replace(n_detected=found.n_detected[order])
    refuse_not_finite(adata, ~np.isfinite(found.spot_totals), name)
    if found.kind in ("logged", "scaled"):
        warn(
            f"{name} looks {found.kind} already, so it is not normalised again. Raw counts "
            "usually give better domains: store them in a layer, and name it with `layer`."
        )

    result = embed(X, found, tiles, options)

    if not result.has_structure:
        warn_of_no_structure(spatial_key)
    keys = without_none(layer=layer, use_rep=use_rep, library_key=library_key)
    record: dict[str, Any] = {
        "params": asdict(options) | keys | {"spatial_key": str(spatial_key)},
        "n_obs": adata.n_obs,
        "source": name,
        "input": found.kind,
        "loadings": np.ascontiguousarray(result.model.loadings),
        "tau": result.model.tau,
        "sections": np.array(names.categories.astype(str), dtype=object),
        "bandwidth": np.array(result.lengths),
        "neighbourhood": np.array(result.neighbourhoods),
        "has_structure": result.has_structure,
    }
    if use_rep is None:
        columns = order[result.columns]
        record["genes"] = np.array(counts.var.index[np.sort(columns)], dtype=object)
        record["loadings"] = result.model.loadings[np.argsort(columns)]
        if not (isinstance(mask_var, str) and mask_var == "auto"):
            record["allowed_genes"] = np.array(counts.var.index[is_allowed], dtype=object)
    return result.scores, record


def _shared(is_measured: np.ndarray, is_usable: np.ndarray, names: pd.Categorical) -> np.ndarray:
    """Return the usable genes that every section measured, and say if that is not all."""
    is_shared = is_usable & is_measured.all(axis=0)
    if len(is_measured) > 1 and is_shared.sum() < is_usable.sum():
        counts = (is_measured & is_usable).sum(axis=1)
        fact = (
            f"The sections measured different genes, and share {is_shared.sum()} of "
            f"{is_usable.sum()}; {str(names.categories[counts.argmin()])!r} has {counts.min()}."
        )
        if is_shared.sum() < MIN_SHARED_GENES:
            raise ValueError(
                f"{fact} Give genes the same kind of name in all, or embed them apart."
            )
        warn(f"{fact} Only the shared ones are used.")
    return is_shared


def embedding_to_use(
    adata: AnnData, use_rep: str, layer: str | None, placement: Placement, n_jobs: int | None
) -> tuple[Matrix, dict[str, Any] | None]:
    """Return the embedding to cluster, with its record if it had to be computed."""
    if layer is not None and use_rep != EMBEDDING:
        raise ValueError("Give `layer` (counts) or `use_rep` (an embedding), not both.")
    is_stale = layer not in (None, made_with(adata, use_rep).get("layer"))
    if use_rep == EMBEDDING and (use_rep not in adata.obsm or is_stale):
        return _embed(adata, layer, placement, n_jobs)
    is_unplaced = placement.smooth and placement.spatial_key not in adata.obsm
    if is_unplaced and (advice := other_positions(adata, placement.spatial_key)):
        warn(
            f"obsm has no {placement.spatial_key!r}, so no positions are used. To use those that "
            f"the object has, {advice}. To go without, pass smooth=False."
        )
    return read_embedding(adata, use_rep), None


def _embed(
    adata: AnnData, layer: str | None, placement: Placement, n_jobs: int | None
) -> tuple[Matrix, dict[str, Any]]:
    spatial_key = placement.spatial_key
    if spatial_key not in adata.obsm:
        raise KeyError(
            f"obsm has no {EMBEDDING!r}, nor positions in {spatial_key!r} to compute it from. "
            f"Present: {listing(adata.obsm)}. {positions_remedy(adata, spatial_key)} "
            "Or name an embedding with `use_rep`."
        )
    earlier = made_with(adata, EMBEDDING) if EMBEDDING in adata.obsm else {}
    warn(
        f"obsm[{EMBEDDING!r}] was not made from layers[{layer!r}], so it is computed again."
        if EMBEDDING in adata.obsm
        else f"obsm has no {EMBEDDING!r}, so mmc.pp.spatial_pca is run with its defaults. "
        "Call it yourself first to choose them.",
    )
    kept = {name: earlier[name] for name in asdict(EmbeddingSettings()) if name in earlier}
    source = Source(layer, stand_in_for_genes(adata, layer), embedding_mask_var(adata))
    return fit_spatial_pca(adata, source, placement, EmbeddingSettings(**kept), n_jobs)
