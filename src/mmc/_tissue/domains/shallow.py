"""Find domains that differ from the tissue around them only in their number of molecules."""

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Rows, sample_indices, take_rows
from mmc._tissue.domains.vote import TWO_RINGS
from mmc._tissue.recover import are_counts
from mmc._tissue.space import N_SAMPLED_SPOTS, Section, evenly_spaced

_MOST_SECTIONS = 8
_PAIRS = (20, 100)
_SHALLOW = 0.5
_SIGNIFICANT_Z = 4


def shallow_domains(X: Rows, labels: np.ndarray, sections: list[Section]) -> dict[int, float]:
    """Return those domains, each with its molecules as a share of those across its border."""
    pairs = _pairs_across_borders(labels, sections)
    groups = {d: pairs[labels[pairs[:, 0]] == d] for d in np.unique(labels[pairs[:, 0]]).tolist()}
    groups = {d: own for d, own in groups.items() if len(own) >= _PAIRS[0]}
    groups = {d: own[evenly_spaced(len(own), _PAIRS[1])] for d, own in groups.items()}
    if not groups:
        return {}
    rows, shares = np.unique(np.concatenate(list(groups.values()))), {}
    values = sparse.csr_array(take_rows(X, rows), dtype=float)  # at once, as reading may be slow
    if not are_counts(values) or not np.isfinite(values.data).all():
        return {}
    for domain, own in groups.items():
        inside, outside = (values[np.searchsorted(rows, side)] for side in own.T)
        depths = [float(np.median(side.sum(axis=1))) for side in (inside, outside)]
        if depths[0] < _SHALLOW * depths[1] and not _differ(inside, outside):
            shares[domain] = depths[0] / depths[1]
    return shares


def _pairs_across_borders(labels: np.ndarray, sections: list[Section]) -> np.ndarray:
    """Pair some spots with a nearby one of another domain. No spot is a partner twice."""
    parts = []
    for section in (sections[i] for i in evenly_spaced(len(sections), _MOST_SECTIONS)):
        some = section.part(sample_indices(len(section), 8000, np.random.default_rng(0)))
        # The borders of smoothed domains are not exact, so partners lie up to two rings away.
        near = some.rows[some.nearest(evenly_spaced(len(some), N_SAMPLED_SPOTS), 1 + TWO_RINGS)]
        is_other = labels[near] != labels[near[:, :1]]
        farthest = near[np.arange(len(near)), -1 - is_other[:, ::-1].argmax(axis=1)]
        parts.append(np.column_stack([near[:, 0], farthest])[is_other.any(axis=1)])
    pairs = np.vstack(parts)
    return pairs[np.unique(pairs[:, 1], return_index=True)[1]]


def _differ(inside: sparse.csr_array, outside: sparse.csr_array) -> bool:
    """Tell whether the pairs' gaps in the genes' proportions point one way more than by chance."""
    inside, outside = (s / np.maximum(s.sum(axis=1), 1e-30)[:, None] for s in (inside, outside))
    gaps = (inside - outside) / np.sqrt((inside + outside).mean(axis=0) + 1e-30)
    products = np.triu((gaps @ gaps.T).toarray(), 1)
    # If each gap might as well point the other way, their sum has this spread about 0.
    return bool(products.sum() > _SIGNIFICANT_Z * np.linalg.norm(products))
