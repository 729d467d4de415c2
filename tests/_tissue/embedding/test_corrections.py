"""Fine detail, sequencing depth and the weights of genes, each against a known answer."""

import anndata
import numpy as np
import pytest
from scipy import sparse, stats

import mmc
from mmc._tissue.embedding.gene_choice import PatchValues, shared_level_weights
from mmc._tissue.embedding.patches import choose_patches
from mmc._tissue.embedding.projection import expected_log
from mmc._tissue.embedding.smooth import strong_detail
from mmc._tissue.space import Section

KEY = "X_spatialpca"
XY = np.indices((40, 40)).reshape(2, -1).T.astype(float)


def disc(x, y, radius):
    return np.hypot(*(XY - (x, y)).T) <= radius


def tissue(rates, seed=0):
    counts = sparse.csr_matrix(np.random.default_rng(seed).poisson(rates))
    return anndata.AnnData(counts, obsm={"spatial": XY.copy()})


def halves(n_genes=60, level=1.0):
    """The left half has ten markers, and the right half ten others."""
    return level * (1 + (XY[:, :1] // 20 == np.arange(n_genes) // 10))


@pytest.mark.parametrize("mean", [0.001, 0.3, 4, 500])
@pytest.mark.parametrize("factor", [0.01, 0.4, 30])
def test_the_expected_logarithm_is_the_sum_over_poisson_counts(mean, factor):
    counts = np.arange(2000)
    plain = stats.poisson.pmf(counts, mean) @ np.log1p(factor * counts)
    assert expected_log(np.array(mean), np.array(factor)) == pytest.approx(plain, rel=1e-4)


def test_a_shallow_patch_keeps_the_components_of_its_tissue():
    is_patch, is_left = disc(10, 20, 7), XY[:, 0] < 16
    adata = tissue(halves(level=2) * np.where(is_patch, 0.2, 1)[:, None])
    mmc.pp.spatial_pca(adata, bandwidth=3)
    patch, left, right = (
        adata.obsm[KEY][rows].mean(axis=0)
        for rows in (disc(10, 20, 5), is_left & ~disc(10, 20, 9), XY[:, 0] > 23)
    )
    assert np.linalg.norm(patch - left) < 0.4 * np.linalg.norm(right - left)


def test_noise_is_no_detail_and_a_strong_islet_is():
    leftover = np.random.default_rng(0).standard_normal((len(XY), 20), np.float32)
    is_islet = disc(20, 20, 2)
    leftover[is_islet, 0] += 20
    detail = strong_detail(Section(np.arange(len(XY)), XY), leftover, 1)
    assert detail[disc(20, 20, 1), 0].mean() > 15
    assert np.mean(detail[~disc(20, 20, 8)].any(axis=1)) < 0.03


def test_islets_far_below_the_smoothing_length_get_a_domain():
    is_islet = np.any([disc(x, y, 3) for x, y in [(8, 8), (9, 30), (30, 12), (31, 32)]], axis=0)
    rates = halves()
    rates[is_islet] = np.repeat([1, 6], [50, 10])
    adata = tissue(rates)
    mmc.pp.spatial_pca(adata, bandwidth=12)
    mmc.tl.cluster(adata, 3)
    is_found = adata.obs["mmc"] == "2"
    assert 2 * (is_found & is_islet).sum() / (is_found.sum() + is_islet.sum()) > 0.65


def test_genes_weigh_less_the_more_their_level_differs_among_sections():
    section_of = np.repeat(np.arange(4), 200)
    values = np.random.default_rng(0).standard_normal((800, 3))
    values += np.outer(section_of == 0, [0, 1, 4])
    by_section = values.reshape(4, 200, 3)
    within, between = by_section.var(axis=1).mean(axis=0), by_section.mean(axis=1).var(axis=0)
    plain = np.sqrt((within + 0.02) / (within + 0.02 + 10 * between))
    sample = PatchValues(values, section_of, [])
    centred = (sample.centred(np.arange(3), by_section=by) for by in (True, False))
    weights = shared_level_weights(*centred)
    np.testing.assert_allclose(weights / weights[0], plain / plain[0], rtol=1e-3)
    assert weights[2] < weights[0] / 4


def test_many_like_sections_are_not_all_sampled_in_the_same_places():
    place = Section.at(XY)
    patches = [p for i in range(200) for p in choose_patches(place, 3.0, i, 200 * len(XY), 1)]
    assert len(np.unique(np.concatenate([patch.rows for patch in patches]))) > 0.95 * len(XY)
