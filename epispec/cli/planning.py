"""Commands that need no data: `design` and `study`."""

from typing import Annotated

import epispec
from epispec.cli import flags
from epispec.cli.output import forward

Series = Annotated[int, flags.option(flags.TIMES, "--series", "M", "Independent series in each data set.")]
FinalSize = Annotated[
    float,
    flags.option(flags.RANDOM, "--min-final-size", "SHARE", "Discard runs that infect no more of the susceptibles."),
]


def design(
    model: flags.Model,
    until: flags.Until = None,
    every: flags.Every = None,
    times: flags.Times = None,
    series: Series = 1,
    method: flags.Method = None,
    fix: flags.Fix = None,
    level: flags.Level = 0.95,
    test: flags.Test = None,
    region: flags.Region = None,
    parameters: flags.Set = None,
    as_json: flags.Json = False,
    output: flags.Output = None,
    plot: flags.Plot = None,
) -> None:
    """Precision and power before any data."""
    forward(epispec.design, locals())


def study(
    model: flags.Model,
    until: flags.Until = None,
    every: flags.Every = None,
    times: flags.Times = None,
    runs: flags.Runs = 200,
    series: Series = 1,
    method: flags.Method = None,
    simulator: flags.Simulator = None,
    dt: flags.Dt = None,
    min_final_size: FinalSize = 0.0,
    fix: flags.Fix = None,
    level: flags.Level = 0.95,
    intervals: flags.Intervals = None,
    replicates: flags.Replicates = 200,
    alpha: flags.Alpha = 0.75,
    test: flags.Test = None,
    statistic: flags.Statistic = None,
    region: flags.Region = None,
    region_kind: flags.RegionKind = None,
    particles: flags.Particles = 10_000,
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
    """Simulate and refit many times: bias, coverage, power."""
    forward(epispec.study, locals())
