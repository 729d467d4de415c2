"""Label new sections by their mass in the domains of a reference."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block, Joined, Lazy, Rows
from mmc._runtime.parallel import single_threaded_blas
from mmc._tissue.domains.layout import Layout
from mmc._tissue.embedding.embed import Options, embed
from mmc._tissue.marks.batch import align_new, align_reference
from mmc._tissue.marks.classify import Classifier, Examples, confidence
from mmc._tissue.marks.describe import describe
from mmc._tissue.normalise import Survey, block_rows
from mmc._tissue.scale import Scale, find_scale
from mmc._tissue.space import Section

# Unlike a mark, a whole domain takes in tissue at its border that is not typical of it.
_STRAYS = 0.3


class Side(NamedTuple):
    """The reference or the new sections: their shared genes, a survey of those, and positions."""

    X: Rows
    found: Survey
    sections: list[Section]


def gene_columns(X: Rows, columns: np.ndarray) -> Rows:
    """Return these columns as sparse float32 rows, so that any two objects can be joined."""
    return Lazy(X, partial(_take_columns, columns), block_rows(X))


def transfer_labels(
    reference: Side, labels: np.ndarray, new: Side, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray, Scale, bool]:
    """Return the new rows' labels, confidence and scale, and whether their shift is in doubt."""
    with single_threaded_blas():
        scales = [find_scale(*side, n_jobs) for side in (reference, new)]
        known, points = _embed_together(reference, new, scales, n_jobs)
        align_reference(known, labels, reference.sections)
        is_ambiguous = align_new(known, labels, points, new.sections)
    layouts = [
        Layout(side.sections, scale, scale.neighbourhood)
        for side, scale in zip((reference, new), scales, strict=True)
    ]
    return *label_by_mass(known, labels, points, layouts, n_jobs), scales[1], is_ambiguous


def label_by_mass(
    known: np.ndarray,
    labels: np.ndarray,
    new: np.ndarray,
    layouts: list[Layout],
    n_jobs: int | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a label and a confidence for each `new` row. Negative `labels` are left out."""
    learned = describe(known, layouts[0], 0, n_jobs)
    classifier = Classifier.fit(
        learned, Examples.draw(learned, labels), int(labels.max()) + 1, _STRAYS
    )
    tissue = describe(new, layouts[1], 0, n_jobs, learned.space)
    mass, likeness = classifier(tissue, n_jobs)
    chosen = mass.argmax(axis=1)
    return chosen[tissue.pool_of], confidence(mass, chosen, likeness)[tissue.pool_of]


def _embed_together(
    reference: Side, new: Side, scales: list[Scale], n_jobs: int | None
) -> list[np.ndarray]:
    n_known = reference.X.shape[0]
    of_sections = [scales[0]] * len(reference.sections) + [scales[1]] * len(new.sections)
    moved = [Section(part.rows + n_known, part.positions) for part in new.sections]
    found = Survey(
        np.concatenate([reference.found.spot_totals, new.found.spot_totals]),
        reference.found.n_detected + new.found.n_detected,
        new.found.kind,
    )
    X, sections = Joined(reference.X, new.X), reference.sections + moved
    embedded = embed(X, found, sections, Options(batch_correction=False), n_jobs, of_sections)
    return np.split(embedded.scores, [n_known])


def _take_columns(columns: np.ndarray, block: Block) -> Block:
    return sparse.csr_array(block[:, columns], dtype=np.float32)
