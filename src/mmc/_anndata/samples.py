"""Warnings about sections that nobody named, and about positions that explain nothing."""

import re
import warnings
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd
from anndata import AnnData

from mmc._anndata.advice import FIELD_OF_VIEW, other_positions
from mmc._anndata.columns import column
from mmc._anndata.stored import is_result
from mmc._tissue.overlap import doubled, interleaved, repeats, separate_pieces
from mmc._tissue.space import N_PROBES, Section

_SECTION_COLUMN = re.compile(
    "sample|section|librar|batch|slide|slice|donor|ident|fov|field|tile", re.I
)
# Fields of view tile one section, and Seurat keeps clusters in "ident".
_SAMPLE_COLUMN = re.compile(
    r"sample|section|librar|batch|slide|slice|donor|patient|orig\.ident", re.I
)


def warn_if_stacked(
    adata: AnnData, whole: Section, spatial_key: str = "spatial", stacklevel: int = 3
) -> bool:
    """Warn if what is taken as one section looks like several overlaid, and say whether it did."""
    if len(whole) < 50:
        return False
    near = whole.nearest(whole.spread(N_PROBES), 4)
    suspects = [
        name
        for name in adata.obs.columns
        if _SECTION_COLUMN.search(str(name)) and interleaved(column(adata, name).codes[near])
    ]
    is_doubled = doubled(whole.distances(near)[:, 1:])
    if fields := [name for name in suspects if FIELD_OF_VIEW.search(str(name))]:
        # Where whole samples overlap their fields do too, and then the samples are the cause.
        if len(fields) == len(suspects) or other_positions(adata, spatial_key, only_global=True):
            _warn_of_local_positions(adata, fields[0], spatial_key, stacklevel + 1)
            return True
        suspects = [name for name in suspects if name not in fields]
    if not (suspects or is_doubled or interleaved(_origins(adata.obs_names, near))):
        return False
    suspects = suspects or [name for name, _ in sample_columns(adata, whole)]
    warnings.warn(
        "Several sections seem to overlap in these coordinates, so spots of different sections "
        f"count as neighbours. If they are separate sections, pass {library_remedy(suspects)}.",
        UserWarning,
        stacklevel=stacklevel,
    )
    return True


def warn_if_fields_are_sections(
    adata: AnnData, spatial_key: str, library_key: str, stacklevel: int
) -> None:
    """Warn if fields of view are taken as sections, though their place on the slide is known."""
    if FIELD_OF_VIEW.search(library_key) and (
        advice := other_positions(adata, spatial_key, only_global=True)
    ):
        warnings.warn(
            f"library_key={library_key!r} takes each field of view as a section of its own, which "
            f"loses the domains that span several. If they tile one section, leave it out and "
            f"{advice}.",
            UserWarning,
            stacklevel=stacklevel,
        )


def _warn_of_local_positions(adata: AnnData, name: str, spatial_key: str, stacklevel: int) -> None:
    advice = other_positions(adata, spatial_key, only_global=True) or (
        "add each field's offset on the slide to its positions. Only if the fields are separate "
        f"pieces of tissue, pass library_key={name!r}"
    )
    warnings.warn(
        f"The fields of view in obs[{name!r}] overlap in obsm[{spatial_key!r}], so these seem to "
        f"be positions within each field. To use positions on the whole slide, {advice}.",
        UserWarning,
        stacklevel=stacklevel,
    )


def warn_if_domains_repeat_samples(
    adata: AnnData, whole: Section, domains: np.ndarray, stacklevel: int
) -> None:
    """Warn if the domains of what is taken as one section are its samples over again."""
    if len(whole) < 50:
        return
    probes = whole.spread(N_PROBES)
    found = domains[probes]
    suspects = [
        name for name, codes in sample_columns(adata, whole) if repeats(found, codes[probes])
    ]
    if (
        suspects
        or repeats(found, separate_pieces(whole, probes))
        or repeats(found, _origins(adata.obs_names, probes))
    ):
        what = f"obs[{suspects[0]!r}]" if suspects else "the parts that this object was joined from"
        warnings.warn(
            f"The domains mostly repeat {what}, so they may show section effects and not tissue. "
            f"If those are separate sections, pass {library_remedy(suspects)} to "
            "mmc.pp.spatial_pca, and cluster again.",
            UserWarning,
            stacklevel=stacklevel,
        )


def sample_columns(adata: AnnData, whole: Section) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the columns that look like sections, by name or by how their groups lie, with codes."""
    near = whole.nearest(whole.spread(N_PROBES), 4)
    for name in sorted(adata.obs.columns, key=lambda name: not _SAMPLE_COLUMN.search(str(name))):
        if name == "in_tissue" or is_result(adata, name) or adata.obs[name].dtype.kind == "f":
            continue
        # A look at a few rows spares encoding a column of ids, or failing on one of lists.
        some = np.asarray(adata.obs[name])[near[:, 0]]
        if not all(isinstance(value, Hashable) for value in some):
            continue
        if not 2 <= len(set(some)) <= len(near) / 8:
            continue
        codes = column(adata, name).codes
        crossing = np.mean(codes[near[:, 1:]] != codes[near[:, :1]])
        # Concatenation leaves each section's rows together. Sections then hardly touch, or overlap.
        is_joined = np.count_nonzero(np.diff(codes)) < len(np.unique(codes))
        lies_apart = crossing == 0 or (is_joined and not 0.02 < crossing < 0.3)
        if lies_apart or _SAMPLE_COLUMN.search(str(name)):
            yield str(name), codes


def library_remedy(suspects: list[str]) -> str:
    """Word the argument that names the sections."""
    return f"library_key={suspects[0]!r}" if suspects else "their obs column as `library_key`"


def warn_if_positions_unused(adata: AnnData, spatial_key: str, stacklevel: int) -> None:
    """Warn if an object is clustered as single cells, though it seems to have positions."""
    if advice := other_positions(adata, spatial_key):
        warnings.warn(
            f"obsm has no {spatial_key!r}, so no positions are used. To use those that the object "
            f"has, {advice}. To go without, pass smooth=False.",
            UserWarning,
            stacklevel=stacklevel,
        )


def warn_of_no_structure(spatial_key: str, stacklevel: int) -> None:
    """Say that neighbouring spots are no more alike than any others."""
    warnings.warn(
        "There is no spatial structure: neighbouring spots are no more alike than distant ones, "
        f"so any domains are not regions of tissue. Check that the rows of obsm[{spatial_key!r}] "
        "are in the order of the spots, and that it holds their real positions.",
        UserWarning,
        stacklevel=stacklevel,
    )


def _origins(names: pd.Index, spots: np.ndarray) -> np.ndarray:
    """Guess which object each spot came from: concatenation repeats names, or adds a suffix."""
    if not names.is_unique:
        return pd.Series(0, names).groupby(level=0, sort=False).cumcount().to_numpy()[spots]
    parts = [str(name).rpartition("-") for name in names[spots.ravel()]]
    return np.reshape([suffix if stem else "" for stem, _, suffix in parts], spots.shape)
