"""Warnings about sections that nobody named, and about positions that explain nothing.

A grouping of the rows is suspected of being the samples if it is named so, or if its groups never
touch. Every warning about samples draws on that one list.
"""

import numpy as np
from anndata import AnnData

from mmc._anndata.column_names import FIELD_OF_VIEW
from mmc._anndata.groupings import Grouping, groupings
from mmc._anndata.matrices import EMBEDDING
from mmc._anndata.other_positions import other_positions
from mmc._anndata.positions import Placement
from mmc._anndata.stored import is_embedding_record, made_with
from mmc._runtime.warn import warn
from mmc._tissue.samples import crossing, doubled, repeats, separate_pieces
from mmc._tissue.space import Section
from mmc._tissue.tiles import Tiles

_FEWEST_SPOTS = 50
# Regions of one tissue meet only at their borders, so fewer neighbours than this lie across them.
_MIXED = 0.2


def warn_of_unnamed_sections(
    adata: AnnData,
    placement: Placement,
    sections: list[Section],
    tiles: Tiles,
    domains: np.ndarray | None = None,
    argument: str = "library_key",
) -> None:
    """Warn if the sections seem not to be the samples, by the positions or by the `domains`."""
    whole_slide = other_positions(adata, placement.spatial_key, only_global=True)
    if placement.library_key is not None:
        if whole_slide and FIELD_OF_VIEW.search(placement.library_key):
            warn(
                f"library_key={placement.library_key!r} takes each field of view as a section of "
                "its own, which loses the domains that span several. If they tile one section, "
                f"leave it out and {whole_slide}."
            )
        return
    if not sections or len(whole := sections[0]) < _FEWEST_SPOTS:
        return
    near, suspects = _suspects(adata, tiles)
    mixed = [suspect for suspect in suspects if crossing(suspect.codes) > _MIXED]
    fields = [suspect.column for suspect in mixed if _is_field(suspect)]
    # Where whole samples overlap their fields do too, and then the samples are the cause.
    if fields and (whole_slide or len(fields) == len(mixed)):
        offsets = "add each field's offset on the slide to its positions"
        warn(
            f"The fields of view in obs[{fields[0]!r}] overlap in obsm[{placement.spatial_key!r}], "
            "so these seem to be positions within each field. To use positions on the whole "
            f"slide, {whole_slide or offsets}. Only if the fields are separate pieces of tissue, "
            f"pass library_key={fields[0]!r}."
        )
    elif mixed or doubled(whole.distances(near)[:, 1:]):
        remedy = _remedy(mixed + suspects).replace("library_key", argument)
        warn(
            "Several sections seem to overlap in these coordinates, so spots of different sections "
            f"count as neighbours. If they are separate sections, pass {remedy}."
        )
    elif domains is not None:
        pieces = Grouping(None, separate_pieces(whole, near[:, 0])[:, None], False)
        samples = [suspect for suspect in suspects if not _is_field(suspect)] + [pieces]
        if repeated := [s for s in samples if repeats(domains[near[:, 0]], s.codes[:, 0])]:
            warn(
                "The domains mostly repeat the samples that this object was joined from, so they "
                "may show batch effects and not tissue. If those are separate sections, pass "
                f"{_remedy(repeated)} to mmc.pp.spatial_pca, and cluster again."
            )


def warn_if_embedded_apart(
    adata: AnnData, use_rep: str, library_key: str | None, tiles: Tiles
) -> bool:
    """Warn if our embedding may have been joined from separate ones, and say whether it did.

    Concatenation keeps one record, part of it, or none, according to `uns_merge`.
    """
    if use_rep != EMBEDDING and not (use_rep in adata.uns and is_embedding_record(adata, use_rep)):
        return False
    record = adata.uns[use_rep] if made_with(adata, use_rep) else {}
    has_grown = adata.n_obs > record.get("n_obs", adata.n_obs)
    if record and not has_grown and not len(record["sections"]) == 1 < tiles.n_sections:
        return False
    suspects = _suspects(adata, tiles)[1] if tiles.has_positions and library_key is None else []
    if is_apart := use_rep in adata.uns or tiles.n_sections > 1 or bool(suspects):
        remedy = f"library_key={library_key!r}" if library_key else _remedy(suspects)
        warn(
            f"Nothing shows that obsm[{use_rep!r}] was computed for these sections together, and "
            "separate embeddings do not share axes. Run mmc.pp.spatial_pca again on the joined "
            f"object, with {remedy}."
        )
    return is_apart


def warn_of_no_structure(spatial_key: str) -> None:
    """Say that neighbouring spots are no more alike than any others."""
    warn(
        "There is no spatial structure: neighbouring spots are no more alike than distant ones, "
        f"so any domains are not regions of tissue. Check that the rows of obsm[{spatial_key!r}] "
        "are in the order of the spots, and that it holds their real positions."
    )


def _suspects(adata: AnnData, tiles: Tiles) -> tuple[np.ndarray, list[Grouping]]:
    """Return some spots with their neighbours, and the groupings of them that may be samples."""
    near = tiles.probes(3)
    return near, [g for g in groupings(adata, near) if g.is_named or not crossing(g.codes)]


def _is_field(suspect: Grouping) -> bool:
    return bool(FIELD_OF_VIEW.search(suspect.column or ""))


def _remedy(suspects: list[Grouping]) -> str:
    columns = [suspect.column for suspect in suspects if suspect.column and not _is_field(suspect)]
    return f"library_key={columns[0]!r}" if columns else "their obs column as `library_key`"
