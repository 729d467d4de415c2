"""What the caller asks of a clustering."""

from dataclasses import dataclass
from typing import Literal

from mmc._runtime import checks
from mmc._tissue.domains.recipe import Recipe


@dataclass(frozen=True)
class Request:
    """The arguments of `mmc.tl.cluster` that shape the domains. Making one checks them."""

    n_clusters: int | None
    method: Literal["mmc", "dmc"]
    psi: int | Literal["auto"]
    tau: float | Literal["auto"]
    sigma: float | Literal["auto"]
    random_state: int | None

    def __post_init__(self) -> None:
        checks.check_integer("n_clusters", self.n_clusters, 1, None)
        checks.check_option("method", self.method, ("mmc", "dmc"))
        checks.check_integer("psi", self.psi, 2, "auto")
        checks.check_share("tau", self.tau, "auto")
        checks.check_positive("sigma", self.sigma, "auto")
        checks.check_integer("random_state", self.random_state, 0, None)
        used, unused = ("psi", "sigma") if self.method == "mmc" else ("sigma", "psi")
        if getattr(self, unused) != "auto":
            raise ValueError(f"method={self.method!r} has no `{unused}`. Its width is `{used}`.")

    @property
    def recipe(self) -> Recipe:
        return Recipe(
            method=self.method,
            psis=Recipe.psis if self.psi == "auto" else (self.psi,),
            sigma=None if self.sigma == "auto" else self.sigma,
        )
