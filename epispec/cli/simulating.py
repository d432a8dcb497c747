"""The `simulate` command."""

from typing import Annotated

from typer import Option

import epispec
from epispec.cli import flags
from epispec.cli.output import forward
from epispec.errors import log

_METHODS = "ssa, tau, binomial, diffusion, sde, ode or lna."


def simulate(
    model: flags.Model,
    until: flags.Until = None,
    every: flags.Every = None,
    times: flags.Times = None,
    method: Annotated[str, Option("--method", metavar="M", help=_METHODS)] = "ssa",
    runs: flags.Runs = 1,
    dt: flags.Dt = None,
    summary: Annotated[bool, Option("--summary", help="Write means, sds and quantiles over the runs.")] = False,
    incidence: Annotated[
        bool, Option("--incidence", help="Add each transition's events since the row before.")
    ] = False,
    observe: Annotated[bool, Option("--observe", help="Add the spec's observations.")] = False,
    events: Annotated[bool, Option("--events", help="Write every event.")] = False,
    network: flags.Network = None,
    nodes: flags.Nodes = None,
    parameters: flags.Set = None,
    seed: flags.Seed = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    as_json: flags.Json = False,
    output: flags.Output = None,
    plot: flags.Plot = None,
) -> None:
    """Simulate a model, and write CSV."""
    result = forward(epispec.simulate, locals())
    if seed is None and result.seed is not None:
        log.info(f"--seed {result.seed} gives these runs again")
