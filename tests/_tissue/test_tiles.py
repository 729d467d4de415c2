"""A slide that is cut into tiles, against the same slide whole."""

import numpy as np
import pytest

import mmc
from mmc._tissue import pools, tiles
from mmc._tissue.domains.layout import Layout
from mmc._tissue.domains.vote import vote_on_labels
from mmc._tissue.embedding.smooth import smooth
from mmc._tissue.pools import Pooling
from mmc._tissue.scale import Scale
from mmc._tissue.space import mean_position, split_sections
from mmc._tissue.tiles import Tiles

N_SPOTS = 2**14
XY = np.random.default_rng(0).random((N_SPOTS, 2)) * [256, 64]


@pytest.fixture
def whole_and_cut(monkeypatch):
    sections = split_sections(XY, np.zeros(N_SPOTS, int))
    whole = Tiles.cut(sections, N_SPOTS, 1)
    monkeypatch.setattr(tiles, "MOST_SPOTS", N_SPOTS // 8)
    cut = Tiles.cut(sections, N_SPOTS, 1)
    assert (len(whole), len(cut)) == (1, 8)
    return whole, cut


def test_the_vote_does_not_see_the_cuts(whole_and_cut):
    labels = np.random.default_rng(1).integers(3, size=N_SPOTS)
    whole, cut = (vote_on_labels(Layout(one, Scale(18)), labels) for one in whole_and_cut)
    assert (whole != labels).mean() > 0.3
    assert (whole != cut).sum() <= 5  # distances that differ by less than the nudge


@pytest.mark.parametrize(("length", "neighbourhood"), [(3.0, 28), (7.0, 600)])
def test_the_field_has_no_seam(whole_and_cut, length, neighbourhood):
    noise = np.random.default_rng(1).normal(0, 0.3, (N_SPOTS, 2))
    values = noise + np.column_stack([XY[:, 0] / 64, np.sin(XY.sum(axis=1) / 15)])
    fields = []
    for one in whole_and_cut:
        pooling = Pooling.of(one, [neighbourhood])
        assert pooling.are_spots == (neighbourhood < pools.POOLS_PER_NEIGHBOURHOOD)
        noisy = pooling.coarse.split(pooling.means(values).astype(np.float32))
        fields.append(one.join(smooth(noisy, pooling, np.array([length]), 0.5)))
    gaps = np.abs(fields[0] - fields[1]).max(axis=1)
    # Each tile has a grid of its own, so the two differ a little everywhere.
    to_a_cut = np.abs((XY[:, 0] + 16) % 32 - 16)
    assert gaps[to_a_cut < 1].mean() < 1.3 * gaps[to_a_cut > 12].mean() < 0.03 * fields[0].std()


def test_spots_that_share_one_position_are_not_cut(monkeypatch):
    monkeypatch.setattr(tiles, "MOST_SPOTS", 10)
    xy = np.vstack([np.zeros((99, 2)), [1, 1]])
    assert len(Tiles.cut(split_sections(xy, np.zeros(100, int)), 100, 1)) == 1


def test_domains_and_marks_on_tiles_are_those_of_the_whole(monkeypatch):
    whole = mmc.datasets.simulated_cortex(6000, 100)
    whole.obs["marks"] = whole.obs["ground_truth"].where(np.arange(6000) % 29 == 0)
    cut = whole.copy()
    for adata, most in ((whole, 6000), (cut, 1500)):
        monkeypatch.setattr(tiles, "MOST_SPOTS", most)
        mmc.pp.spatial_pca(adata)
        mmc.tl.cluster(adata, 7)
        mmc.tl.annotate(adata, "marks")
    for key in ("mmc", "annotation"):
        assert mmc.metrics.ari(whole.obs[key], cut.obs[key]) > 0.9


def test_positions_that_came_over_the_network_round_as_they_did():
    """Dask hands arrays over at any address, and NumPy adds up unaligned ones in another order."""
    for seed in range(5):
        xy = np.random.default_rng(seed).normal(size=(50_000, 2))
        received = np.frombuffer(b"." + xy.tobytes(), offset=1).reshape(xy.shape)
        np.testing.assert_array_equal(mean_position(received), mean_position(xy))
