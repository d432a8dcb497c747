"""The `simulate` command."""

from typing import Annotated

import epispec
from epispec.cli import flags
from epispec.cli.output import forward
from epispec.errors import log
from epispec.simulators.methods import SIMULATORS

Method = Annotated[str, flags.choice(flags.METHOD, "--method", "M", "The simulator", SIMULATORS)]
Summary = Annotated[bool, flags.switch(flags.OUTPUT, "--summary", "Write means, sds and quantiles over the runs.")]
Observe = Annotated[bool, flags.switch(flags.OUTPUT, "--observe", "Add the spec's observations.")]
Events = Annotated[bool, flags.switch(flags.OUTPUT, "--events", "Write every event.")]


def simulate(
    model: flags.Model,
    until: flags.Until = None,
    every: flags.Every = None,
    times: flags.Times = None,
    method: Method = "ssa",
    runs: flags.Runs = 1,
    dt: flags.Dt = None,
    summary: Summary = False,
    incidence: flags.Incidence = False,
    observe: Observe = False,
    events: Events = False,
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
