"""Recognise what kind of expression a matrix holds, and normalise it one block at a time."""

from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block, Rows, map_and_sum_rows
from mmc._runtime.jit import jit

Kind = Literal["counts", "logged", "scaled", "embedding"]

# The negative binomial's inverse overdispersion. Spots and cells of one domain differ in type,
# so counts vary far more than technical noise alone (about 100) would make them.
THETA = 10.0
# No logarithm of a count reaches this: log2 of a million is 19.9.
_LARGEST_LOGARITHM = 20.0
_BLOCK_VALUES = 2**22


class Survey(NamedTuple):
    """What one pass over the matrix finds."""

    spot_totals: np.ndarray
    gene_totals: np.ndarray  # one row a section
    n_detected: np.ndarray
    kind: Kind


def survey(X: Rows, section_of: np.ndarray, n_jobs: int | None) -> Survey:
    """Add up spots and genes, and tell counts from logged and scaled values."""
    task = partial(_survey_block, int(section_of.max()) + 1)
    rows = 8192 if sparse.issparse(X) else block_rows(X.shape[1])
    spot_totals, (gene_totals, n_detected, (n_negative, n_fractional, n_large)) = map_and_sum_rows(
        task, X, section_of, n_jobs=n_jobs, block_rows=rows, description="Reading counts"
    )
    kind: Kind = "scaled" if n_negative else "logged" if n_fractional and not n_large else "counts"
    return Survey(spot_totals, gene_totals, n_detected, kind)


def block_rows(n_columns: int) -> int:
    """Return how many dense rows of this width to hold at a time."""
    return int(np.clip(_BLOCK_VALUES // n_columns, 16, 4096))


@dataclass(frozen=True)
class Normaliser:
    """Turns rows of the chosen `genes` into dense float32 values that are fit for PCA.

    Counts become Pearson residuals against each section's own gene shares, which removes
    section effects. Other kinds only lose their section's mean. `baseline` holds those shares
    or means, one row a section.
    """

    genes: np.ndarray
    baseline: np.ndarray
    clip: float | None

    @classmethod
    def from_survey(cls, found: Survey, section_of: np.ndarray) -> Self:
        genes = np.arange(found.gene_totals.shape[1])
        sizes = np.bincount(section_of)
        if found.kind != "counts":
            return cls(genes, found.gene_totals / sizes[:, None], None)
        depths = found.gene_totals.sum(axis=1, keepdims=True)
        # The usual limit, sqrt(n / 30), would stop clipping anything on a large slide.
        clip = float(np.sqrt(np.clip(sizes.mean(), 270, 5000) / 30))
        return cls(genes, found.gene_totals / np.where(depths > 0, depths, 1), clip)

    def keep(self, chosen: np.ndarray | slice) -> Self:
        """Return the normaliser for some of its genes, given by position."""
        return type(self)(self.genes[chosen], self.baseline[:, chosen], self.clip)

    def __call__(self, block: Block, section_of: np.ndarray, totals: np.ndarray) -> np.ndarray:
        values = block[:, self.genes]
        values = values.toarray() if sparse.issparse(values) else values
        if self.clip is None:
            return (values - self.baseline[section_of]).astype(np.float32)
        values = np.ascontiguousarray(values, np.float32)
        shares = np.ascontiguousarray(self.baseline, np.float32)
        _to_residuals(values, shares, section_of, totals.astype(np.float32), np.float32(self.clip))
        return values


def _survey_block(
    n_sections: int, block: Block, section_of: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    block = sparse.csr_array(block, dtype=np.float64)
    n_rows, n_genes = block.shape
    values = block.data
    membership = sparse.csr_array(
        (np.ones(n_rows), (section_of, np.arange(n_rows))), shape=(n_sections, n_rows)
    )
    oddities = [values < 0, values != np.rint(values), values > _LARGEST_LOGARITHM]
    return block @ np.ones(n_genes), (
        (membership @ block).toarray(),
        np.bincount(block.indices[values != 0], minlength=n_genes),
        np.array([np.count_nonzero(found) for found in oddities]),
    )


@jit
def _to_residuals(
    counts: np.ndarray,
    shares: np.ndarray,
    section_of: np.ndarray,
    totals: np.ndarray,
    clip: np.float32,
) -> None:
    for spot in range(len(counts)):
        row, share, total = counts[spot], shares[section_of[spot]], totals[spot]
        for gene in range(len(row)):
            expected = total * share[gene]
            variance = expected + expected * expected * np.float32(1 / THETA) + np.float32(1e-30)
            row[gene] = min(max((row[gene] - expected) / np.sqrt(variance), -clip), clip)
