"""`mmc.tl.transfer`: a reference's labels on new sections."""

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from mmc._anndata.columns import column
from mmc._anndata.containers import Container, adding_to_errors, copy_of, table_of
from mmc._anndata.matrices import Matrix, refuse_not_finite
from mmc._anndata.order import has_own_order
from mmc._anndata.positions import Placement, read_sections, region_key
from mmc._anndata.provenance import keys_of
from mmc._anndata.rows import select_rows, tissue_rows
from mmc._anndata.stored import check_key_added, is_result_record, store_labels, without_none
from mmc._inputs.counts import read_counts
from mmc._inputs.palette import colors_of
from mmc._inputs.samples import warn_of_no_structure, warn_of_unnamed_sections
from mmc._runtime.checks import listing
from mmc._runtime.parallel import resolve_n_jobs
from mmc._runtime.warn import warn
from mmc._tissue.domains.layout import Layout
from mmc._tissue.embedding.embed import MIN_SPOTS, Options
from mmc._tissue.normalise import survey
from mmc._tissue.panels import MIN_SHARED_GENES, measured_genes
from mmc._tissue.space import Section, section_numbers
from mmc._tissue.transfer import Side, embed_together, gene_columns, label_by_mass

_DOUBTFUL = 0.2


def transfer(
    adata: Container,
    reference: Container,
    *,
    key: str = "mmc",
    key_added: str | None = None,
    layer: str | None = None,
    spatial_key: str = "spatial",
    library_key: str | None = None,
    mask_obs: ArrayLike | str | None = "auto",
    n_jobs: int | None = None,
    table_key: str | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Put the labels of a reference on new sections, by their mass in each of its domains.

    Genes are matched by name. Both objects are embedded together, each at its own scale, and
    section effects are removed as in :func:`mmc.pp.spatial_pca`. Nothing is random.

    Parameters
    ----------
    adata
        The new sections: an AnnData, or a SpatialData.
    reference
        An object with expression, positions and the column `key`, whoever made that. Spots with
        no label are not learned from. It is not changed.
    key
        The column of labels in the reference's ``obs``.
    key_added
        Where to write; by default `key`.
    layer, spatial_key, library_key
        The counts, positions and sections of `adata`. They serve for the reference too if it has
        them. If not, it uses `X`, and the keys that its labels were made with.
    mask_obs
        The rows of `adata` to label, as in :func:`cluster`.
    n_jobs
        Threads. None uses every core that the process may use. The result is the same.
    table_key
        The table to use, in either object that is a SpatialData.
    copy
        Return a changed copy of the table and leave `adata` alone.

    Returns
    -------
    The copy, or `None`. These fields are written, and a clustering under that name is dropped:

    ``obs["mmc"]``
        A label for every spot that took part, with the reference's categories and colours.
    ``obs["mmc_confidence"]``
        From 0 to 1. It is low between domains, and lowest on tissue that the reference lacks.
    ``uns["mmc"]["params"]``
        The keys that were used, which plots and tables follow.

    Examples
    --------
    >>> reference = mmc.datasets.simulated_cortex()
    >>> adata = reference[reference.obsm["spatial"][:, 0] < 3000].copy()
    >>> mmc.tl.transfer(adata, reference, key="ground_truth", key_added="layer")
    >>> bool((adata.obs["layer"] == adata.obs["ground_truth"]).mean() > 0.8)
    True
    """
    reference = table_of(reference, None if isinstance(reference, AnnData) else table_key)
    adata = table_of(adata, table_key, key_added or key)
    key_added = key if key_added is None else key_added
    check_key_added(adata, key_added, is_result_record)
    resolve_n_jobs(n_jobs)
    if adata is reference and key_added == key and not copy:
        raise ValueError("This would replace the reference's own labels. Choose a `key_added`.")
    library_key = library_key or region_key(adata)
    whole, rows = adata, select_rows(adata, mask_obs)
    adata = rows.of(whole)
    with adding_to_errors("This is in the reference."):
        labels, colors = column(reference, key), colors_of(reference, key)
        if labels.isna().all():
            raise ValueError(f"obs[{key!r}] labels no spot. Name a column of domains with `key`.")
        is_ordered = has_own_order(reference, key)
        known_rows = tissue_rows(reference, key)
        reference, labels = known_rows.of(reference), labels[known_rows.is_kept]
        own_keys = keys_of(
            reference,
            key,
            spatial_key if spatial_key != "spatial" and spatial_key in reference.obsm else None,
            library_key if library_key in reference.obs.columns else None,
        )
        known = _read(reference, layer if layer in reference.layers else None, *own_keys, n_jobs)
    new = _read(adata, layer, spatial_key, library_key, n_jobs)
    shared = _shared_genes(known[2], new[2])
    with adding_to_errors("This is in the reference."):
        known_side = _side(reference, *known, shared, n_jobs)
    new_side = _side(adata, *new, shared, n_jobs)
    if known_side.found.kind != new_side.found.kind:
        raise ValueError(
            f"The reference's values look like {known_side.found.kind!r} and the new ones like "
            f"{new_side.found.kind!r}. Give raw counts in both, in `X` or in a `layer`."
        )

    known_scores, scores, scale = embed_together(known_side, new_side, Options(), n_jobs)
    layout = Layout(new_side.sections, scale)
    codes, sure = label_by_mass(known_scores, labels.codes, scores, layout, n_jobs)

    if not scale.has_structure:
        warn_of_no_structure(spatial_key)
    if np.median(sure) < _DOUBTFUL:
        warn(
            f"Most spots are unlike any domain of the reference: see {key_added}_confidence. "
            "Check that both are the same tissue.",
        )
    adata = copy_of(whole) if copy else whole
    transferred = pd.Categorical.from_codes(rows.spread(codes, -1), dtype=labels.dtype)
    params = without_none(
        key=key, layer=layer, spatial_key=str(spatial_key), library_key=library_key
    )
    store_labels(
        adata, key_added, transferred, rows.spread(sure, np.nan), colors, params, is_ordered
    )
    return adata if copy else None


def _read(
    adata: AnnData, layer: str | None, spatial_key: str, library_key: str | None, n_jobs: int | None
) -> tuple[Matrix, list[Section], pd.Series]:
    """Return expression, sections, and the column of each usable gene by name."""
    if adata.n_obs < MIN_SPOTS:
        raise ValueError(f"There are {adata.n_obs} spots; give at least {MIN_SPOTS}.")
    counts = read_counts(adata, layer)
    X, genes = counts.X, counts.var.index
    sections = read_sections(adata, spatial_key, library_key)
    warn_of_unnamed_sections(adata, Placement(spatial_key, library_key), sections)
    is_measured = measured_genes(X, section_numbers(sections), n_jobs).all(axis=0)
    # A name that stands twice does not say which gene is meant.
    is_usable = counts.usable(adata) & ~genes.duplicated(keep=False)
    return X, sections, pd.Series(np.arange(len(genes)), genes)[is_usable & is_measured]


def _shared_genes(known: pd.Series, new: pd.Series) -> pd.Index:
    shared = known.index[known.index.isin(new.index)]
    if len(shared) < min(MIN_SHARED_GENES, max(len(known), len(new), 1)):
        raise ValueError(
            f"The objects share {len(shared)} genes, and at least {MIN_SHARED_GENES} are needed. "
            f"The reference has {len(known)}, named like {listing(known.index[:3])}, and the new "
            f"object {len(new)}, named like {listing(new.index[:3])}. Put the same kind of name "
            "in the `var_names` of both."
        )
    return shared


def _side(
    adata: AnnData,
    X: Matrix,
    sections: list[Section],
    columns: pd.Series,
    shared: pd.Index,
    n_jobs: int | None,
) -> Side:
    values = gene_columns(X, columns[shared].to_numpy())
    found = survey(values, n_jobs, is_embedding=False)
    refuse_not_finite(adata, ~np.isfinite(found.spot_totals), "The expression")
    return Side(values, found, sections)
