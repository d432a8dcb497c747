"""The function `simulate`."""

from collections.abc import Iterable, Mapping
from typing import Literal, TypedDict, Unpack, overload

import numpy as np

from epispec.api.argument_types import NetworkLike, SchedulerLike, TableLike, TimeLike
from epispec.data.network import read_network
from epispec.dynamics.clock import model_time, record_times, require_date
from epispec.dynamics.observations import why_not_daily
from epispec.dynamics.present_reproduction import has_built_in_rt, latent_routes
from epispec.errors import InputError, listed, log
from epispec.model import Model
from epispec.model.loading import ModelLike, load_model
from epispec.model.series_inputs import require_curves
from epispec.results.simulation import EventLog, Runs, Summary, gaussian_quantiles
from epispec.simulators import ode
from epispec.simulators.base import Simulator
from epispec.simulators.columns import Columns
from epispec.simulators.jobs import Job, collect, summarise
from epispec.simulators.methods import SIMULATORS
from epispec.spec.types import RT
from epispec.support import options
from epispec.support.cluster import connected
from epispec.support.progress import progress


class _Options(TypedDict, total=False):
    """Those that do not decide the class of the result."""

    until: TimeLike | None
    every: float | None
    times: Iterable[TimeLike] | None
    method: str
    runs: int
    dt: float | None
    seed: int | None
    workers: int | None
    scheduler: SchedulerLike | None
    parameters: Mapping[str, float] | None
    incidence: bool
    observe: bool
    network: NetworkLike | None
    nodes: TableLike | None


@overload
def simulate(
    model: ModelLike, *, summary: Literal[False] = ..., events: Literal[False] = ..., **others: Unpack[_Options]
) -> Runs: ...
@overload
def simulate(
    model: ModelLike, *, summary: Literal[True], events: Literal[False] = ..., **others: Unpack[_Options]
) -> Summary: ...
@overload
def simulate(
    model: ModelLike, *, summary: Literal[False] = ..., events: Literal[True], **others: Unpack[_Options]
) -> EventLog: ...
@overload
def simulate(
    model: ModelLike, *, summary: bool = ..., events: bool = ..., **others: Unpack[_Options]
) -> Runs | Summary | EventLog: ...
@progress("preparing the simulation")
def simulate(
    model: ModelLike,
    *,
    until: TimeLike | None = None,
    every: float | None = None,
    times: Iterable[TimeLike] | None = None,
    method: str = "ssa",
    runs: int = 1,
    dt: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: SchedulerLike | None = None,
    parameters: Mapping[str, float] | None = None,
    summary: bool = False,
    incidence: bool = False,
    observe: bool = False,
    events: bool = False,
    network: NetworkLike | None = None,
    nodes: TableLike | None = None,
) -> Runs | Summary | EventLog:
    """Simulate a model from its initial counts.

    Args:
        model: A spec's path, a bundled spec's name, a generated module or its path, or what `load` returned.
        until: The last time, or a date.
        every: The time between rows. By default 1, where that suits the span.
        times: The rows' times or dates, in place of `every`.
        method: "ssa" (exact), "tau", "binomial", "diffusion" or "sde"; or the deterministic "ode" or "lna".
        runs: The number of runs.
        dt: The longest step of a simulator that takes steps.
        seed: The same seed gives the same result. By default a new one, which the result records.
        workers: The cores to use. By default, all. The result does not depend on it.
        scheduler: A Dask scheduler's address, or a `distributed.Client`, to run on.
        parameters: Values in place of the spec's, for parameters, constants and N.
        summary: Keep only means, standard deviations and quantiles, in memory that does not grow with the runs.
        incidence: Add a column for each transition: its events since the row before.
        observe: Add a column for each of the spec's observations.
        events: Keep every event. It needs "ssa".
        network: A contact network: a table of edges, or a NetworkX graph.
        nodes: A table of the network's nodes: `id`, and optionally `state` and multipliers.

    Returns:
        `Runs`; or a `Summary` with `summary`, or an `EventLog` with `events`.

    Example:
        >>> runs = epispec.simulate("sir", until=40, every=1, runs=100, seed=1)
        >>> runs.counts.shape
        (100, 41, 3)
    """
    loaded = load_model(model, parameters)
    simulator = SIMULATORS[options.one_of("method", method, SIMULATORS)]
    runs, threads = options.whole_number("runs", runs), options.worker_count(workers)
    at = record_times(loaded, until, every, times)
    if events:
        _check_log_is_possible(simulator, summary or incidence or observe)
        at = at if until is None else np.union1d(at, [model_time(loaded, "until", until)])
    if observe and not loaded.metadata.observations:
        raise InputError("E210", "the spec has no 'observations' to simulate", "Add that key, or leave out --observe.")
    if observe:
        _check_calendar(loaded, at)
    if loaded.metadata.shows_rt and loaded.latent and (routes := latent_routes(loaded)):
        log.warning(f"there is no Rt, since infection passes through the latent {listed(routes)}. Define Rt yourself.")
    names = (
        *loaded.shown,
        *loaded.latent,
        *loaded.metadata.outputs,
        *[RT] * ((loaded.metadata.shows_rt or bool(loaded.latent)) and has_built_in_rt(loaded)),
        *[*loaded.shown_transitions] * incidence,
        *(loaded.metadata.observations if observe else ()),
    )
    columns, dt, graph = (
        Columns(loaded, names, loaded.start, at),
        options.step(dt),
        read_network(loaded, network, nodes),
    )
    for note in graph.notes if graph else ():
        log.warning(note)
    if not simulator.is_random and not simulator.gives_covariance and loaded.metadata.random_latent:
        log.warning(
            f"{method} leaves out the chance in {listed(loaded.metadata.random_latent)}; the other methods include it"
        )
    if not simulator.is_random and graph is None and not observe:
        if runs > 1:
            log.warning(f"{method} is deterministic, so there is one run")
        if scheduler is not None:
            log.warning(f"{method} is deterministic, so the scheduler is not used")
        return _deterministic(simulator, columns, summary)
    setup = simulator.setup(loaded, at[-1], dt, columns.counters, events, graph)
    job = Job(simulator, setup, columns, options.chosen_seed(seed))
    common, on_network = (loaded, method, job.seed, runs, at), graph is not None
    with connected(scheduler) as cluster:
        if summary:
            running = summarise(job, runs, threads, cluster)
            return Summary(*common, names, running.mean, running.sd, running.quantiles(), on_network=on_network)
        values, logs = collect(job, runs, threads, cluster)
    if logs:
        return EventLog(*common, logs, values, graph, on_network=on_network)
    return Runs(*common, names, values, whole=job.whole, on_network=on_network)


def _check_log_is_possible(simulator: Simulator, has_other_output: bool) -> None:
    if not simulator.logs_events:
        raise InputError("E210", f"{simulator.name} has no single events to log", "Use --method ssa with --events.")
    if has_other_output:
        raise InputError("E200", "an event log has no summary and no added columns", "Leave out one of the options.")


def _check_calendar(model: Model, times: np.ndarray) -> None:
    require_curves(model)
    require_date(model, observes=True)
    for observation in model.metadata.observations.values():
        if (weekday := observation.weekday) and (reason := why_not_daily(model, observation, times)):
            factors = model.theta[weekday.factors.at :][:7]
            if not weekday.is_optional or np.ptp(factors) > 0:
                message = f"'{observation.name}' has 'weekday', which needs dated daily rows, but {reason}"
                raise InputError("E420", message, "Give the spec a date as time.start, and record each day.")


def _deterministic(simulator: Simulator, columns: Columns, summary: bool) -> Runs | Summary:
    model, cells = columns.model, columns.sums | {at: [cell] for at, cell in (columns.counted | columns.latent).items()}
    states = [[cell] for cell in range(model.state_size)]
    found = ode.solve(
        model, columns.times, columns.counters, simulator.gives_covariance, sums=[*states, *cells.values()]
    )
    mean, sd = np.full((2, len(columns.times), len(columns.names)), np.nan if simulator.gives_covariance else 0.0)
    mean[:, list(cells)], sd[:, list(cells)] = (part[:, len(states) :] for part in found)
    columns.fill_outputs(mean[None], found[0][None], model.values())  # at the mean; lna gives them no sd
    common = (columns.model, simulator.name, None, 1, columns.times, columns.names)
    if summary:
        return Summary(*common, mean, sd, gaussian_quantiles(mean, sd, np.isin(columns.names, model.latent)))
    return Runs(*common, mean[None], sd if simulator.gives_covariance else None)
