"""What `loglik` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from epispec.model import Model
from epispec.results.base import Result, provenance
from epispec.support.plain_json import strict_json

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class LogLikelihood(Result):
    """A log-likelihood at given values. `float()` gives it, and `to_frame()` has one row.

    Attributes:
        loglik: Minus infinity where the data are impossible.
        se: Its Monte Carlo error, or None where it has none.
        method: The estimator whose likelihood it is.
        warnings: What may be wrong with it or with the data.
        seed: That of the particles, or None where nothing was random.
    """

    model: Model
    method: str
    loglik: float
    se: float | None
    seed: int | None
    warnings: list[str]

    def __float__(self) -> float:
        return self.loglik

    def to_dict(self) -> dict[str, Any]:
        found = {"method": self.method, "loglik": self.loglik, "se": self.se, "warnings": self.warnings}
        values = dict(zip(self.model.parameters, self.model.theta, strict=True))
        return strict_json({**provenance(self.model, self.seed), **found, "values": values})

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame([{"method": self.method, "loglik": self.loglik, "se": self.se}])

    def __str__(self) -> str:
        error = "" if self.se is None else f" (Monte Carlo se {self.se:.3g}, seed {self.seed})"
        return f"{self.model.name}: {self.method}, log-likelihood {self.loglik:.4f}{error}"
