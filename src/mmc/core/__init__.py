"""Mass-Maximization Clustering on plain arrays, with scikit-learn's interface."""

from typing import TYPE_CHECKING

from mmc._runtime.exports import lazy_exports

if TYPE_CHECKING:
    from mmc.core._dmc import DMC
    from mmc.core._mmc import MMC
    from mmc.core._transformers import GaussianKernel, IsolationKernel

__all__ = ["DMC", "MMC", "GaussianKernel", "IsolationKernel"]
__getattr__, __dir__ = lazy_exports(
    __name__,
    DMC="_dmc",
    MMC="_mmc",
    GaussianKernel="_transformers",
    IsolationKernel="_transformers",
)
