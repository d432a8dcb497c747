"""Reads the arguments that several public functions share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epispec.api.argument_types import Fixed, Tables
from epispec.data.reading import Data, read_sources, runs_of
from epispec.data.series import Counts
from epispec.data.table_options import TableOptions
from epispec.errors import InputError, quoted, suggest
from epispec.estimators.panels.own_values import OwnValues, by_label
from epispec.estimators.panels.panel import Panel, panel_of
from epispec.estimators.problem import MonteCarlo, Problem
from epispec.estimators.reporting import with_reporting
from epispec.inference.fit_record import FitRecord, PanelRecord, shared_part
from epispec.model import Model
from epispec.model.loading import ModelLike, load_model
from epispec.model.series_inputs import for_where, lacks_curves, require_curves
from epispec.model.values import places_of
from epispec.simulators.methods import WITH_RUNS
from epispec.support import options


def fixed_values(fix: Fixed | None) -> dict[str, Any]:
    """None for a parameter that keeps its value."""
    return dict(fix) if isinstance(fix, Mapping) else dict.fromkeys([fix] if isinstance(fix, str) else fix or ())


def fix_parameters(model: Model, fix: Fixed | None) -> tuple[Model, np.ndarray]:
    """The model with the fixed values in place, and a mask of the parameters that stay free."""
    fixed, free = fixed_values(fix), np.ones(len(model.parameters), dtype=bool)
    for name in fixed:
        if not (places := places_of(name, model.metadata.parameters)):
            is_constant = places_of(name, model.metadata.constants)
            hint = "It is a constant; use --set." if is_constant else suggest(name, model.parameters)
            raise InputError("E201", f"{quoted(name)} is not a parameter, so it cannot be fixed", hint)
        free[places] = False
    require_free(free)
    return model.with_values({name: value for name, value in fixed.items() if value is not None}), free


def require_free(free: np.ndarray) -> None:
    if not free.any():
        hint = "Leave one free. Unknown numbers belong under 'parameters' in the spec."
        raise InputError("E221", "there is no parameter to estimate", hint)


def read_monte_carlo(
    particles: int,
    simulator: str | None,
    dt: float | None,
    seed: int | None,
    workers: int | None,
    simulators: Iterable[str] = WITH_RUNS,
) -> MonteCarlo:
    return MonteCarlo(
        options.whole_number("particles", particles, least=20),
        simulator and options.one_of("simulator", simulator, simulators),
        options.step(dt),
        options.chosen_seed(seed),
        options.worker_count(workers),
    )


@dataclass(frozen=True)
class Unknowns:
    """A model with the user's values, a mask of its free parameters, and what was given for single series."""

    model: Model
    free: np.ndarray
    own: OwnValues = field(default_factory=OwnValues)

    @classmethod
    def read(
        cls, model: ModelLike, parameters: Mapping[str, float] | None, fix: Fixed | None, table: Mapping[str, Any]
    ) -> "Unknowns":
        loaded = chosen_model(model, table)
        (given, own_given), (fixed, own_fixed) = by_label(loaded, parameters), by_label(loaded, fixed_values(fix))
        return cls(*fix_parameters(loaded.with_values(given), fixed), OwnValues(own_given, own_fixed))


def chosen_model(model: ModelLike, table: Mapping[str, Any]) -> Model:
    """With the inputs of the one series that --where picks, if it does."""
    where = table.get("where")
    return for_where(load_model(model), where if isinstance(where, Mapping) else {})


def posed(
    unknowns: Unknowns, data: Data, monte_carlo: MonteCarlo, separately: bool = False, needs_free: bool = True
) -> Problem | Panel:
    """A panel, wherever the series are named or may need models of their own."""
    model, runs = unknowns.model, runs_of(data)
    is_named = isinstance(data, Counts) and data.by is not None
    if isinstance(data, Counts) and not is_named:
        model = model.with_values(data.series[0].constants)
    problem = with_reporting(Problem(model, data, unknowns.free, monte_carlo))
    if needs_free:
        require_free(problem.free)
    has_own = (problem.free & model.metadata.per_series).any() or unknowns.own.labels
    if is_named or (len(runs) > 1 and (separately or has_own or not problem.has_one_calendar or lacks_curves(model))):
        if not isinstance(data, Counts):
            message = "only counts can be fitted with parameters, dates or inputs for each series"
            raise InputError("E220", message, "Fit each record by itself, or count its events with --count.")
        return panel_of(problem, unknowns.own, separately)
    if separately or unknowns.own.labels:
        what = "--separately" if separately else f"a value for the series {quoted(unknowns.own.labels[0])}"
        raise InputError("E200", f"{what} needs several series, and the data are one", "Add --by COLUMN.")
    require_curves(model)
    return problem


def read_task(
    unknowns: Unknowns, data: Tables, table: Mapping[str, Any], monte_carlo: MonteCarlo, separately: bool = False
) -> Problem | Panel:
    sources = read_sources(unknowns.model, data, TableOptions.read(table))
    return posed(unknowns, sources, monte_carlo, separately, needs_free=bool(unknowns.free.any()))


def with_start(problem: Problem, start: FitRecord | PanelRecord | None) -> Problem:
    """Its search also tries the estimates of an earlier fit."""
    if start is None:
        return problem
    theta = shared_part(start).theta_in(problem.model)
    return replace(problem, starts=(np.where(problem.free, theta, problem.model.theta), *problem.starts))


def read_problem(model: Model, free: np.ndarray, data: Tables, table: Mapping[str, Any]) -> Problem:
    return with_reporting(Problem(model, read_sources(model, data, TableOptions.read(table)), free))
