"""The part of a spec that SBML can hold: the process, without its reports and without chance in latent quantities."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from epispec.errors import InputError, listed, quoted
from epispec.model import Model
from epispec.spec.delays import without_delays
from epispec.spec.formula import Call, Formula, Name, Number, names_in
from epispec.spec.ordering import Roots
from epispec.spec.types import DAY_OF_YEAR, RT, START_DAY, Spec, curve_name, initial_name


def process_of(whole: Spec, is_dated: bool) -> Spec:
    spec = _with_mean_starts(without_delays(whole))
    needed = _reached(spec, _formulas_of_a_run(spec)) - {curve_name(own.name) for own in spec.inputs}
    if START_DAY in needed and not is_dated:
        place = next(own.place for own in spec.definitions if own.name == DAY_OF_YEAR)
        hint = "Set 'time: {start: 2020-03-01}' in the spec: SBML's time has no dates of its own."
        raise InputError("E204", "the spec uses day_of_year, but the model's time has no dates", hint, place)
    roots = Roots(spec.definitions).of_definitions
    weekdays = {f"{own.name}_weekday" for own in whole.observations if own.weekday}
    return replace(
        spec,
        parameters=tuple(own for own in spec.parameters if own.name not in weekdays),
        # A name that the reader made up is no identifier.
        constants=tuple(own for own in spec.constants if own.name in needed or own.name.isidentifier()),
        definitions=tuple(
            own for own in spec.definitions if own.name in needed or not (own.implicit or START_DAY in roots[own.name])
        ),
    )


def of_chosen_series(spec: Spec, model: Model) -> Spec:
    """With only the curves that the model uses."""
    inputs = list(spec.inputs)
    for number, own in model.metadata.curves.items():
        if own.series and model.series_of(own) is None:
            message = f"{own.file} gives '{own.name}' a curve for each {quoted(own.column)}, and SBML holds only one"
            raise InputError("E155", message, "Export a spec whose file has the rows of one series.")
        curves = tuple(inputs[number].curves[int(at)] for at in model.given[own.cells])
        inputs[number] = replace(inputs[number], curves=curves, series=(), series_column=None)
    return replace(spec, inputs=tuple(inputs))


def losses(spec: Spec) -> Iterator[str]:
    if noisy := dict.fromkeys(source.on.name for source in spec.noise):
        yield f"SBML cannot hold the noise on {listed(noisy)}, so it is left out."
    if names := [own.name for own in spec.parameters if own.per_series]:
        yield f"SBML cannot hold per_series, so it is left out: there is one value of {listed(names)}."
    if names := [own.name for own in spec.latent if own.sd != Number(0.0)]:
        yield f"SBML cannot hold the sd of {listed(names)}, so it is left out: only the drift remains."
    if names := [own.name for own in spec.latent if own.has_uncertain_start]:
        yield f"SBML cannot hold the start_sd of {listed(names)}, so it is left out: the start is its mean."
    if spec.observations:
        yield f"SBML cannot hold observations, so these are left out: {listed(o.name for o in spec.observations)}."
    if spec.shows_rt:
        yield f"The built-in {RT} has no formula to write, so it is left out."
    if any(action.moves for event in spec.events for action in event.actions):
        yield "In SBML an event moves exactly its fraction, which may not be a whole number, not a binomial draw."
    if spec.start or spec.start_date:
        yield f"SBML's time starts at 0, which stands for {spec.start_date or format(spec.start, 'g')}."


def _with_mean_starts(spec: Spec) -> Spec:
    """An uncertain start is the sum of its mean and a draw."""
    uncertain = {own.start.name for own in spec.latent if own.has_uncertain_start}
    definitions = (
        replace(own, formula=own.formula.arguments[0])
        if own.name in uncertain and isinstance(own.formula, Call)
        else own
        for own in spec.definitions
    )
    return replace(spec, definitions=tuple(definitions))


def _formulas_of_a_run(spec: Spec) -> Iterator[Formula]:
    yield from map(Name, (spec.scale, *spec.outputs))
    yield from (Name(initial_name(own.name)) for own in (*spec.compartments, *spec.latent))
    yield from (own.rate for own in spec.transitions)
    yield from (own.drift for own in spec.latent)
    for event in spec.events:
        yield from (own.cell() for own in event.timing)
        yield from (action.amount for action in event.actions)


def _reached(spec: Spec, formulas: Iterable[Formula]) -> set[str]:
    found = {name for formula in formulas for name in names_in(formula)}
    for own in reversed(spec.definitions):
        if own.name in found:
            found.update(names_in(own.formula))
    return found
