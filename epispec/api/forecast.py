"""`forecast`: runs that go on from the data, each with its own parameters and its own present state."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epispec.api import fit as fitting
from epispec.data.counts import Series
from epispec.data.reading import read_sources, runs_of, with_runs
from epispec.data.table_options import TableOptions
from epispec.dynamics.clock import model_time, record_times, regular_times
from epispec.dynamics.observations import streams_of, tally_counters, usual_spacing
from epispec.errors import InputError, log
from epispec.estimators.problem import Problem
from epispec.inference.forecasting import state_draws as present
from epispec.inference.forecasting.parameter_draws import draw_parameters
from epispec.inference.replicates import default_simulator
from epispec.inference.request import Fixed
from epispec.model import Model
from epispec.model.loading import ModelLike, load
from epispec.numerics.streams import seeded_streams
from epispec.results.forecast import Forecast, Outlook
from epispec.results.saved import SavedFit, read_fit
from epispec.simulators import methods
from epispec.simulators.columns import OBSERVING, Columns
from epispec.simulators.engine import Engine
from epispec.simulators.threads import in_blocks
from epispec.support import options
from epispec.support.memory import require_room

_BLOCK = 50


def forecast(
    model: ModelLike,
    data: Any,
    *,
    until: Any = None,
    every: float | None = None,
    times: Iterable[Any] | None = None,
    fit: Any = None,
    method: str | None = None,
    fix: Fixed = None,
    parameters: Mapping[str, float] | None = None,
    level: float = 0.95,
    runs: int = 2000,
    simulator: str | None = None,
    dt: float | None = None,
    incidence: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    data_until: Any = None,
    **table: Any,
) -> Forecast:
    """Forecast from the last row on. `parameters` are a scenario: they change the future, and not the fit."""
    loaded, table = load(model), {**table, "until": data_until}
    loaded.with_values(parameters)  # so that a mistyped name is refused before the fit
    job = _Job(
        parameters or {},
        options.whole_number("runs", runs, least=20),
        simulator and options.one_of("simulator", simulator, [*methods.STOCHASTIC, "ode"]),
        options.step(dt),
        incidence,
        options.chosen_seed(seed),
        options.worker_count(workers),
    )
    level, reading = options.confidence_level(level), TableOptions.read(table)
    if until is None and times is None:
        raise InputError("E200", "the last time is not given", "Add --until T.")
    if reading.network is not None:
        raise InputError("E210", "there are no forecasts on a network", "Use simulate, with --nodes for the present.")
    if fit is not None and (method is not None or fix):
        raise InputError("E200", "a saved fit has its own method and fixed values", "Leave out --method and --fix.")
    if fit is None:
        found = fitting.fit(
            loaded, data, method=method, fix=fix, intervals="wald", seed=job.seed, workers=workers, **table
        )
        saved, record, told = read_fit(loaded, found), found.analysis.problem.data, len(found.warnings)
    else:
        saved, told = read_fit(loaded, fit), 0
        record = read_sources(saved.model, data, reading)
    warnings = list(dict.fromkeys([*saved.warnings, *record.notes]))
    before, after = (own.initial_counts(own.values()) for own in (saved.model, saved.model.with_values(parameters)))
    if not np.array_equal(before, after):
        warnings.append("--set applies from the last row on, so its change of the initial counts has no effect.")
    problem, random = Problem(saved.model, record, saved.free), np.random.default_rng(job.seed)
    thetas, outlooks = draw_parameters(problem, saved, job.runs, random, warnings), []
    for number, run in enumerate(runs_of(record)):
        run = _to_last_value(run) if isinstance(run, Series) else run
        past = run if isinstance(run, Series) else Series("", np.array([run.until]), (), np.empty((1, 0)), run.origin)
        past = replace(past, origin=past.origin or loaded.start_date)
        own, future = replace(problem, data=with_runs(record, [run])), _future_times(loaded, past, until, every, times)
        outlooks.append(job.outlook(own, saved, thetas, past, future, number, random))
    for warning in warnings[told:]:
        log.warning(warning)
    return Forecast(loaded, saved.method, level, job.seed, dict(job.scenario), outlooks, warnings)


def _to_last_value(series: Series) -> Series:
    """Rows that are still blank belong to the future."""
    stop = np.flatnonzero(~np.isnan(series.values).all(axis=1))[-1] + 1
    return replace(series, times=series.times[:stop], values=series.values[:stop])


def _future_times(model: Model, past: Series, until: Any, every: Any, times: Any) -> np.ndarray:
    now = float(past.times[-1])
    if times is not None:
        chosen = record_times(model, until, every, times, past.origin)
    else:
        end, spacing = model_time(model, "until", until, past.origin), usual_spacing(past.times)
        every = spacing if every is None and 0 < spacing <= (end - now) * (1 + 1e-9) else every
        chosen = regular_times(now, max(now, end), every)[1:]
    if not len(chosen) or chosen[0] <= now:
        hint = "Give a later time. To forecast from an earlier row, add --data-until."
        raise InputError("E200", f"a forecast's times must lie after the last row, at {now:g}", hint)
    return chosen


@dataclass(frozen=True)
class _Job:
    scenario: Mapping[str, float]
    runs: int
    simulator: str | None
    dt: float | None
    incidence: bool
    seed: int
    workers: int

    def _columns(self, problem: Problem, past: Series, times: np.ndarray) -> Columns:
        model, streams = problem.model, streams_of(problem.model)
        # A running total that the fit did not follow has no known present value.
        known = problem.has_observations or sum(len(s.resets) for s in streams.values()) == len(tally_counters(model))
        names = [*(streams if known else ()), *model.shown, *model.about["outputs"], *past.columns]
        names += [*model.shown_transitions] * self.incidence
        spacing = usual_spacing(past.times) or float(past.times[-1] - model.start)
        return Columns(
            model, list(dict.fromkeys(names)), float(past.times[-1]), times, period=spacing if past.columns else None
        )

    def outlook(
        self,
        problem: Problem,
        fit: SavedFit,
        thetas: np.ndarray,
        past: Series,
        times: np.ndarray,
        number: int,
        random: np.random.Generator,
    ) -> Outlook:
        model, now, columns = problem.model, float(past.times[-1]), self._columns(problem, past, times)
        require_room(
            "the forecast", 24.0 * self.runs * len(times) * len(columns.names), "Use fewer --runs, or --every."
        )
        changed = model.with_values(self.scenario)
        simulator = self.simulator or default_simulator(changed, fit.method, times[-1], self.runs)
        setting = methods.setting_for(simulator, changed, times[-1], self.dt, columns.counters, rounds=True)
        thetas, drawn = present.draw_states(problem, fit.method, thetas, random)
        states = np.zeros((self.runs, setting.n))
        carried = len(model.compartments) + len(tally_counters(model)) * problem.has_observations
        states[:, :carried] = (present.rounded(drawn, random) if setting.grain == "whole" else drawn)[:, :carried]
        set_anew = [at for name in self.scenario for at in model.places_of(name, ("parameters",))]
        p = changed.values(np.where(np.isin(np.arange(thetas.shape[1]), set_anew), changed.theta, thetas))

        def block(engine: Engine, runs: range) -> np.ndarray:
            streams, noise = (
                seeded_streams(self.seed, runs.start, len(runs), number + more) for more in (0, OBSERVING)
            )
            tables = []
            for at, run in enumerate(runs):
                engine.use_values(p[:, run])
                records = engine.advance(states[run : run + 1], streams[at : at + 1], now, columns.record_times)
                tables.append(columns.of(records, noise[at : at + 1], engine.batch.p))
            return np.concatenate(tables)

        threads = min(self.workers, math.ceil(self.runs / _BLOCK))
        engines = [methods.engine_for(simulator, setting, 1, (now, float(times[-1]))) for _ in range(threads)]
        values = np.concatenate(list(in_blocks(engines, block, range(self.runs), _BLOCK, "forecasting")))
        return Outlook(past, times, columns.names, np.where(columns.begun_earlier, np.nan, values))
