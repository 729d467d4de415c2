"""Measure every gene on the patches, and choose those that vary in space."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block
from mmc._runtime.parallel import parallel_map
from mmc._tissue.embedding.patches import Patch
from mmc._tissue.normalise import centred

_SIGNIFICANT_Z = 2.0
# A large slide makes the faintest pattern significant; it must show on a section of this size.
_MOST_LINKS = 6 * 4000
# Moran's I of a rarer gene rests on a few chance pairs.
_MIN_DETECTIONS = 20
_BATCH_VALUES = 2**20
# How far a gene's mean differs among sections counts as this many times as much noise.
_COST_OF_A_BATCH_EFFECT = 10
# Added to a gene's variance, so that the noise of rare genes is not magnified. It is the variance
# of a gene with one count in a quarter of the spots.
VARIANCE_FLOOR = 0.02


class PatchValues(NamedTuple):
    """The normalised expression of the patches' pools, one patch after another."""

    values: Block  # CSC if sparse, since it is read by gene
    section_of: np.ndarray
    patches: list[Patch]

    def centred(self, genes: np.ndarray, *, by_section: bool) -> np.ndarray:
        """Return these genes, centred within each section or over all."""
        return centred(self.values[:, genes], self.section_of * by_section)

    def batches(self, genes: np.ndarray) -> list[np.ndarray]:
        """Split genes into groups that are small enough to hold dense."""
        step = max(1, _BATCH_VALUES // len(self.section_of))
        return np.split(genes, range(step, len(genes), step))


def spatial_genes(sample: PatchValues, least: int, most: int, n_jobs: int | None) -> np.ndarray:
    """Return the genes with a significant Moran's I, held between two counts.

    Constant and very rare genes are never among them.
    """
    needed = max(1, min(_MIN_DETECTIONS, len(sample.section_of) // 10))
    genes = np.flatnonzero((sample.values != 0).sum(axis=0) >= needed)
    graph = _links(sample.patches)

    def morans_i(batch: np.ndarray) -> np.ndarray:
        values = sample.centred(batch, by_section=True)
        variance = np.einsum("ij,ij->j", values, values) / len(values)
        covariance = np.einsum("ij,ij->j", values, graph @ values) / max(graph.nnz, 1)
        return np.where(variance > 1e-10, covariance / np.maximum(variance, 1e-10), -np.inf)

    scores = np.concatenate(
        parallel_map(morans_i, sample.batches(genes), n_jobs, description="Choosing genes")
    )
    if not np.isfinite(scores).any():
        raise ValueError(
            f"No gene both varies and is seen in {needed} spots or more. Check that `X`, or the "
            "`layer` that you name, holds the counts."
        )
    # Without spatial pattern I has variance 2 / links, since most links go both ways.
    chance = np.sqrt(2 / np.clip(graph.nnz, 1, _MOST_LINKS))
    n_significant = np.count_nonzero(scores > _SIGNIFICANT_Z * chance)
    count = min(max(n_significant, least), most, np.count_nonzero(np.isfinite(scores)))
    return genes[np.sort(np.argsort(-scores, kind="stable")[:count])]


def shared_level_weights(within_sections: np.ndarray, overall: np.ndarray) -> np.ndarray:
    """Weigh genes by how far the sections share their level, given values centred in both ways.

    Otherwise the genes of one patient's tumour make a domain of that patient.
    """
    within, total = within_sections.var(axis=0), overall.var(axis=0)
    between = _COST_OF_A_BATCH_EFFECT * np.maximum(total - within, 0)
    return 1 / np.sqrt(1 + between / (within + VARIANCE_FLOOR))


def _links(patches: list[Patch]) -> sparse.csr_array:
    sizes, degrees = np.transpose([patch.neighbours.shape for patch in patches])
    firsts = np.cumsum(sizes) - sizes
    ends = np.concatenate([p.neighbours.ravel() + i for p, i in zip(patches, firsts, strict=True)])
    starts = np.append(0, np.cumsum(np.repeat(degrees, sizes)))
    return sparse.csr_array((np.ones(len(ends), np.float32), ends, starts), 2 * (sizes.sum(),))
