"""Recognise what kind of expression a matrix holds, and normalise it one block at a time."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from mmc._runtime.blocks import Block, Rows, map_and_sum_rows, source_of
from mmc._runtime.jit import jit

Kind = Literal["counts", "logged", "scaled", "embedding"]

# No logarithm of a count reaches this: log2 of a million is 19.9.
_LARGEST_LOGARITHM = 20.0
# log(1 + 4 x / theta) steadies the variance of a negative binomial. Spots and cells of one domain
# differ in type, so theta is far below that of technical noise alone, which is about 100.
_THETA = 10.0
_BLOCK_VALUES = 2**22


class MatrixSummary(NamedTuple):
    """Each spot's total, the number of spots that detect each gene, and the kind of values."""

    spot_totals: np.ndarray
    n_detected: np.ndarray
    kind: Kind

    @property
    def values_per_spot(self) -> float:
        """The mean number of non-zero values in a row."""
        return float(self.n_detected.sum() / len(self.spot_totals))


def summarise_matrix(X: Rows, n_jobs: int | None, *, is_embedding: bool) -> MatrixSummary:
    """Add up spots, count where genes are seen, and tell counts from logged and scaled values."""
    rows = block_rows(X)
    spot_totals, (n_detected, (n_negative, n_fractional, n_large)) = map_and_sum_rows(
        _summarise_block, X, n_jobs=n_jobs, block_rows=rows, description="Reading counts"
    )
    kind: Kind = "scaled" if n_negative else "logged" if n_fractional and not n_large else "counts"
    return MatrixSummary(spot_totals, n_detected, "embedding" if is_embedding else kind)


@dataclass(frozen=True)
class Normaliser:
    """Turns the sums of pools into values that are fit for PCA. Zeros stay zeros.

    Counts are brought to a total of `depth` and logged. Other kinds have none, and are averaged.
    """

    depth: float | None

    def __call__(self, sums: Block, divisors: np.ndarray) -> Block:
        factors = (self.depth or 1) / np.where(divisors > 0, divisors, 1)
        dtype = np.float64 if self.depth is None else np.float32
        if sparse.issparse(sums):
            data = sums.data.astype(dtype) * np.repeat(factors.astype(dtype), np.diff(sums.indptr))
            values = sparse.csr_array((data, sums.indices, sums.indptr), sums.shape)
        else:
            data = values = sums.astype(dtype) * factors.astype(dtype)[:, None]
        if self.depth is not None:
            np.log(np.add(data, 1, out=data), out=data)  # several times faster than log1p
        return values

    def shares(self, values: Block, totals: np.ndarray) -> np.ndarray:
        """Return each gene's share of all molecules, from its normalised counts."""
        scaled = values.expm1() if sparse.issparse(values) else np.expm1(values)
        return np.maximum(totals @ scaled / (self.depth * totals.sum()), 1e-12)


def normaliser_for(kind: Kind, totals: np.ndarray) -> Normaliser:
    """Return the normaliser for pools with these totals, which are its divisors for counts."""
    if kind != "counts" or not totals.any():
        return Normaliser(None)
    return Normaliser(float(4 / _THETA * np.median(totals[totals > 0], overwrite_input=True)))


def centred(values: Block, section_of: np.ndarray) -> np.ndarray:
    """Return dense float32 values less their section's mean; a section's rows lie together."""
    values = values.toarray(order="C") if sparse.issparse(values) else np.array(values, order="C")
    for section in np.split(values, np.flatnonzero(np.diff(section_of)) + 1):
        section -= section[0].copy()  # so that a constant column becomes exactly 0
        section -= np.full(len(section), 1 / len(section), values.dtype) @ section
    return values.astype(np.float32, copy=False)


def block_rows(X: Rows) -> int:
    """Return how many rows to hold at a time."""
    X = source_of(X)
    is_sparse = sparse.issparse(getattr(X, "_meta", X))
    return 8192 if is_sparse else int(np.clip(_BLOCK_VALUES // X.shape[1], 16, 4096))


def _summarise_block(block: Block) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    block = sparse.csr_array(block if sparse.issparse(block) else block.astype(np.float32))
    totals, n_detected = np.zeros(block.shape[0]), np.zeros(block.shape[1], np.int64)
    # A compiled loop takes read-only arrays as another type, and would be compiled again.
    values = np.require(block.data, np.float32, ["C", "A", "W"])
    genes = np.require(block.indices, np.int32, ["C", "A", "W"])
    oddities = _tally(values, genes, block.indptr.astype(np.int64), totals, n_detected)
    return totals, (n_detected, np.array(oddities))


@jit
def _tally(
    values: np.ndarray,
    genes: np.ndarray,
    starts: np.ndarray,
    totals: np.ndarray,
    n_detected: np.ndarray,
) -> tuple[int, int, int]:
    """Fill the last two arrays, and count the negative, fractional and large values."""
    n_negative = n_fractional = n_large = 0
    for spot in range(len(totals)):
        total = 0.0
        for entry in range(starts[spot], starts[spot + 1]):
            value = values[np.uintp(entry)]
            total += value
            n_detected[np.uint32(genes[np.uintp(entry)])] += value != 0
            n_negative += value < 0
            n_fractional += value != np.rint(value)
            n_large += value > _LARGEST_LOGARITHM
        totals[spot] = total
    return n_negative, n_fractional, n_large
