"""Mass-Maximization Clustering on plain arrays, with scikit-learn's interface."""

from mmc.core._dmc import DMC
from mmc.core._mmc import MMC
from mmc.core._transformers import GaussianKernel, IsolationKernel

__all__ = ["DMC", "MMC", "GaussianKernel", "IsolationKernel"]
