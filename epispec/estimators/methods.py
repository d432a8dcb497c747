"""The table of estimators. A new one is a file in this folder, and a row here."""

from typing import TYPE_CHECKING

from epispec.support.registry import Registry

if TYPE_CHECKING:
    from epispec.estimators.base import Estimator

ESTIMATORS: "Registry[Estimator]" = Registry(
    __package__,
    {
        "lna": "lna.Lna",
        "log-lna": "log_lna.LogLna",
        "contrast": "contrast.Contrast",
        "moments": "moments.Moments",
        "martingale": "martingale.Martingale",
        "mle": "mle.Mle",
        "least-squares": "regression.LeastSquares",
        "pseudo-mle": "regression.PseudoMle",
        "ode": "ode.Ode",
        "exact": "exact.Exact",
        "particle": "particle.Particle",
    },
)
