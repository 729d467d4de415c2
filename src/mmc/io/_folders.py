"""The samples below a folder, each with the reader that its files call for."""

import re
from collections.abc import Callable
from pathlib import Path

from anndata import AnnData

from mmc._runtime.checks import listing
from mmc._runtime.warn import warn
from mmc.io._files import ReadOptions, is_whole_table, read_file
from mmc.io._imaging import read_beads, read_cosmx, read_merscope, read_xenium
from mmc.io._listing import (
    ACCESSION,
    BINS,
    TABLE,
    File,
    as_file,
    distinctive_names,
    entries,
    list_files,
)
from mmc.io._samples import COUNTS, IMAGES, SampleFiles, sort_into_samples
from mmc.io._slides import SLIDE_ROLES
from mmc.io._space_ranger import POSITIONS, read_visium
from mmc.io._study import join_study, shortest_names, with_counts_in_x

_Reader = Callable[[SampleFiles, str], AnnData]
_BY_COUNTS: dict[str, _Reader] = {
    "merscope": read_merscope,
    "cosmx": read_cosmx,
    "beads_by_gene": read_beads,
}
_TEN_X = ("hdf5", "mtx", "unnamed_hdf5")


def find_samples(folder: Path, scratch: Path, options: ReadOptions) -> list[SampleFiles]:
    """Prefer the instruments' counts. Archives are opened as far as it takes to find any."""
    for opens_all in (False, True):
        files = [*list_files(folder, scratch, opens_all), *_shared_images(folder)]
        if samples := sort_into_samples(folder, files, COUNTS) or _without_keywords(
            folder, files, options
        ):
            return samples
    raise FileNotFoundError(
        f"{folder} holds no counts of Space Ranger (filtered_feature_bc_matrix), Xenium "
        "(cell_feature_matrix), MERSCOPE (cell_by_gene.csv), CosMx (exprMat_file.csv), Stereo-seq "
        "(.gem or .gef), Slide-seq or Curio, and no table of cells. Pass the instrument's whole "
        "output folder, or one file."
    )


def read_samples(samples: list[SampleFiles], name: str, options: ReadOptions) -> AnnData:
    """Read one sample under `name`, or several as a study."""
    for sample in samples:
        sample.choose_bins(options.bin_size)
    placed = [sample for sample in samples if _reader(sample) or not _is_rna_seq(sample)]
    if placed and (others := [s.counts.path.name for s in samples if s not in placed]):
        warn(f"There are no positions for {listing(others, 5)}, so they are left out.")
    if len(samples) == 1 or not placed:
        return _read(samples[0], name, options)
    names = shortest_names(
        [(name, *sample.home, *filter(None, ["_".join(sample.label)])) for sample in placed]
    )
    if len({_reader(sample) for sample in placed} - {None}) > 1:
        raise ValueError(
            f"{samples[0].root} holds several samples from different instruments: "
            f"{listing(names)}. Pass the folder or the file of counts of one."
        )
    if len(placed) == 1:
        return _read(placed[0], names[0], options)
    parts = (_read(sample, n, options) for n, sample in zip(names, placed, strict=True))
    return join_study(
        dict(zip(names, map(options.put_away, map(with_counts_in_x, parts)), strict=True))
    )


def _without_keywords(folder: Path, files: list[File], options: ReadOptions) -> list[SampleFiles]:
    """Find samples in any 10x matrix that has positions, in GEO's AnnData files, or in tables."""
    if any(map(_reader, samples := sort_into_samples(folder, files, ["unnamed_hdf5"]))):
        return samples
    whole = [file for file in files if file.role == "anndata" and ACCESSION.match(file.path.name)]
    if not whole:
        tables = (file for file in files if file.role in (TABLE, "cells"))
        whole = [file for file in tables if is_whole_table(file.path, options)]
    named = [f._replace(role="anndata", around=(distinctive_names(f.path)[-1],)) for f in whole]
    return sort_into_samples(folder, named, ["anndata"])


def _shared_images(folder: Path) -> list[File]:
    """Space Ranger keeps one copy of the images of Visium HD, above the folders of its bins."""
    folder = folder.resolve()
    while re.fullmatch(f"{BINS}|binned_outputs", folder.name):
        folder = folder.parent
        files = (
            as_file(path, ("spatial",)) for path in entries(folder / "spatial") if path.is_file()
        )
        if images := [file for file in files if file and file.role in IMAGES]:
            return images
    return []


def _reader(sample: SampleFiles) -> _Reader | None:
    if sample.counts.role not in _TEN_X:
        return _BY_COUNTS.get(sample.counts.role)
    if sample.find("beads"):
        return read_beads
    return read_visium if sample.find(*POSITIONS) else read_xenium if sample.find("cells") else None


def _is_rna_seq(sample: SampleFiles) -> bool:
    """Series often hold dissociated cells too. Those have 10x counts and no file of a slide."""
    return sample.counts.role in _TEN_X and not sample.find(*SLIDE_ROLES)


def _read(sample: SampleFiles, name: str, options: ReadOptions) -> AnnData:
    counts, reader = sample.counts, _reader(sample)
    if reader is None and counts.role not in _TEN_X:
        return read_file(counts.path, name, options)
    options.allow(sample.root, *["bin_size"] * bool(sample.bins))
    if reader is None:  # the likeliest reader says what is missing
        is_curio = counts.last("MoleculesPerMatchedBead")
        is_xenium = counts.last("cell_feature_matrix")
        reader = read_beads if is_curio else read_xenium if is_xenium else read_visium
    return reader(sample, name)
