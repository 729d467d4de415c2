"""Label new sections by their mass in the domains of a reference."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block, Joined, Lazy, Rows, map_rows
from mmc._runtime.parallel import single_threaded_blas
from mmc._tissue.domains.layout import Layout
from mmc._tissue.embedding.embed import EmbeddingSettings, embed
from mmc._tissue.marks.batch import align_new, align_reference
from mmc._tissue.marks.classify import Classifier, Examples, strongest_class
from mmc._tissue.marks.describe import compute_features
from mmc._tissue.normalise import MatrixSummary, block_rows
from mmc._tissue.scale import Scale, find_scale
from mmc._tissue.tiles import Tiles

# Unlike a mark, a whole domain takes in tissue at its border that is not typical of it.
_STRAYS = 0.3


class TransferInput(NamedTuple):
    """The reference or the new sections: their shared genes, a survey of those, and positions."""

    X: Rows
    found: MatrixSummary
    tiles: Tiles


def gene_columns(X: Rows, columns: np.ndarray) -> Rows:
    """Return these columns as sparse float32 rows, so that any two objects can be joined."""
    return Lazy(X, partial(_take_columns, columns), block_rows(X))


def transfer_labels(
    reference: TransferInput, labels: np.ndarray, new: TransferInput
) -> tuple[np.ndarray, np.ndarray, Scale, bool]:
    """Return the new rows' labels, confidence and scale, and whether their shift is in doubt."""
    with single_threaded_blas():
        scales = [find_scale(*side) for side in (reference, new)]
        known, points = _embed_together(reference, new, scales)
        known = align_reference(known, labels, reference.tiles)
        points, is_ambiguous = align_new(known, labels, points, new.tiles)
    layouts = [
        Layout(side.tiles, scale, scale.neighbourhood)
        for side, scale in zip((reference, new), scales, strict=True)
    ]
    return *label_by_mass(known, labels, points, layouts), scales[1], is_ambiguous


def label_by_mass(
    known: Rows, labels: np.ndarray, new: Rows, layouts: list[Layout]
) -> tuple[np.ndarray, np.ndarray]:
    """Return a label and a confidence for each `new` row. Negative `labels` are left out."""
    learned = compute_features(known, layouts[0], 0)
    classifier = Classifier.fit(
        learned, Examples.draw(learned, labels), int(labels.max()) + 1, _STRAYS
    )
    tissue = compute_features(new, layouts[1], 0, learned.space)
    chosen, sure = map_rows(strongest_class, *classifier(tissue), n_jobs=layouts[1].tiles.n_jobs)
    return tissue.pooling.spread(chosen), tissue.pooling.spread(sure)


def _embed_together(
    reference: TransferInput, new: TransferInput, scales: list[Scale]
) -> tuple[Rows, Rows]:
    of_sections = [scales[0]] * reference.tiles.n_sections + [scales[1]] * new.tiles.n_sections
    found = MatrixSummary(
        np.concatenate([reference.summary.spot_totals, new.summary.spot_totals]),
        reference.summary.n_detected + new.summary.n_detected,
        new.summary.kind,
    )
    X, tiles = Joined(reference.X, new.X), reference.tiles.followed_by(new.tiles)
    scores = embed(X, found, tiles, EmbeddingSettings(batch_correction=False), of_sections).scores
    return scores[: reference.tiles.n_rows], scores[reference.tiles.n_rows :]


def _take_columns(columns: np.ndarray, block: Block) -> Block:
    return sparse.csr_array(block[:, columns], dtype=np.float32)
