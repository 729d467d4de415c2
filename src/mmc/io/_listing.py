"""List the instruments' files below a folder, by the role that each one's name gives it.

A name is a role's keyword with any prefix and suffix. What is left of it says whose file it is.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from natsort import natsorted

from mmc.io._archives import ARCHIVE, is_litter, unpack

_TABLE, _IMAGE = "parquet|csv|tsv|txt", "png|jpe?g"
_MATRIX = r"((filtered|raw)[-_.])?((cell[-_.])?feature[-_.]((bc|cell)[-_.])?|bc[-_.])?matrix"
# Each role's keyword and endings. Of a sample's files, the earlier role and ending are preferred.
_ROLES = {
    "hdf5": (f"{_MATRIX}|counts?", "h5"),
    "mtx": (f"{_MATRIX}|MoleculesPerMatchedBead|counts?|", "mtx"),
    "merscope": ("cell_by_gene", _TABLE),
    "cosmx": ("exprMat_file", _TABLE),
    "beads_by_gene": (r"MappedDGEForR|(matched[._])?digital_expression(?!_summary)", _TABLE),
    "stereo_tissue": ("tissue", "gef|gem"),
    "stereo_chip": ("", "gef|gem"),
    "stereo_cells": (r"(adjusted\.)?cellbin", "gef|gem"),
    "unnamed_hdf5": ("", "h5"),
    "anndata": ("", "h5ad"),
    "aggr_positions": ("aggr_tissue_positions(_list)?", _TABLE),
    "positions": ("tissue[-_.]positions?([-_.]list)?", _TABLE),
    "libraries": ("aggregation", _TABLE),
    "outlines": ("cell_segmentations", "geojson"),
    "scale_factors": ("scalefactors(_json)?", "json"),
    "hires": ("tissue_hires_image", _IMAGE),
    "lowres": ("tissue_lowres_image", _IMAGE),
    "cells": ("cells", _TABLE),
    "cell_metadata": ("cell_metadata", _TABLE),
    "metadata_file": ("metadata_file", _TABLE),
    "beads": ("BeadLocationsForR|(matched_?)?bead_?locations?", _TABLE),
    "barcodes": ("barcodes", _TABLE),
    "features": ("features|genes", _TABLE),
}
ROLES = list(_ROLES)
TABLE = "table"  # of which the name says nothing

BINS = r"(?:square_)?0\d\dum|square_\d+um|segmented_outputs"
# Folders that instruments make within a sample's own.
_INNER = f"{_MATRIX}|{BINS}|outs|binned_outputs|feature_expression|visualization|tables?"
_INNER += r"|\d\d\.(count|tissuecut|cellcut)"
_COMMON = f"{_INNER}|spatial|filtered|raw"
_NO_COUNTS = re.compile(r"molecule_info|feature_slice|probe_bc", re.IGNORECASE)
_NOT_WORTH_UNPACKING = re.compile("transcripts|tx_file|boundaries|polygons|mappings", re.IGNORECASE)
ACCESSION = re.compile(r"GS[EM]\d+", re.IGNORECASE)


class File(NamedTuple):
    """A file, its role, the folders that lead to it, and its name's parts around the keyword."""

    path: Path
    role: str
    folders: tuple[str, ...]
    around: tuple[str, ...]
    ending: int  # its place among the role's

    def last(self, pattern: str) -> str:
        """Return the last word of its folders and name that matches, in lower case."""
        found = [*_words(pattern).finditer("_".join([*self.folders, self.path.name]))]
        return found[-1]["word"].lower() if found else ""

    @property
    def bins(self) -> str:
        """The Visium HD output that it belongs to, if any."""
        return re.sub(r"^(?=\d)", "square_", self.last(BINS))

    @property
    def is_raw(self) -> bool:
        return self.last("filtered|raw") == "raw"

    @property
    def home(self) -> tuple[str, ...]:
        """The folders down to its sample's."""
        home = self.folders
        while home and _words(_INNER).search(home[-1]):
            home = home[:-1]
        return home

    def label(self, home: tuple[str, ...]) -> tuple[str, ...]:
        """Return the parts of its path below `home` that not every sample has."""
        names = [*self.folders[len(home) :], *self.around]
        parts = (part for name in names for part in _words(_COMMON).sub("/", name).split("/"))
        found = list(dict.fromkeys(filter(None, (part.strip("_. ") for part in parts))))
        # An archive and the folder in it often both bear the name.
        return tuple(a for a in found if not any(a != b and f"_{a}_" in f"_{b}_" for b in found))

    def lies_beside(self, home: tuple[str, ...]) -> bool:
        """Tell whether it is in `home`, or in a folder there such as `spatial`."""
        return all(_words(_COMMON).search(name) for name in self.folders[len(home) :])


def list_files(
    folder: Path, scratch: Path, opens_all: bool, depth: int = 6, folders: tuple[str, ...] = ()
) -> Iterator[File]:
    """Yield the files below `folder`, and in its archives: all, or those of positions or GEO."""
    for path in entries(folder) if len(folders) <= depth else []:
        stem = ARCHIVE.sub("", path.name)
        if path.is_dir():
            if not is_zarr(path):
                yield from list_files(path, scratch, opens_all, depth, (*folders, path.name))
        elif not path.is_file():  # a link to nothing
            continue
        elif stem == path.name:
            if file := as_file(path, folders):
                yield file
        elif not path.with_name(stem).is_dir() and (
            opens_all or ACCESSION.match(stem) or "spatial" in stem.lower()
        ):
            unpacked = unpack(path, scratch, is_worth_unpacking)
            yield from list_files(unpacked, scratch, opens_all, depth, (*folders, stem))


def as_file(path: Path, folders: tuple[str, ...] = ()) -> File | None:
    """Read a name. If it has several keywords, the one that ends last counts."""
    stem, _, ending = re.sub(r"(?i)\.gz$", "", path.name).rpartition(".")
    offers = []
    for role, (keyword, endings) in _ROLES.items():
        ranks = [i for i, one in enumerate(endings.split("|")) if re.fullmatch(one, ending.lower())]
        found = [match for match in re.finditer(keyword, stem, re.IGNORECASE) if match[0]]
        if ranks and (found or re.fullmatch(keyword, "")):
            start, end = found[-1].span() if found else (0, 0)
            around = (
                re.sub(r"(?<=[^-])-$", "", stem[:start]),
                stem[end:].removeprefix("-" * (end > 0)),
            )
            offers.append((end, -start, File(path, role, folders, around, ranks[0])))
    if offers and not _NO_COUNTS.search(stem):
        return max(offers, key=lambda offer: offer[:2])[2]
    return File(path, TABLE, folders, (stem,), 0) if re.fullmatch(_TABLE, ending.lower()) else None


def is_worth_unpacking(name: str) -> bool:
    """Archives also hold gigabytes of images and transcripts."""
    return bool(as_file(Path(name)) or ARCHIVE.search(name)) and not _NOT_WORTH_UNPACKING.search(
        name
    )


def entries(folder: Path) -> list[Path]:
    """List a folder, if it is one, without what operating systems add to it."""
    listed = natsorted(folder.iterdir()) if folder.is_dir() else []
    return [path for path in listed if not is_litter(path.name)]


def is_zarr(folder: Path) -> bool:
    return folder.suffix == ".zarr" or any((folder / n).exists() for n in ["zarr.json", ".zgroup"])


def distinctive_names(path: Path) -> list[str]:
    """Return the names in an absolute path, less endings and those that every sample has."""
    endings = rf"(?i)\.(h5ad|zarr|ge[fm]|{_TABLE})(\.gz)?$"
    names = [*path.parent.parts[1:], re.sub(endings, "", ARCHIVE.sub("", path.name))]
    return [name for name in names if not re.fullmatch(_INNER, name, re.IGNORECASE)] or names[-1:]


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(f"(?:^|[-_. ])(?P<word>{pattern})(?=$|[-_. ])", re.IGNORECASE)
