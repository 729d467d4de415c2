"""Sections of tissue as they are drawn: their spots, their image and their unit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from anndata import AnnData
from numpy.typing import NDArray

from mmc._anndata.positions import coordinates
from mmc._anndata.provenance import keys_of
from mmc._anndata.slides import image_of, microns_of_slide, slide_key, slides_of
from mmc._inputs.labelled import Labelled, Tissue, chosen
from mmc._tissue.space import Section

Names = str | Sequence[str] | None


@dataclass(frozen=True)
class DrawnSection:
    """The spots of one section, in the pixels of its image if it has one.

    `scale` takes the stored positions to those pixels, and `microns` is the stored unit, if known.
    """

    name: str
    rows: NDArray
    xy: NDArray
    spacing: float
    image: NDArray | None
    scale: float
    microns: float | None

    def around(self, low: NDArray, high: NDArray) -> "DrawnSection":
        """Keep the spots that can show between two corners, or shape an outline there."""
        margin = 6 * self.spacing
        is_near = ((self.xy >= low - margin) & (self.xy <= high + margin)).all(axis=1)
        return (
            self if is_near.all() else replace(self, rows=self.rows[is_near], xy=self.xy[is_near])
        )


def sections_of(
    adata: AnnData,
    key: str | None,
    spatial_key: str | None,
    library_key: str | None,
    image: bool = False,
    library_id: Names = None,
) -> list[DrawnSection]:
    """Split the tissue by the given keys, or else by those that made the result `key`."""
    if key is None:
        tissue = Tissue.whole(adata, spatial_key, library_key, None)
    else:
        tissue = Labelled.read(adata, key, spatial_key, library_key, None)
    names, library_key, row_of = (
        tissue.names,
        tissue.library_key,
        np.flatnonzero(tissue.rows.is_kept),
    )
    xy = coordinates(tissue.spots, tissue.spatial_key)[:, :2]
    if not len(xy):
        raise ValueError("There are no spots to plot.")
    slides = slides_of(adata, tissue.spatial_key)
    present = [str(name) for name in names.categories]
    # Without a column of sections, `library_id` picks the image, as in scanpy.
    wanted = chosen(library_id, present if library_key else list(slides), "library_id")
    sections = []
    for name in wanted if library_key or library_id is not None else [""]:
        is_only = len(slides) == len(present) == 1
        slide = slides.get(slide_key(name), next(iter(slides.values())) if is_only else {})
        picture, scale = image_of(slide) if image else (None, 1.0)
        rows = np.flatnonzero(names.codes == (present.index(name) if library_key else 0))
        spacing = Section(rows, xy[rows]).spacing
        title, microns = (
            name if library_key else "",
            microns_of_slide(slide, partial(float, spacing)),
        )
        sections.append(
            DrawnSection(
                title, row_of[rows], xy[rows] * scale, spacing * scale, picture, scale, microns
            )
        )
    return sections


def sections_if_placed(
    adata: AnnData, key: str, spatial_key: str | None, library_key: str | None
) -> list[DrawnSection]:
    """Like `sections_of`, for plots that also serve data with no coordinates."""
    if spatial_key is None and keys_of(adata, key, None, None, quiet=True)[0] not in adata.obsm:
        return []
    return sections_of(adata, key, spatial_key, library_key)
