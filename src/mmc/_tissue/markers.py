"""What a ranking of marker genes needs: a bounded sample, and evidence across sections."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, stats

from mmc._runtime.blocks import Block, Rows, take_rows
from mmc._runtime.groups import draw_from_groups, group_totals
from mmc._tissue.normalise import Normaliser, survey

MAX_SPOTS = 30_000
_MIN_SPOTS_A_DOMAIN = 1000
_MIN_SPOTS_A_SIDE = 10


class Replication(NamedTuple):
    """For one domain: the sections that can compare it, and two values for each gene."""

    n_sections: int
    n_higher: np.ndarray
    p_values: np.ndarray


def logged_sample(X: Rows, labels: np.ndarray) -> tuple[np.ndarray, Block]:
    """Draw labelled rows, sparing small domains. Return them, and their values on a log scale."""
    rng, share = np.random.default_rng(0), MAX_SPOTS / len(labels)
    rows = np.sort(draw_from_groups(labels, share, _MIN_SPOTS_A_DOMAIN, rng))
    values = sparse.csr_array(take_rows(X, rows), dtype=np.float32)
    found = survey(values, None, is_embedding=False)
    if found.kind == "counts" and found.spot_totals.any():
        depth = float(np.median(found.spot_totals[found.spot_totals > 0]))
        values = Normaliser(depth)(values, found.spot_totals)
    return rows, sparse.csr_matrix(values)  # the form that every scanpy takes


def replication(values: Block, is_inside: np.ndarray, section_of: np.ndarray) -> Replication:
    """Compare a domain with the rest of each section, and test those gaps with a t-test."""
    sides = 2 * section_of.astype(np.intp) + is_inside
    sizes = np.bincount(sides, minlength=2 * section_of.max() + 2)
    means = np.zeros((len(sizes), values.shape[1]))
    means[: sides.max() + 1] = group_totals(values, sides, None)
    means /= np.maximum(sizes, 1)[:, None]
    gaps = (means[1::2] - means[::2])[np.minimum(sizes[1::2], sizes[::2]) >= _MIN_SPOTS_A_SIDE]
    p_values = np.full(values.shape[1], np.nan)
    if len(gaps) > 1:
        varies = gaps.std(axis=0) > 1e-6 * abs(gaps).max(axis=0)
        p_values[varies] = stats.ttest_1samp(gaps[:, varies], 0, alternative="greater").pvalue
    return Replication(len(gaps), (gaps > 0).sum(axis=0), p_values)


def adjusted(p_values: np.ndarray) -> np.ndarray:
    """Control the false discovery rate (Benjamini and Hochberg) over the values that are known."""
    result, known = p_values.copy(), ~np.isnan(p_values)
    result[known] = stats.false_discovery_control(p_values[known])
    return result
