"""Label every spot from a few marks, and find where another would help most."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mmc._runtime.blocks import Rows, map_rows, take_rows
from mmc._runtime.groups import count_pairs, draw_from_groups
from mmc._tissue.marks.classify import Classifier, Examples, confidence, strongest_class
from mmc._tissue.marks.features import KERNEL, TissueFeatures
from mmc._tissue.space import evenly_spaced

# An earlier clustering counts as this many dabs in each domain, spread over all of it.
_DABS_PER_DOMAIN, _EXAMPLES_PER_DOMAIN = 2, 50
_N_CANDIDATES = 2000


class Annotation(NamedTuple):
    """Each row's class, confidence and masses, and the row to mark next, if any is left."""

    labels: np.ndarray
    confidence: np.ndarray
    mass: Rows
    next_row: int | None


def label_from_marks(
    tissue: TissueFeatures, marks: np.ndarray, n_classes: int, earlier: np.ndarray | None
) -> Annotation:
    """Label every row. `marks` and any `earlier` labels number the same classes; -1 is none."""
    examples = Examples.draw(tissue, marks)
    if earlier is not None:
        may_become = _allowed_classes(marks, earlier, n_classes)
        trusted = np.where(may_become.diagonal()[earlier] & (marks < 0), earlier, -1)
        examples = _with_earlier_labels(examples, tissue, trusted)
    mass, likeness = Classifier.fit(tissue, examples, n_classes)(tissue)
    next_row, to_spots = _most_helpful(tissue, mass, likeness, marks), tissue.pooling.to_spots
    options: Any = {"n_jobs": tissue.pooling.fine.n_jobs, "block_rows": 2**16}
    if earlier is None:
        labels, confidences = map(to_spots, map_rows(strongest_class, mass, likeness, **options))
    else:
        task = partial(_strongest_allowed, may_become)
        labels, confidences = map_rows(task, to_spots(mass), to_spots(likeness), earlier, **options)
    is_marked = marks >= 0
    labels[is_marked], confidences[is_marked] = marks[is_marked], 1
    return Annotation(labels, confidences.clip(0, 1), to_spots(mass.clip(0, 1)), next_row)


def _strongest_allowed(
    may_become: np.ndarray, mass: np.ndarray, likeness: np.ndarray, earlier: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    labels = np.where(may_become[earlier], np.maximum(mass, -1e9), -np.inf).argmax(axis=1)
    return labels.astype(np.int32), confidence(mass, labels, likeness)


def _allowed_classes(marks: np.ndarray, earlier: np.ndarray, n_classes: int) -> np.ndarray:
    """Return the classes that each domain's spots may take: its own, and those marked in it."""
    is_marked = count_pairs(earlier, marks, (n_classes, n_classes)) > 0
    is_new = np.bincount(earlier, minlength=n_classes) == 0
    # Two new names in one domain say what it consists of.
    return is_marked | np.diag((is_marked & is_new).sum(axis=1) < 2)


def _with_earlier_labels(
    examples: Examples, tissue: TissueFeatures, labels: np.ndarray
) -> Examples:
    if not (labels >= 0).any():
        return examples
    count = max(2, min(_EXAMPLES_PER_DOMAIN, 1000 // len(np.unique(labels))))
    rows = draw_from_groups(labels, 0, count, np.random.default_rng(0))
    pools, domains = tissue.pooling.pool_of[rows], labels[rows]
    cells, n_classes = tissue.cells_of(pools), max(domains.max(), examples.classes.max()) + 1
    marked = KERNEL.clusters(tissue.cells_of(examples.pools), examples.classes, n_classes)
    in_marks = KERNEL.mass(cells, marked.mean_maps)
    in_domains = KERNEL.mass(cells, KERNEL.clusters(cells, domains, n_classes).mean_maps)
    own = np.arange(len(rows)), domains
    # A spot with more mass in another class's marks than in its domain is what the marks are about.
    is_kept = in_marks.max(axis=1) <= np.maximum(in_domains[own], in_marks[own])
    added = pools, domains, np.bincount(domains)[domains] / _DABS_PER_DOMAIN
    return Examples(*(np.append(a, b[is_kept]) for a, b in zip(examples, added, strict=True)))


def _most_helpful(
    tissue: TissueFeatures, mass: Rows, likeness: np.ndarray, marks: np.ndarray
) -> int | None:
    """Return an unmarked row that is in doubt, and resembles the most others that are."""
    rows = evenly_spaced(len(marks), _N_CANDIDATES)
    if not len(rows := rows[marks[rows] < 0]):
        return None
    pools = tissue.pooling.pool_of[rows]
    ranked, cells = np.sort(take_rows(mass, pools), axis=1), tissue.cells_of(pools)
    lead = ranked[:, -1] - ranked[:, -2] if mass.shape[1] > 1 else 1
    doubt = (1 - np.clip(lead, 0, 1) * likeness[pools]) ** 2
    similar_doubt = KERNEL.mass(cells, doubt[None].astype(float) @ KERNEL.one_hot(cells))[:, 0]
    return int(rows[np.argmax(doubt * similar_doubt)])
