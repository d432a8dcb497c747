"""The arrays and functions with which the stepper solves one model's moment equations."""

from typing import Any

import numpy as np

from epispec.dynamics.events import event_table
from epispec.dynamics.jumps import sparse_jumps
from epispec.dynamics.stepper import STAGES
from epispec.jit import lanes
from epispec.model import Model
from epispec.model.metadata import Counters
from epispec.model.native import Over, tangents_function, values_function

_LANES = 8
_LARGEST_IN_LANES = 20_000  # equations; past this, eight copies would not fit the processor's cache


def integration_fields(
    model: Model, counters: Counters, covariance: bool, carried: int, rtol: float, gaps: int = 0, steps: bool = True
) -> dict[str, Any]:
    """All but `other_solver`. A branched twin has `gaps`. A system that takes no `steps` needs no compiled rates."""
    n, latent = model.state_size + len(counters), len(model.latent)
    columns = n * covariance + carried
    size, rates, work = n * (1 + columns), len(model.transitions) + gaps, model.metadata.work_size
    width = _LANES if size <= _LARGEST_IN_LANES and not gaps else 1
    noises = len(model.metadata.noise) * covariance
    directions, over = max(columns, noises, gaps > 0), Over.PARAMETERS
    variances = n + np.arange(n * covariance) * (columns + 1)
    # The means and variances set the step. The other entries obey the same linear equation as they do.
    watched = np.concatenate([np.arange(n), variances])
    return {
        "rates_function": values_function(model, "_rates", over, width, needed=steps and (gaps > 0 or not columns)),
        "tangents_function": tangents_function(model, "_rate_tangents", over, width, steps and columns + gaps > 0),
        "jumps": sparse_jumps(model, counters),
        "n": n,
        "columns": columns,
        "covariance_columns": n * covariance,
        "size": size,
        "time": np.zeros(1),
        "y": lanes(size, width),
        "trial": lanes(size, width),
        "slopes": lanes(STAGES * size, width),
        "x": lanes(n, width),
        "p": lanes(len(model.given), width),
        "work": lanes(work, width),
        "work_tangents": lanes(work * directions, width),
        "rates": lanes(rates, width),
        "rate_tangents": lanes(rates * directions, width),
        "noises": noises,
        "slopes_function": tangents_function(model, "_rate_slopes", over, width, needed=steps and noises > 0),
        "noise_seeds": lanes(len(model.given) * noises, width),
        "noise_column": lanes(n, width),
        "latent_at": len(model.compartments),
        "latent": latent,
        "latent_function": values_function(
            model, "_latent", over, width, steps and latent > 0 and (gaps > 0 or not columns)
        ),
        "latent_tangents_function": tangents_function(
            model, "_latent_tangents", over, width, steps and latent * columns > 0
        ),
        "latent_terms": lanes(2 * latent, width),
        "latent_tangents": lanes(2 * latent * columns, width),
        "events": event_table(model, columns, width, needed=not gaps),
        "watched": watched,
        "watched_count": len(watched),
        "rtol": rtol,
        "atol": rtol * 1e-2 if covariance else 1e-20,  # a path may regrow from a tiny fraction of a person
        "peak_rate": lanes(1, width),
        "failed_state": lanes(n, width),
        "stops": np.empty(0),
    }
