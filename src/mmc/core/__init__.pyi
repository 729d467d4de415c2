from ._dmc import DMC as DMC
from ._mmc import MMC as MMC
from ._transformers import GaussianKernel as GaussianKernel
from ._transformers import IsolationKernel as IsolationKernel
