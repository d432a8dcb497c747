"""Checks that need numbers: they run the generated module on the spec's values and on random states."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from epispec.compiler.program import Program
from epispec.errors import Fault, InputError
from epispec.spec.ranges import out_of_range
from epispec.spec.transitions import not_zero_when_empty
from epispec.spec.types import initial_name

_PROBES = 128
_MOST_STATE = 20_000  # cells. Past the compartments come the tallies, which no rate reads
_MOST_WORK = 40_000_000  # numbers in hand at once
_ROUNDING = 1e-9


def probe_module(text: str, program: Program) -> None:
    module: dict[str, Any] = {}
    exec(compile(text, "<generated module>", "exec"), module)
    with np.errstate(all="ignore"):
        faults = [
            *(list(_range_faults(module, program)) or _initial_faults(module, program)),
            *_empty_source_faults(module, program),
            *_event_faults(module, program),
        ]
    if faults:
        raise InputError.of(faults)


def _range_faults(module: dict[str, Any], program: Program) -> Iterator[Fault]:
    spec, p = program.spec, module["_values"](module["_GIVEN"][: len(module["PARAMETERS"])])
    if not spec.ranges:
        return
    ranges = [(own.subject, own.kind, program.size(own.indices)) for own in spec.ranges]
    values, x = (
        np.zeros(sum(size for _, _, size in ranges)),
        p[program.blocks[initial_name(spec.compartments[0].name)].offset :],
    )
    module["_ranged"](np.float64(spec.start), x, p, np.zeros(program.sizes["work"]), values)
    for number, message, hint in out_of_range(ranges, values.tolist()):
        yield Fault("E129", message, hint, spec.ranges[number].place)


def _initial_faults(module: dict[str, Any], program: Program) -> Iterator[Fault]:
    spec = program.spec
    p = module["_values"](module["_GIVEN"][: len(module["PARAMETERS"])])
    places = {entry.name: entry.place for entry in (*spec.parameters, *spec.constants, *spec.definitions)}
    valid = True
    for compartment in spec.compartments:
        name = initial_name(compartment.name)
        for cell, count in zip(spec.cell_names(compartment), p[program.blocks[name].offset :], strict=False):
            if not 0 <= count < np.inf:
                valid = False
                yield Fault("E127", f"{cell} starts at {count:g}", "A count must be zero or more.", places[name])
                break
    scale = p[program.blocks[spec.scale].offset]
    if valid and not 0 < scale < np.inf:
        yield Fault("E127", f"the population is {scale:g}", "Give a positive number.", places[spec.scale])


def _empty_source_faults(module: dict[str, Any], program: Program) -> Iterator[Fault]:
    random = np.random.default_rng(0)
    theta = module["_GIVEN"][: len(module["PARAMETERS"])]
    p = module["_values"](np.where(theta == 0, 0.37, theta))  # a parameter at zero would hide the fault
    shape = (min(program.sizes["x"], _MOST_STATE), _PROBES)
    x = np.ceil(10 ** random.uniform(0, 4, shape)) * (random.random(shape) > 0.25)
    for latent in program.spec.latent:  # a count's range could overflow in an exponent
        block = program.blocks[latent.name]
        own = x[block.offset : block.offset + block.size]
        own[:] = p[program.blocks[latent.start.name].offset :][: len(own), None] + random.random(own.shape)
    t = program.spec.start + 10 ** random.uniform(-2, 3.5, _PROBES)
    rates = np.zeros((len(module["TRANSITIONS"]), _PROBES))
    width = max(1, _MOST_WORK // (program.sizes["work"] + 1))
    for some in (slice(first, first + width) for first in range(0, _PROBES, width)):
        module["_rates"](t[some], x[:, some], p, np.zeros((program.sizes["work"], len(t[some]))), rates[:, some])
    cells = (entry for entry in program.spec.transitions for _ in range(program.size(entry.indices)))
    for transition, source, rate in zip(cells, module["_ABOUT"]["sources"], np.abs(rates), strict=True):
        usual = np.median(np.nan_to_num(rate, posinf=0))
        if transition.source and np.any(rate[x[source] == 0] > _ROUNDING * usual):
            yield not_zero_when_empty(transition, transition.source.name)


def _event_faults(module: dict[str, Any], program: Program) -> Iterator[Fault]:
    """Times, and the amounts that do not depend on the state. Runs check the others."""
    spec, p = program.spec, module["_values"](module["_GIVEN"][: len(module["PARAMETERS"])])
    amounts, statements = np.zeros(sum(program.size(s.loops) for s in program.amounts)), iter(program.amounts)
    if spec.events:
        module["_events"](
            np.float64(spec.start), np.ones(program.sizes["x"]), p, np.zeros(program.sizes["work"]), amounts
        )
    for event in spec.events:
        time = p[program.blocks[event.time.name].offset]
        if not (np.isfinite(time) and (event.every or time >= spec.start)):  # repeats may have begun earlier
            hint = f"Give a time from the start, {spec.start:g}, on."
            yield Fault("E152", f"the event at {time:g} would never happen", hint, event.time.place)
        elif event.until and p[program.blocks[event.until.name].offset] < (first := max(time, spec.start)):
            yield Fault("E152", "the event ends before it begins", f"Give a time from {first:g} on.", event.until.place)
        for action, statement in zip(event.actions, statements, strict=False):
            own, amounts = np.split(amounts, [program.size(action.indices)])
            if program.is_fixed(statement.expression) and not np.all(
                (own >= 0) & (own <= (1 if action.moves else 1e300))
            ):
                hint = "A fraction lies from 0 to 1." if action.moves else "A count is zero or more."
                yield Fault("E152", "the event's amount is out of range", hint, action.place)
