"""A compiled model's structure, as typed data. It never changes, whatever values the model is given.

`p` is the vector of all that is fixed during a run: the parameters, then constants, initial counts and definitions.
A mask has an element for each parameter.
"""

import datetime
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epispec.distributions.observations import Distribution
from epispec.distributions.priors import Prior

Counters = Sequence[Sequence[int]]  # for each counter of events, the transitions that it counts


def cell_name(family: str, labels: tuple[str, ...]) -> str:
    return f"{family}[{','.join(labels)}]" if labels else family


@dataclass(frozen=True, kw_only=True)
class Cell:
    """One compartment or transition of the expanded model. The comments are for E#2[child]."""

    entry: str  # E#2
    family: str  # E, as the spec declares it
    labels: tuple[str, ...]  # child


@dataclass(frozen=True, kw_only=True)
class Compartment(Cell):
    infected: bool
    read_by_rates: bool


@dataclass(frozen=True, kw_only=True)
class Transition(Cell):
    source: int | None  # the compartment under `from`
    timed: bool  # its rate depends on t
    between_stages: bool  # so it is no event of its family's


@dataclass(frozen=True, kw_only=True)
class Value:
    """A parameter, constant or definition of the spec. Its cells lie together in p, from `at` on."""

    name: str
    at: int
    strata: tuple[tuple[str, ...], ...]  # the labels of each

    @property
    def size(self) -> int:
        return math.prod(map(len, self.strata))

    @cached_property
    def cells(self) -> dict[str, int]:
        """Each one's name and place."""
        return {cell_name(self.name, labels): at for at, labels in enumerate(itertools.product(*self.strata), self.at)}


@dataclass(frozen=True, kw_only=True)
class Parameter(Value):
    bounds: tuple[float, float]
    prior: Prior | None


@dataclass(frozen=True, kw_only=True)
class Definition(Value):
    uses: np.ndarray  # a mask


@dataclass(frozen=True, kw_only=True)
class Observation:
    """One column that the spec's observations can explain."""

    name: str
    number: int
    distribution: Distribution
    period: float | str | None
    resets: tuple[int, ...]  # the cells of the state that count its incidence
    uses: np.ndarray  # a mask

    def arguments_in(self, arguments: np.ndarray) -> np.ndarray:
        """Those of its distribution, from [argument, observation, ...]."""
        return arguments[: len(self.distribution.arguments), self.number]


@dataclass(frozen=True, kw_only=True)
class Event:
    """A scheduled event sets its cells to amounts; or, if it `moves`, takes those fractions of them."""

    number: int
    time_at: int
    cells: tuple[int, ...]
    moves: bool
    targets: tuple[int, ...]  # where each cell's fraction goes; empty if it leaves the model
    amounts: slice  # among those of all the events


@dataclass(frozen=True, kw_only=True)
class Noise:
    """The places in p of the value that fluctuates, and of its intensity."""

    on: int
    intensity: int


@dataclass(frozen=True, kw_only=True)
class Uses:
    """Masks of the parameters that each part of the model rests on."""

    rates: np.ndarray
    initial_counts: np.ndarray
    events: np.ndarray
    noise: np.ndarray  # its intensities
    stops: np.ndarray  # the times of events, and of thresholds on t


@dataclass(frozen=True, kw_only=True)
class Timing:
    """How the rates depend on t."""

    inputs: int
    switches: int  # thresholds on t
    forcings: int  # parts of rates that vary smoothly with t alone
    smooth: bool  # whether a rate varies between switches


@dataclass(frozen=True, kw_only=True)
class Metadata:
    time_unit: str
    start: float
    start_date: datetime.date | None
    strata: Mapping[str, tuple[str, ...]]
    compartments: tuple[Compartment, ...]
    transitions: tuple[Transition, ...]
    parameters: Mapping[str, Parameter]
    constants: Mapping[str, Value]
    definitions: Mapping[str, Definition]  # those that are fixed during a run
    observations: Mapping[str, Observation]
    tallies: Counters  # those that observations read; in a state, they follow the compartments
    outputs: tuple[str, ...]
    events: tuple[Event, ...]
    noise: tuple[Noise, ...]
    timing: Timing
    uses: Uses
    scale_at: int
    given_scale_at: int | None  # where `--set N=...` goes, if N is not a parameter or a constant
    initial_at: int
    work_size: int  # of the array `work` that the module's functions take
    separable: bool  # each rate is a function of the parameters times a function of the state and the time
    rates_use_scale: bool
    declares_r0: bool

    @property
    def has_stages(self) -> bool:
        return any(cell.entry != cell.family for cell in self.compartments)

    @cached_property
    def observation_arguments(self) -> int:
        """How many the module gives for each observation."""
        return max([2, *(len(own.distribution.arguments) for own in self.observations.values())])

    @cached_property
    def infected(self) -> np.ndarray:
        """The compartments' numbers."""
        return np.flatnonzero([cell.infected for cell in self.compartments])

    @cached_property
    def sources(self) -> np.ndarray:
        """Each transition's `from`, or -1."""
        return np.array([-1 if cell.source is None else cell.source for cell in self.transitions], dtype=np.int64)
