"""The two checks of sections: positions that overlap, and domains that follow the sections."""

import re

import anndata
import numpy as np
import pytest

import mmc
from mmc._anndata.tissue import Tissue
from mmc._diagnostics.sections import (
    domains_follow_sections,
    overlapping_sections,
    spread_over_sections,
)

LATTICE = np.indices((30, 30)).reshape(2, -1).T.astype(float)


def overlap_warnings(adata, library_key=None):
    tissue = Tissue.for_new_embedding(adata, "spatial", library_key, None)
    return list(overlapping_sections(tissue, tissue.tiles(None, 1)))


def advised(adata, library_key=None):
    (message,) = overlap_warnings(adata, library_key)
    return re.findall(r"library_key='(\w+)'", message)


def study(positions, **columns):
    """Join sections, and give each of them one value in each column."""
    adata = anndata.AnnData(obsm={"spatial": np.vstack(positions)})
    for name, values in columns.items():
        adata.obs[name] = np.repeat(list(values), list(map(len, positions)))
    adata.obs["cell_type"] = np.random.default_rng(0).choice(list("ABCDE"), adata.n_obs)
    return adata


@pytest.mark.filterwarnings("ignore:There is no spatial structure")
@pytest.mark.parametrize("clue", ["repeated", "column", "lattice", "suffix", "same names"])
def test_overlaid_sections_get_a_warning(small_cortex, clue):
    both = anndata.concat(
        [small_cortex] * 2, label="sample" if clue == "column" else None, index_unique="-"
    )
    if clue != "suffix":
        both.obs.index = [str(row % 900 if clue == "same names" else row) for row in range(1800)]
    lattice = np.indices((30, 30)).reshape(2, -1).T
    both.obsm["spatial"] = {
        "repeated": both.obsm["spatial"],
        "lattice": np.vstack([lattice, lattice + np.array([0.2, 0.1])]),
    }.get(clue, np.random.default_rng(0).random((1800, 2)))
    with pytest.warns(UserWarning, match="overlap.*library_key"):
        mmc.pp.spatial_pca(both)


@pytest.mark.parametrize("n_patients", [3, 20])
def test_the_advice_names_the_sections_and_not_their_patients(n_patients):
    numbers = np.arange(2 * n_patients)
    cells = np.random.default_rng(0).random((len(numbers), 300, 2))
    adata = study(cells, patient=numbers // 2, sample=numbers)
    assert advised(adata) == advised(adata, "patient") == ["sample"]
    assert not overlap_warnings(adata, "sample")


def test_a_column_of_any_name_is_advised_if_it_parts_two_lattices():
    adata = study([LATTICE, LATTICE + np.array([0.2, 0.1])], mouse="ab", age="aa")
    assert advised(adata) == ["mouse"]
    del adata.obs["mouse"]
    assert advised(adata) == []


def test_one_pair_of_overlaid_sections_is_found_among_many():
    adata = study([LATTICE] * 12, slide="aabcdefghijk", mouse=range(12))
    assert advised(adata, "slide") == ["mouse"]


def test_sections_side_by_side_do_not_overlap():
    assert not overlap_warnings(study([LATTICE, LATTICE + np.array([30, 0])], sample="ab"))


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([[9000] * 5, [50] * 5, [50] * 5], 1),
        ([[100, 0], [0, 700]], 1 / 2),
        (np.hstack([np.full((8, 2), 200), 80 * np.eye(8, 3, dtype=int)]), (2 + 3 / 8) / 5),
    ],
    ids=["alike", "nothing shared", "three of five domains belong to one patient each"],
)
def test_the_spread_is_the_share_of_sections_that_hold_a_domain(counts, expected):
    section_of, labels = (
        np.repeat(axis, np.ravel(counts)) for axis in np.indices(np.shape(counts)).reshape(2, -1)
    )
    assert spread_over_sections(section_of, labels) == pytest.approx(expected, abs=0.005)


def test_no_real_section_is_mistaken_for_several(data_dir):
    paths = sorted(data_dir.glob("*/*.h5ad"))
    assert paths
    for path in paths:
        adata = anndata.read_h5ad(path)
        assert not overlap_warnings(adata), path.name
        if "ground_truth" in adata.obs:
            tissue = Tissue.for_new_embedding(adata, "spatial", None, None)
            domains = adata.obs["ground_truth"].cat.codes.to_numpy()
            assert not list(domains_follow_sections(tissue, domains)), path.name
