"""Opens a fit as `fit --json` stores it."""

import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from epispec.errors import InputError, Place
from epispec.estimators.methods import ESTIMATORS
from epispec.inference.fit_record import FitRecord
from epispec.results.fit import Fit
from epispec.support.files import PathLike, decode, read_bytes
from epispec.version import RESULT_FORMAT

_LARGEST = 500_000_000
_REMEDY = "Save one with 'epispec fit MODEL DATA -o fit.json'."


def open_fit(source: Fit | Mapping[str, Any] | PathLike) -> tuple[FitRecord, Place | None]:
    """From a fit, its `to_dict()`, or the file that holds that. A file gives its place too."""
    if isinstance(source, Fit):
        return source._record, None
    place = Place(os.fspath(source)) if isinstance(source, str | os.PathLike) else None
    try:
        stored = source if place is None else json.loads(decode(read_bytes(place.file, _LARGEST), place.file))
        return _record(stored, place), place
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, OverflowError):
        raise InputError("E226", "this is not a saved fit, or it is damaged", _REMEDY, place) from None


def _record(stored: Any, place: Place | None) -> FitRecord:
    if stored["format"] > RESULT_FORMAT:
        message = f"the fit has format {stored['format']}, and this release reads format {RESULT_FORMAT}"
        raise InputError("E107", message, "Upgrade epispec, or fit again.", place)
    names = [*map(str, stored["parameters"])]
    return FitRecord(
        model_name=stored["model"],
        model_hash=stored["model_hash"],
        estimator=ESTIMATORS[stored["method"]],
        converged=bool(stored["converged"]),
        loglik=None if stored["loglik"] is None else float(stored["loglik"]),
        parameters=names,
        optimum={**stored["optimum"]},
        covariance=np.array(stored["covariance"], dtype=float).reshape(len(names), len(names)),
        held=[*map(str, stored["held"])],
        other_peaks=[{name: float(peak[name]) for name in names} for peak in stored.get("other_peaks", ())],
        fixed={**stored["fixed"]},
        overrides={**stored["options"]["parameters"]},
        warnings=[*map(str, stored["warnings"])],
    )
