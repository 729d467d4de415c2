"""A hierarchy over clusters, by the similarity of their kernel mean maps."""

import numpy as np

from mmc.core._kernel import Clusters, Kernel


def merge_clusters(kernel: Kernel, clusters: Clusters) -> np.ndarray:
    """Merge the two clusters whose mean maps have the highest cosine, until one is left.

    Returns
    -------
    A (k - 1, 4) SciPy linkage matrix whose leaves are the clusters. A height is one minus the
    cosine, raised where needed so that heights never decrease.
    """
    gram = kernel.inner(clusters.sums, clusters.sums)
    k = len(gram)
    nodes, n_leaves, merged = np.arange(k), np.ones(k), np.zeros(k, bool)
    linkage = np.empty((k - 1, 4))
    height = 0.0
    for step in range(k - 1):
        lengths = np.sqrt(np.maximum(gram.diagonal(), 1e-30))
        cosines = gram / np.outer(lengths, lengths)
        cosines[merged] = cosines[:, merged] = -np.inf
        np.fill_diagonal(cosines, -np.inf)
        a, b = np.unravel_index(cosines.argmax(), cosines.shape)
        height = max(height, 1 - cosines[a, b])
        n_leaves[a] += n_leaves[b]
        linkage[step] = *sorted((nodes[a], nodes[b])), height, n_leaves[a]
        gram[a] += gram[b]
        gram[:, a] += gram[:, b]
        nodes[a], merged[b] = k + step, True
    return linkage


def cut_linkage(linkage: np.ndarray, n_groups: int) -> np.ndarray:
    """Return each leaf's group, from 0, once merges have left exactly `n_groups`."""
    n_leaves = len(linkage) + 1
    pairs = linkage[: max(n_leaves - n_groups, 0), :2].astype(np.intp).tolist()
    tops = list(range(n_leaves + len(pairs)))
    for node, (a, b) in reversed(list(enumerate(pairs, start=n_leaves))):
        tops[a] = tops[b] = tops[node]
    return np.unique(tops[:n_leaves], return_inverse=True)[1].astype(np.int32)
