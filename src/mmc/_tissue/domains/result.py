"""What a clustering of tissue finds."""

from typing import Any, NamedTuple

import numpy as np


class Domains(NamedTuple):
    """Each row's leaf, each leaf's domain, and what else `mmc.tl.cluster` stores."""

    leaves: np.ndarray
    domain_of_leaf: np.ndarray
    mass: np.ndarray
    confidence: np.ndarray
    chosen: dict[str, Any]
    scores: dict[str, np.ndarray] | None = None

    @property
    def labels(self) -> np.ndarray:
        return self.domain_of_leaf[self.leaves]
