"""`mmc.tl.annotate`: labels for every spot from a few marked ones."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from mmc._anndata.colors import colors_by_name
from mmc._anndata.columns import column
from mmc._anndata.containers import Container, copy_of, name_rows, table_of
from mmc._anndata.marks import check_annotation_key
from mmc._anndata.matrices import EMBEDDING
from mmc._anndata.order import has_own_order
from mmc._anndata.positions import Placement
from mmc._anndata.provenance import inherit_keys
from mmc._anndata.rows import Selection, select_rows
from mmc._anndata.stored import store_embedding, store_labels, without_none
from mmc._inputs.described import described
from mmc._inputs.embedding import embedding_to_use
from mmc._inputs.palette import colors_of
from mmc._inputs.tiles import as_asked
from mmc._runtime.checks import Seed, check_option, listing, seed_of
from mmc._runtime.parallel import resolve_n_jobs
from mmc._runtime.settings import SPATIAL
from mmc._runtime.warn import noting_warnings, warn
from mmc._tissue.marks.annotate import label_from_marks


@noting_warnings
def annotate(
    adata: Container,
    marks: str,
    *,
    key_added: str = "annotation",
    correct: str | None = None,
    use_rep: str = EMBEDDING,
    spatial_key: str = SPATIAL,
    library_key: str | None = None,
    mask_obs: ArrayLike | str | None = "auto",
    random_state: Seed = 0,
    n_jobs: int | None = None,
    lazy: bool = False,
    table_key: str | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Label every spot from a few marked ones, by their mass under the Isolation Kernel.

    Start with a dab in each class, look at the result, and dab its largest mistake. Single spots
    and painted regions serve too, and marks on some sections label the others. A repeated call on
    the same embedding is much quicker than the first.

    Parameters
    ----------
    adata
        An AnnData, or a SpatialData.
    marks
        A column of ``obs`` with the class of each marked spot, and missing values elsewhere.
        :func:`mmc.io.read_marks` and :func:`mmc.pl.explore` make one.
    key_added
        The name under which the fields below are stored.
    correct
        A column of labels, such as ``"mmc"``, to correct with the marks. A domain with no mark in
        it stays as it is. A marked one gives up the tissue that resembles its marks, and all of
        its tissue if they bring two or more new names.
    use_rep, spatial_key, library_key, mask_obs, random_state, n_jobs, lazy, table_key, copy
        As in :func:`cluster`.

    Returns
    -------
    The copy, or `None`. These fields are written:

    ``obs["annotation"]``
        The marks' categories, in their order and colours. Marked spots keep their mark.
    ``obs["annotation_confidence"]``
        From 0 to 1. It is low between classes, and lowest on tissue that is unlike any mark.
    ``obsm["annotation_mass"]``
        Each spot's mass in each class.
    ``uns["annotation"]["next_mark"]``
        Where one more mark would help most: the spot's ``name``, ``row``, ``section`` and
        ``position``. :func:`mmc.pl.confidence` draws a ring there.

    Examples
    --------
    >>> adata = mmc.datasets.simulated_cortex()
    >>> mmc.pp.spatial_pca(adata)
    >>> adata.obs["marks"] = adata.obs["ground_truth"].where(np.arange(3000) % 37 == 0)
    >>> mmc.tl.annotate(adata, "marks")
    >>> mmc.metrics.ari(adata.obs["ground_truth"], adata.obs["annotation"]) > 0.8
    True
    """
    adata, seed = table_of(adata, table_key, key_added), seed_of(random_state)
    check_option("lazy", lazy, (True, False))
    resolve_n_jobs(n_jobs)
    if not isinstance(marks, str):
        raise TypeError("`marks` must name a column of obs. Store the marks there first.")
    if key_added in (marks, correct):
        raise ValueError(
            f"The result would replace obs[{key_added!r}]. Choose another `key_added`."
        )
    check_annotation_key(adata, key_added)
    placement = Placement(*inherit_keys(adata, use_rep, spatial_key, library_key))
    rows = select_rows(adata, mask_obs, use_rep)
    if correct is not None:
        rows = Selection(rows.is_kept & column(adata, correct).notna())
    marked, earlier = _classes(adata, marks, correct, rows)
    spots = rows.of(adata)

    X, new_record = embedding = embedding_to_use(spots, use_rep, None, placement, n_jobs)
    tissue = described(adata, spots, use_rep, embedding, placement, seed, n_jobs)
    found = label_from_marks(tissue, marked.codes, len(marked.categories), earlier)
    X = as_asked(X, lazy) if new_record else X

    labels = pd.Categorical.from_codes(rows.spread(found.labels, -1), dtype=marked.dtype)
    colors = colors_of(adata, marks) if correct is None else _both_colors(adata, marks, correct)
    params = without_none(marks=marks, correct=correct, use_rep=use_rep, random_state=seed)
    params |= without_none(spatial_key=placement.spatial_key, library_key=placement.library_key)
    sure, mass = rows.spread(found.confidence, np.nan), rows.spread(as_asked(found.mass, lazy), 0)
    is_ordered = has_own_order(adata, correct or marks)
    adata = copy_of(adata) if copy else adata
    params["n_obs"] = adata.n_obs
    store_labels(adata, key_added, labels, sure, colors, params, is_ordered, mass)
    if found.next_row is not None:
        row = int(np.flatnonzero(rows.is_kept)[found.next_row])
        adata.uns[key_added]["next_mark"] = _whereabouts(adata, row, placement)
    if new_record:
        store_embedding(adata, EMBEDDING, rows, X, new_record)
    return adata if copy else None


def _classes(
    adata: AnnData, key: str, correct: str | None, rows: Selection
) -> tuple[pd.Categorical, np.ndarray | None]:
    """Return the marks on the `rows`, and the codes of any earlier labels in their categories."""
    marks = column(adata, key)
    marks = marks.remove_categories([name for name in marks.categories if not str(name).strip()])
    is_lost, marks = marks.notna() & ~rows.is_kept, marks[rows.is_kept]
    lost = f"The marks on {name_rows(adata, is_lost)} lie on rows that were left out, such as glass"
    names = marks.dropna().unique()
    if len(names) < (2 if correct is None else 1):
        raise ValueError(
            f"{lost}. "
            * bool(is_lost.any())
            + f"obs[{key!r}] marks {f'only {listing(names)}' if len(names) else 'no spot'} on the "
            "tissue. Mark at least two classes, or name a clustering to change with `correct`."
        )
    if is_lost.any():
        warn(f"{lost}, so they are not used.")
    if marks.notna().all():
        warn(f"obs[{key!r}] marks every spot, so none is left to label. Set the others to missing.")
    if correct is None:
        return marks, None
    earlier = column(adata, correct)[rows.is_kept].rename_categories(str)
    names = [_as_domain(name, earlier.categories) for name in marks.categories]
    codes, names = pd.factorize(pd.Index(names))
    marks = pd.Categorical.from_codes(np.append(codes, -1)[marks.codes], names)
    categories = earlier.categories.union(marks.categories, sort=False)
    return marks.set_categories(categories), earlier.codes.astype(np.intp)


def _as_domain(name: Any, domains: pd.Index) -> str:
    """Domain 3 is 3.0 in a column with missing values, and "Domain 3" in the command's CSV."""
    number = str(name).removeprefix("Domain ").removesuffix(".0")
    return number if number in domains and str(name) not in domains else str(name)


def _both_colors(adata: AnnData, marks: str, correct: str) -> dict[str, str]:
    """Domains keep theirs, and a new class keeps its own unless a domain has it."""
    kept = colors_of(adata, correct)
    own = colors_by_name(adata, marks).items()
    return {name: color for name, color in own if color not in kept.values()} | kept


def _whereabouts(adata: AnnData, row: int, placement: Placement) -> dict[str, Any]:
    key, positions = placement.library_key, adata.obsm.get(placement.spatial_key)
    return without_none(
        name=str(adata.obs_names[row]),
        row=row,
        section=None if key is None else str(column(adata, key)[row]),
        position=None if positions is None else np.asarray(positions)[row].astype(float),
    )
