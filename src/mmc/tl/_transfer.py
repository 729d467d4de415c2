"""`mmc.tl.transfer`: a reference's labels on new sections."""

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from mmc._anndata.columns import column
from mmc._anndata.containers import Container, adding_to_errors, copy_of, table_of
from mmc._anndata.genes import match_genes
from mmc._anndata.matrices import EMBEDDING, refuse_not_finite
from mmc._anndata.order import has_own_order
from mmc._anndata.positions import Placement, read_sections, section_names
from mmc._anndata.provenance import keys_of
from mmc._anndata.rows import Selection, embedded_rows, select_rows, tissue_rows
from mmc._anndata.stored import (
    check_key_added,
    embedding_mask_var,
    is_result_record,
    store_labels,
    without_none,
)
from mmc._inputs.counts import genes_by_section, read_counts
from mmc._inputs.palette import colors_of
from mmc._inputs.samples import warn_of_no_structure, warn_of_unnamed_sections
from mmc._inputs.tiles import tiles_for
from mmc._runtime.checks import listing
from mmc._runtime.parallel import resolve_n_jobs
from mmc._runtime.warn import noting_warnings, warn
from mmc._tissue.embedding.embed import MIN_SPOTS
from mmc._tissue.gene_panels import MIN_SHARED_GENES, gene_columns
from mmc._tissue.marks.transfer import TransferInput, transfer_labels
from mmc._tissue.normalise import summarise_matrix

_DOUBTFUL = 0.2
_FEW_GENES = 0.2  # of the smaller panel
_IN_REFERENCE = "This is in the reference."


@noting_warnings
def transfer(
    adata: Container,
    reference: Container,
    *,
    key: str = "mmc",
    key_added: str | None = None,
    layer: str | None = None,
    spatial_key: str = "spatial",
    library_key: str | None = None,
    reference_library_key: str | None = None,
    mask_obs: ArrayLike | str | None = "auto",
    n_jobs: int | None = None,
    table_key: str | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Put the labels of a reference on new sections, by their mass in each of its domains.

    Genes are matched by name, id or symbol, in any case, whichever matches most. Both objects are
    embedded together, each at its own scale. Batch effects are corrected only as far as the
    reference's domains bear out, so a section may hold only some of them. Rows and genes that an
    object's own :func:`mmc.pp.spatial_pca` left out stay out. Nothing is random.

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
    reference_library_key
        The column that names the reference's sections, if they are not found.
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
        The keys that were used, which plots and tables follow, and the ``n_genes`` that matched.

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
    rows = select_rows(adata, mask_obs, EMBEDDING)
    spots = rows.of(adata)
    placement = Placement(spatial_key, keys_of(spots, None, None, library_key, quiet=True)[1])
    new = _Input(spots, layer, placement, "library_key", n_jobs)
    with adding_to_errors(_IN_REFERENCE):
        labels, colors = column(reference, key), colors_of(reference, key)
        is_ordered = has_own_order(reference, key)
        known_rows = Selection(
            tissue_rows(reference, key).is_kept & embedded_rows(reference, EMBEDDING)
        )
        reference, labels = known_rows.of(reference), labels[known_rows.is_kept]
        if labels.isna().all():
            raise ValueError(f"obs[{key!r}] labels no spot. Name a column of domains with `key`.")
        own_keys = keys_of(
            reference,
            key,
            spatial_key if spatial_key != "spatial" and spatial_key in reference.obsm else None,
            reference_library_key
            or (library_key if library_key in reference.obs.columns else None),
            quiet=True,
        )
        own_layer = layer if layer in reference.layers else None
        known = _Input(reference, own_layer, Placement(*own_keys), "reference_library_key", n_jobs)

    known_genes, new_genes = _shared_genes(known.var, new.var)
    with adding_to_errors(_IN_REFERENCE):
        known_side = known.side(known_genes)
    new_side = new.side(new_genes)
    if known_side.summary.kind != new_side.summary.kind:
        raise ValueError(
            f"The reference's values look like {known_side.summary.kind!r} and the new ones like "
            f"{new_side.summary.kind!r}. Give raw counts in both, in `X` or in a `layer`."
        )
    codes, sure, scale, is_ambiguous = transfer_labels(known_side, labels.codes, new_side)
    if not scale.has_structure:
        warn_of_no_structure(spatial_key)
    if is_ambiguous:
        warn(
            "A section could hold only some of the reference's domains, or others with a batch "
            "effect, and the counts hardly tell which. Check the labels by their markers, or give "
            "a few marks to mmc.tl.annotate."
        )
    if np.median(sure) < _DOUBTFUL:
        warn(
            f"Most spots are unlike any domain of the reference: see {key_added}_confidence. "
            "Check that both are the same tissue."
        )

    adata = copy_of(adata) if copy else adata
    transferred = pd.Categorical.from_codes(rows.spread(codes, -1), dtype=labels.dtype)
    params = without_none(key=key, layer=layer, library_key=placement.library_key)
    params |= {"spatial_key": str(spatial_key), "n_obs": adata.n_obs, "n_genes": len(new_genes)}
    store_labels(
        adata, key_added, transferred, rows.spread(sure, np.nan), colors, params, is_ordered
    )
    return adata if copy else None


class _Input:
    """One object's counts and sections, and the rows of `var` for the genes that may be used."""

    def __init__(
        self,
        adata: AnnData,
        layer: str | None,
        placement: Placement,
        argument: str,
        n_jobs: int | None,
    ) -> None:
        if adata.n_obs < MIN_SPOTS:
            raise ValueError(f"There are {adata.n_obs} spots; give at least {MIN_SPOTS}.")
        self._adata, self._n_jobs, self._counts = adata, n_jobs, read_counts(adata, layer)
        sections = read_sections(adata, placement.spatial_key, placement.library_key)
        self._tiles = tiles_for(adata, sections, self._counts.X, n_jobs)
        warn_of_unnamed_sections(adata, placement, sections, self._tiles, argument=argument)
        names = section_names(adata, placement.library_key)
        is_usable = self._counts.usable(adata, embedding_mask_var(adata))
        is_usable = is_usable & genes_by_section(adata, self._counts, names, n_jobs).all(axis=0)
        self._columns, self.var = np.flatnonzero(is_usable), self._counts.var[is_usable]

    def side(self, genes: np.ndarray) -> TransferInput:
        values = gene_columns(self._counts.X, self._columns[genes])
        found = summarise_matrix(values, self._n_jobs, is_embedding=False)
        refuse_not_finite(self._adata, ~np.isfinite(found.spot_totals), "The expression")
        return TransferInput(values, found, self._tiles)


def _shared_genes(known: pd.DataFrame, new: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    ours, theirs, how = match_genes(known, new)
    panels = (
        f"The reference has {len(known)}, named like {listing(known.index[:3])}, and the new "
        f"object {len(new)}, named like {listing(new.index[:3])}."
    )
    if len(ours) < min(MIN_SHARED_GENES, max(len(known), len(new), 1)):
        raise ValueError(
            f"The objects share {len(ours)} genes, and at least {MIN_SHARED_GENES} are needed. "
            f"{panels} Put the same kind of name in the `var_names` of both."
        )
    if how or len(ours) < _FEW_GENES * min(len(known), len(new)):
        warn(f"{len(ours)} genes were matched{f', from {how}' * bool(how)}. {panels}")
    return ours, theirs
