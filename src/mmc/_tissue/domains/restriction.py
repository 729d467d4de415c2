"""Split chosen categories of an existing labelling, and leave the other spots as they are."""

from typing import NamedTuple

import numpy as np

from mmc._runtime.blocks import Rows
from mmc._tissue.domains.find import find_domains
from mmc._tissue.domains.layout import Layout
from mmc._tissue.domains.levels import leaf_hierarchy, measure_with_new_kernel
from mmc._tissue.domains.request import ClusterSettings
from mmc._tissue.domains.result import Domains


class Restriction(NamedTuple):
    """The rows to split, and what is needed to name every row afterwards."""

    key: str
    categories: list[str]
    rows: np.ndarray
    codes: np.ndarray
    names: np.ndarray

    def split(
        self, X: Rows, layout: Layout, request: ClusterSettings
    ) -> tuple[Domains, np.ndarray]:
        """Do `find_domains` within the chosen rows, and return named domains for all rows."""
        request.check_size(len(self.rows))
        within = layout._replace(tiles=layout.tiles.subset(self.rows))
        part, _ = find_domains(X[self.rows], within, request)
        leaves, domain_of_leaf, names = self._combine(part.leaves, part.domain_of_leaf)
        _, mass, sure = measure_with_new_kernel(X, layout, domain_of_leaf, leaves, request.method)
        found = Domains(leaves, domain_of_leaf, mass, sure, part.chosen, part.scores, names)
        return found, leaf_hierarchy(X, layout.tiles, leaves, domain_of_leaf)

    def _combine(
        self, leaves: np.ndarray, domain_of_leaf: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """Return every row's leaf, each leaf's domain and the domains' names.

        Each category that was left alone is one leaf.
        """
        prefix = "-".join(self.categories)
        leaf_names = np.array([*(f"{prefix},{domain}" for domain in domain_of_leaf), *self.names])
        all_leaves = self.codes + len(domain_of_leaf)
        all_leaves[self.rows] = leaves
        used, all_leaves = np.unique(all_leaves, return_inverse=True)
        # The parts take the place of the first category that they came from.
        place = min(np.flatnonzero(np.isin(self.names, self.categories)))
        parts = [f"{prefix},{domain}" for domain in np.unique(domain_of_leaf)]
        order = dict.fromkeys([*self.names[:place].tolist(), *parts, *self.names[place:].tolist()])
        names = [name for name in order if name in leaf_names[used]]
        return all_leaves, np.array([names.index(name) for name in leaf_names[used]]), names
