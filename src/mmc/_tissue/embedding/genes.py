"""Measure every gene on the patches, and choose those that vary in space."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block
from mmc._runtime.parallel import parallel_map
from mmc._tissue.embedding.normalise import Normaliser
from mmc._tissue.embedding.patches import Patch

_SIGNIFICANT_Z = 1.645  # one-sided 5%
# A large slide makes the faintest pattern significant; it must show on a section of this size.
_MOST_LINKS = 6 * 4000
_BATCH_VALUES = 2**21


class Sample(NamedTuple):
    """The expression of the patches' spots, one patch after another."""

    values: Block  # CSC if sparse, since it is read by gene
    section_of: np.ndarray
    totals: np.ndarray
    patches: list[Patch]

    def normalised(self, normaliser: Normaliser) -> np.ndarray:
        """Return the normaliser's genes, centred within each section."""
        values = normaliser(self.values, self.section_of, self.totals)
        for section in np.split(values, np.flatnonzero(np.diff(self.section_of)) + 1):
            section -= section.mean(axis=0, dtype=np.float64).astype(np.float32)
        return values

    def batches(self, normaliser: Normaliser) -> list[Normaliser]:
        """Split the normaliser's genes into groups that are small enough to hold dense."""
        step = max(1, _BATCH_VALUES // len(self.totals))
        starts = range(0, len(normaliser.genes), step)
        return [normaliser.keep(slice(start, start + step)) for start in starts]


def spatial_genes(
    sample: Sample, normaliser: Normaliser, least: int, most: int, n_jobs: int | None
) -> np.ndarray:
    """Return the positions of genes with a significant Moran's I, held between two counts.

    Constant genes are never among them.
    """
    graph = sparse.block_diag([_links(patch) for patch in sample.patches], format="csr")

    def morans_i(batch: Normaliser) -> np.ndarray:
        values = sample.normalised(batch)
        variance = np.einsum("ij,ij->j", values, values) / len(values)
        covariance = np.einsum("ij,ij->j", values, graph @ values) / max(graph.nnz, 1)
        return np.where(variance > 1e-10, covariance / np.maximum(variance, 1e-10), -np.inf)

    scores = np.concatenate(
        parallel_map(morans_i, sample.batches(normaliser), n_jobs, description="Choosing genes")
    )
    # Without spatial pattern I has variance 2 / links, since most links go both ways.
    chance = np.sqrt(2 / np.clip(graph.nnz, 1, _MOST_LINKS))
    n_significant = np.count_nonzero(scores > _SIGNIFICANT_Z * chance)
    count = min(max(n_significant, least), most, np.count_nonzero(np.isfinite(scores)))
    return np.sort(np.argsort(-scores, kind="stable")[:count])


def _links(patch: Patch) -> sparse.csr_array:
    n_spots, degree = patch.neighbours.shape
    ones, starts = np.ones(n_spots * degree, np.float32), np.arange(n_spots + 1) * degree
    return sparse.csr_array((ones, patch.neighbours.ravel(), starts), shape=(n_spots, n_spots))
