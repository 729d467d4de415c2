from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_mutual_info_score

from mmc.metrics import ami, ari, f1

every_score = pytest.mark.parametrize("score", [f1, ami, ari])


def random_labels(seed):
    rng = np.random.default_rng(seed)
    truth = rng.integers(rng.integers(2, 5), size=40)
    return truth, np.where(rng.random(40) < 0.5, truth % 3, rng.integers(2 + seed % 4, size=40))


@pytest.mark.parametrize("seed", range(8))
def test_f1_is_the_best_of_all_matchings(seed):
    truth, labels = random_labels(seed)

    def pair_f1(true_class, cluster):
        both = np.sum((truth == true_class) & (labels == cluster))
        if both == 0:
            return 0
        precision, recall = both / np.sum(labels == cluster), both / np.sum(truth == true_class)
        return 2 * precision * recall / (precision + recall)

    classes = np.unique(truth)
    best = max(
        np.mean([pair_f1(*pair) for pair in zip(classes, clusters, strict=True)])
        for clusters in permutations(range(5), len(classes))
    )
    assert f1(truth, labels) == pytest.approx(best)


def test_a_class_without_a_cluster_scores_zero():
    assert f1(["a", "a", "a", "b"], [0, 0, 0, 0]) == pytest.approx((6 / 7 + 0) / 2)


@pytest.mark.parametrize("seed", range(3))
def test_ari_counts_pairs(seed):
    truth, labels = random_labels(seed)
    same = np.array(
        [(truth[i] == truth[j], labels[i] == labels[j]) for i, j in combinations(range(40), 2)]
    )
    chance = same.mean(axis=0).prod()
    expected = (same.all(axis=1).mean() - chance) / (same.mean() - chance)
    assert ari(truth, labels) == pytest.approx(expected)


def test_ami_is_normalised_by_the_larger_entropy():
    truth, labels = np.arange(400) // 200, np.arange(400) // 100
    assert ami(truth, labels) == pytest.approx(np.log(2) / np.log(4), abs=0.005)
    assert ami(truth, labels) < adjusted_mutual_info_score(truth, labels) - 0.1


@every_score
@pytest.mark.parametrize(
    "truth",
    [
        ["a", None, "a", "b", "b"],
        ["a", float("nan"), "a", "b", "b"],
        np.array([1, np.nan, 1, 2, 2]),
        pd.Categorical(["a", None, "a", "b", "b"], categories=["unused", "b", "a"]),
        pd.Series(["a", pd.NA, "a", "b", "b"], dtype="string", index=[5, 5, 1, 0, 2]),
    ],
)
def test_rows_without_truth_are_left_out(score, truth):
    assert score(truth, [7, 3, 7, 3, 3]) == pytest.approx(1)


@every_score
def test_missing_labels_form_one_cluster(score):
    truth = [0, 0, 1, 1, 2, 2]
    assert score(truth, ["x", None, None, "y", "y", "y"]) == score(truth, [0, 1, 1, 2, 2, 2])


@every_score
@pytest.mark.parametrize(
    ("truth", "labels", "message"),
    [
        ([0, 1], [0], "2 rows"),
        ([None, None], [0, 1], "no value"),
        ([0, 1], [[0, 1], [1, 0]], "shape"),
        ("ground_truth", [0, 1], "adata.obs"),
    ],
)
def test_bad_input_is_explained(score, truth, labels, message):
    with pytest.raises(ValueError, match=message):
        score(truth, labels)
