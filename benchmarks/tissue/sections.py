"""The labelled sections behind the tissue benchmarks, and where results go."""

import os
from pathlib import Path

import anndata

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("MMC_TEST_DATA", ROOT.parent / "shared" / "data"))
RESULTS = Path(__file__).parent / "results"
BANKSY_CACHE = ROOT / "data" / "banksy"
BANKSY_LAMBDAS = (0.2, 0.8)
TRUTH = "ground_truth"

PATHS = {
    path.stem: path
    for folder in ("dlpfc", "tissues")
    for path in sorted((DATA / folder).glob("*.h5ad"))
}
PCS_ONLY = ["151509", "151669", "151670", "151671"]
# These took no part in choosing how domains are found.
HELD_OUT = [
    *["151508", "151675", "151670"],
    *["merfish_hypothalamus_09", "starmap_mpfc_BZ14", "starmap_visual_cortex"],
]


def group_of(name: str) -> str:
    if name in PCS_ONLY:
        return "DLPFC, PCs only"
    return "DLPFC, counts" if name.isdigit() else "other tissues"


def read(name: str) -> anndata.AnnData:
    return anndata.read_h5ad(PATHS[name])
