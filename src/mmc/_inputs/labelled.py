"""A column of labels, whoever made it, with the spots and sections that it speaks of."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from anndata import AnnData

from mmc._anndata.columns import column
from mmc._anndata.containers import Container, in_uns, table_of
from mmc._anndata.positions import coordinates, section_names
from mmc._anndata.provenance import covers, keys_of
from mmc._anndata.rows import Selection, tissue_rows
from mmc._anndata.slides import microns_of_slide, slide_key, slides_of
from mmc._runtime.checks import check_positive, listing
from mmc._runtime.groups import count_pairs
from mmc._runtime.warn import warn
from mmc._tissue.space import Section, split_sections

Units = float | Mapping[str, float] | None
STORED_UNIT = "as stored"


@dataclass
class Tissue:
    """The rows of `adata` that are tissue, as `spots`, and the `names` of their sections."""

    adata: AnnData
    key: str | None
    spatial_key: str
    library_key: str | None

    @staticmethod
    def whole(
        data: Container, spatial_key: str | None, library_key: str | None, table_key: str | None
    ) -> "Tissue":
        """Take all rows on the tissue. Keys that are not given are those of earlier calls."""
        adata = table_of(data, table_key)
        return Tissue(adata, None, *keys_of(adata, None, spatial_key, library_key))

    @cached_property
    def rows(self) -> Selection:
        return tissue_rows(self.adata, self.key)

    @cached_property
    def spots(self) -> AnnData:
        return self.rows.of(self.adata)

    @cached_property
    def names(self) -> pd.Categorical:
        return section_names(self.spots, self.library_key)

    @cached_property
    def sections(self) -> dict[str, Section]:
        """Each section by name, with its positions as they are stored."""
        positions, codes = coordinates(self.spots, self.spatial_key), self.names.codes
        parts = split_sections(positions, codes, centre=False) if len(codes) else []
        return dict(zip(map(str, self.names.categories), parts, strict=True))

    def slide(self, section: str) -> Mapping[str, Any]:
        """Return a section's entry in `uns["spatial"]`, which for a lone one may have any name."""
        slides = slides_of(self.adata, self.spatial_key)
        is_only = len(slides) == len(self.names.categories) == 1
        return slides.get(slide_key(section), next(iter(slides.values())) if is_only else {})

    def microns(self, section: str) -> float | None:
        """Return the unit of a section's positions, if it is known."""
        return microns_of_slide(self.slide(section), lambda: self.sections[section].spacing)

    def units(self, given: Units) -> tuple[dict[str, float], str]:
        """Return each section's factor to µm and "µm" if all are known, or else the stored unit."""
        by_name = {str(k): v for k, v in given.items()} if isinstance(given, Mapping) else {}
        for unit in by_name.values() if isinstance(given, Mapping) else [given]:
            check_positive("microns_per_unit", unit, None)
        if by_name and not by_name.keys() & self.sections.keys():
            raise ValueError(
                f"`microns_per_unit` names none of the sections, {listing(self.sections)}."
            )
        usual = None if isinstance(given, Mapping) else given
        factors = {
            name: by_name.get(name, usual) or self.microns(name) or 0 for name in self.sections
        }
        if unknown := [name for name, factor in factors.items() if not factor]:
            if len(unknown) < len(factors):
                warn(
                    f"The unit of {listing(unknown, 3)} is not known, so no length is in µm. Give "
                    "it with `microns_per_unit`."
                )
            return dict.fromkeys(factors, 1.0), STORED_UNIT
        return factors, "µm"

    def require_flat(self, what: str) -> None:
        if any(section.positions.shape[1] == 3 for section in self.sections.values()):
            raise ValueError(
                f"{what} need a flat section, and obsm[{self.spatial_key!r}] is three-dimensional. "
                "Keep only x and y, and name the planes with `library_key` if there are several."
            )


@dataclass
class Labelled(Tissue):
    """Tissue with the `labels` in `key`."""

    key: str

    @classmethod
    def read(
        cls,
        data: Container,
        key: str,
        spatial_key: str | None,
        library_key: str | None,
        table_key: str | None,
    ) -> Self:
        """Keys that are not given are those that the labels were made with."""
        adata = table_of(data, table_key)
        column(adata, key)
        tissue = cls(adata, key, *keys_of(adata, key, spatial_key, library_key))
        tissue._warn_if_numbered_apart()
        return tissue

    @cached_property
    def labels(self) -> pd.Categorical:
        return column(self.adata, self.key)[self.rows.is_kept]

    def _warn_if_numbered_apart(self) -> None:
        record = in_uns(self.adata, self.key, {})
        is_clustering = any(f"{self.key}_{field}" in self.adata.obsm for field in ("mass", "leaf"))
        if not is_clustering or (isinstance(record, Mapping) and covers(record, self.adata)):
            return
        numbers = [name for name in self.labels.categories if re.fullmatch(r"[\d,]+", str(name))]
        is_shared = self.spots_by_section(None)[numbers].gt(0).sum().gt(1).any()
        if is_shared:
            warn(
                f"Nothing shows that the sections in obs[{self.key!r}] were clustered together, "
                "and the numbers of separate clusterings mean different things. Cluster the joined "
                "object with `library_key`, or name the domains before you join."
            )

    def is_among(self, domains: Any, argument: str) -> np.ndarray:
        """Mark the spots of one domain, or of a list of them."""
        return np.isin(self.labels.codes, chosen_codes(domains, self.labels, argument))

    def spots_by_section(self, groupby: str | None) -> pd.DataFrame:
        """Count the spots of each section in each domain, with sections sorted by `groupby`."""
        shape = len(self.names.categories), len(self.labels.categories)
        counts = count_pairs(self.names.codes, self.labels.codes, shape)
        index = pd.Index(self.names.categories, name=self.library_key or "section")
        table = pd.DataFrame(counts, index, pd.Index(self.labels.categories, name=self.key))
        if groupby is None:
            return table
        groups = self.of_sections(groupby)
        table.index = pd.MultiIndex.from_arrays([groups, index], names=[groupby, index.name])
        return table.iloc[np.argsort(groups.codes, kind="stable")]

    def of_sections(self, key: str) -> pd.Categorical:
        """Return the one value that each section has in `obs[key]`."""
        groups = column(self.spots, key)
        of_section = groups[np.unique(self.names.codes, return_index=True)[1]]
        is_odd = (of_section.codes[self.names.codes] != groups.codes) | groups.isna()
        if is_odd.any():
            raise ValueError(
                f"obs[{key!r}] must have one value in each section, as sections are the "
                f"replicates, but not so in {listing(self.names[is_odd].unique())}. Name a column "
                "such as the condition, and the sections with `library_key`."
            )
        return of_section


def chosen(given: Any, present: Sequence[str], argument: str) -> list[str]:
    """Return one name or several as a list, or all that are `present` for None."""
    if given is None:
        return list(present)
    names = list(dict.fromkeys(map(str, [given] if np.isscalar(given) else given)))
    if not names or not set(names) <= set(present):
        raise ValueError(f"`{argument}` is {names}. Choose from {listing(present)}.")
    return names


def chosen_codes(groups: Any, labels: pd.Categorical, argument: str = "groups") -> list[int]:
    """Return the codes of the domains that `groups` names, or of all for None."""
    names = [str(name) for name in labels.categories]
    return [names.index(name) for name in chosen(groups, names, argument)]
