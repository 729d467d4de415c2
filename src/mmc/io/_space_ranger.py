"""Space Ranger's output as an AnnData."""

from pathlib import Path

import pandas as pd
from anndata import AnnData

from mmc._anndata.slides import LIBRARY_ID, slide_key
from mmc._runtime.checks import listing
from mmc.io._counts import read_10x
from mmc.io._positions import PIXELS, read_centroids, read_positions
from mmc.io._samples import SampleFiles
from mmc.io._slides import SLIDE_ROLES, read_slide
from mmc.io._tables import REMEDY, Table, as_ids

POSITIONS = ("positions", "aggr_positions", "outlines")


def read_visium(sample: SampleFiles, name: str) -> AnnData:
    """Read spots, bins, segmented cells or an aggregate, whichever the files are."""
    if positions := sample.find("aggr_positions"):
        return _read_aggregate(sample, positions)
    if sample.counts.last("feature_cell_matrix"):
        outlines, adata = sample.require("cell_segmentations.geojson", "outlines"), read_10x(sample)
        adata.obsm["spatial"] = read_centroids(outlines, adata.obs_names)
    else:
        positions = sample.require("tissue_positions.csv", "positions")
        adata = place_spots(read_10x(sample), positions)
    adata.uns["spatial"] = {slide_key(name): read_slide({r: sample.find(r) for r in SLIDE_ROLES})}
    return adata


def place_spots(adata: AnnData, positions_file: Path) -> AnnData:
    positions = read_positions(positions_file, adata.obs_names)
    adata.obs = positions.drop(columns=PIXELS)
    adata.obsm["spatial"] = positions[PIXELS].to_numpy()
    return adata


def _read_aggregate(sample: SampleFiles, positions: Path) -> AnnData:
    """A barcode's suffix is the number of its library's row in `aggregation.csv`."""
    table = Table(sample.require("aggregation.csv", "libraries"), ["molecule_h5"])
    column = table.place("library_id", "sample_id")
    names = as_ids(table.read([column])[column])
    adata = place_spots(read_10x(sample), positions)
    suffixes = [barcode.rpartition("-")[2] for barcode in adata.obs_names]
    codes = pd.Index([str(row + 1) for row in range(len(names))]).get_indexer(suffixes)
    if names.has_duplicates or (codes < 0).any():
        raise ValueError(
            f"{table.path} names the libraries {listing(names)}, but the barcodes of "
            f"{sample.counts.path} end in {listing(sorted(set(suffixes)))}. {REMEDY}"
        )
    adata.obs[LIBRARY_ID] = pd.Categorical.from_codes(codes, names)
    files = [*sample.strangers, *(file for _, file in sample.others)]
    adata.uns["spatial"] = {
        slide_key(name): read_slide({f.role: f.path for f in files if name in f.folders[-1:]})
        for name in names
    }
    return adata
