"""A fit as `fit --json` stores it, read back for a forecast."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epispec.errors import ComputationError, InputError, Place, listed, quoted
from epispec.estimators.methods import ESTIMATORS
from epispec.model import Model
from epispec.support.files import decode, read_bytes
from epispec.version import RESULT_FORMAT

_LARGEST = 500_000_000
_REMEDY = "Save one with 'epispec fit MODEL DATA -o fit.json'."


@dataclass(frozen=True)
class SavedFit:
    """The model is at the estimates. `covariance` is that of the `uncertain` parameters, in the model's order."""

    model: Model
    method: str
    loglik: float
    free: np.ndarray
    uncertain: np.ndarray
    covariance: np.ndarray
    held: np.ndarray  # free, but at a bound or of no effect on the data
    warnings: list[str]


def read_fit(model: Model, source: Any) -> SavedFit:
    """From a fit, its `to_dict()`, or the file that holds that."""
    place = Place(os.fspath(source)) if isinstance(source, str | os.PathLike) else None
    try:
        if place is not None:
            source = json.loads(decode(read_bytes(source, _LARGEST), place.file))
        return _restored(model, source if isinstance(source, Mapping) else source.to_dict(), place)
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError("E226", "this is not a saved fit, or it is damaged", _REMEDY, place) from None


def _restored(model: Model, record: Mapping[str, Any], place: Place | None) -> SavedFit:
    if record["format"] > RESULT_FORMAT:
        message = f"the fit has format {record['format']}, and this release reads format {RESULT_FORMAT}"
        raise InputError("E107", message, "Upgrade epispec, or fit again.", place)
    if record["model_hash"] != model.hash:
        message = f"the fit is of another model, {quoted(record['model'])}, or the spec has changed since"
        raise InputError("E226", message, "Give the spec that was fitted, or fit this one.", place)
    if not record["converged"]:
        hint = "Get a fit that converges first, with other starting values in the spec or with --fix."
        raise ComputationError("E313", "the fit did not converge, so there is nothing to forecast from", hint, place)
    names, method = list(record["parameters"]), record["method"]
    if method not in ESTIMATORS:
        raise KeyError(method)
    fitted = model.with_values(record["options"]["parameters"]).with_values(record["fixed"] | record["optimum"])
    kept = [names.index(name) for name in model.parameters if name in names and name not in record["held"]]
    covariance = np.array(record["covariance"], dtype=float)[np.ix_(kept, kept)]
    if loose := [names[at] for at, variance in zip(kept, covariance.diagonal(), strict=True) if not variance > 0]:
        message = f"the data do not determine {listed(loose)}, so a forecast would be too narrow"
        raise ComputationError("E313", message, "Hold one of them at a known value, with --fix.", place)
    free, uncertain = (np.isin(model.parameters, own) for own in (names, [names[at] for at in kept]))
    loglik = math.nan if record["loglik"] is None else float(record["loglik"])
    return SavedFit(
        fitted, method, loglik, free, uncertain, covariance, free & ~uncertain, [*map(str, record["warnings"])]
    )
