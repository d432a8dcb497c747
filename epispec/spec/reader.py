"""The passes that turn a spec's text into a `Spec`, reporting every fault at once."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from epispec.errors import Fault, InputError, quoted, suggest
from epispec.spec import influences, limits, quantities
from epispec.spec.calendar import calendar_entries
from epispec.spec.delays import expand_delays
from epispec.spec.document import Node, check_fault_count, read_document
from epispec.spec.inputs import read_input
from epispec.spec.latent import read_latent
from epispec.spec.observations import read_observation
from epispec.spec.ordering import Roots, in_order
from epispec.spec.scope import Scope
from epispec.spec.stages import check_staged_size, expand_stages
from epispec.spec.starts import Starts
from epispec.spec.strata import read_stratum
from epispec.spec.structure import check_structure
from epispec.spec.tables import Opener, Tables
from epispec.spec.transitions import ignores_its_source, not_zero_when_empty, read_transition
from epispec.spec.types import RT, TIME, Constant, Definition, Entry, Event, Noise, Spec, initial_name
from epispec.support.files import utf8
from epispec.version import SPEC_FORMAT

Read = TypeVar("Read")

_DECLARING = {
    "compartments": "compartment",
    "parameters": "parameter",
    "constants": "constant",
    "definitions": "definition",
    "inputs": "input",
    "latent": "latent quantity",
}
_COLUMN_SECTIONS = ("compartments", "transitions", "observations", "latent")  # their names head columns of data
_RESERVED_COLUMNS = ("time", "run")
_MOST_CELLS = {"constants": limits.TERMS, "definitions": limits.TERMS, "inputs": limits.CURVES}


def read_spec(text: str, file: str, opener: Opener, by: Sequence[str] = ()) -> Spec:
    """`by` has columns that name series, in whichever of the inputs' files have them."""
    faults: list[Fault] = []
    try:
        return _read_spec(text, file, opener, tuple(by), faults)
    except InputError as error:
        raise InputError.of([*faults, *error.faults]) from None


def _read_spec(text: str, file: str, opener: Opener, by: tuple[str, ...], faults: list[Fault]) -> Spec:
    root = read_document(text, file, faults)
    _check_format(root)
    reader = _Reader(root, check_structure(root, faults), Scope(faults, Tables(opener)))
    # With a section unreadable, every use of its names would be reported as well.
    if faults and not reader.sections_are_readable():
        raise InputError.of(faults)
    spec = reader.read(text, utf8(Path(file).stem).decode(), by)
    stages = reader.stages()
    if not faults:
        spec = expand_delays(reader.scope, spec)
    if stages:
        check_staged_size(reader.scope, spec, stages, root["stages"].place())
    if faults:
        raise InputError.of(faults)
    return expand_stages(spec, stages)


def _check_format(root: Node) -> None:
    version = root.get("epispec")
    if version and version.number != SPEC_FORMAT:
        message = f"the spec has format {quoted(version.text)}, and this release reads format {SPEC_FORMAT}"
        raise InputError("E107", message, "Upgrade epispec to read a newer format.", version.place())


class _Reader:
    def __init__(self, root: Node, unsound: set[Node], scope: Scope) -> None:
        self.root, self.unsound, self.scope = root, unsound, scope
        self.entries: dict[str, list[tuple[Entry, Node]]] = {}
        self.cells: Counter[str] = Counter()

    def sections_are_readable(self) -> bool:
        sections = [self.root.get(name) for name in _DECLARING]
        misspelt = any(fault.code == "E104" and "of the spec" in fault.message for fault in self.scope.faults)
        return bool(sections[0]) and not misspelt and all(s is None or s.fields is not None for s in sections)

    def read(self, text: str, default_name: str, by: tuple[str, ...]) -> Spec:
        scope, time = self.scope, self._sound("time")
        self._read_strata()
        self._declare()
        scale = quantities.scale_name(scope, self.root.get("population"))
        if scale_is_implicit := scale not in scope.entries:
            scope.declare(Entry(name=scale, place=self.root.place()), "scale")
        start, start_date = 0.0, None
        with scope.collecting():
            start, start_date = quantities.read_start(time and time.get("start"))
        calendar = influences.Calendar(_text(time and time.get("unit")) or "day", start_date)
        scope.transitions = {entry.name: entry for entry, _ in self.entries["transitions"]}
        initial = self._each("compartments", quantities.read_initial)
        inputs = self._each("inputs", partial(read_input, calendar=calendar, by=by))
        events, noise = self._events(calendar), self._noise()
        latent = self._each("latent", read_latent)
        implicit = [
            *initial,
            *(own.start for own in latent),
            *(self._scale(scale, initial) if scale_is_implicit else ()),
        ]
        implicit += [*(own for event in events for own in event.timing), *(source.intensity for source in noise)]
        lookups = [entry.definition(number) for number, entry in enumerate(inputs)]
        written = self._each("definitions", _read_definition)
        transitions, observations = (
            self._each("transitions", read_transition),
            self._each("observations", read_observation),
        )
        dated: list[Constant | Definition] = []
        with scope.collecting():
            dated += calendar_entries(scope, calendar.unit, start, start_date)
        implicit += [own for own in dated if isinstance(own, Definition)]
        compartments = tuple(entry for entry, _ in self.entries["compartments"])
        definitions = in_order([*implicit, *lookups, *written], scope.faults)
        outputs = self._sound("outputs")
        listed = (outputs and outputs.items) or []
        built_in = [node for node in listed if node.text == RT and RT not in scope.entries and self._sound("infected")]
        for entry in (own for own in (*transitions, *observations) if own.name == RT and built_in):
            message = "'Rt' is also the built-in output"
            scope.faults.append(Fault("E121", message, "Rename it: both would head the same column.", entry.place))
        spec = Spec(
            name=_text(self._sound("name")) or default_name,
            description=_text(self._sound("description")),
            time_unit=calendar.unit,
            start=start,
            start_date=start_date,
            strata=scope.strata,
            scale=scale,
            compartments=compartments,
            parameters=(*self._each("parameters", quantities.read_parameter), *scope.weekday_factors),
            constants=(
                *self._each("constants", quantities.read_constant),
                *scope.hidden,
                *(own for own in dated if isinstance(own, Constant)),
            ),
            definitions=definitions,
            transitions=transitions,
            inputs=inputs,
            events=events,
            noise=noise,
            observations=observations,
            infected=self._names("infected", "compartment"),
            outputs=self._names("outputs", "definition", (node for node in listed if node not in built_in)),
            latent=latent,
            ranges=tuple(scope.ranges),
            shows_rt=bool(built_in),
            settings=self._names("settings", "constant"),
            split_by=by,
            text=text,
            tables=scope.tables.texts,
        )
        if latent:
            spec = replace(spec, definitions=_with_latent_starts(spec, scope.faults))
        valid = {definition.name for definition in spec.definitions}
        scope.faults.extend(
            _dependency_faults(spec, all(entry.name in valid for entry, _ in self.entries["definitions"]))
        )
        return spec

    def _read_strata(self) -> None:
        section = self.root.get("strata")
        for name, key in section.keys.items() if section else ():
            with self.scope.collecting():
                self.scope.strata[name] = read_stratum(key, self.root["strata"][name])
        if section in self.unsound or len(self.scope.strata) < len(section.keys if section else ()):
            raise InputError.of(self.scope.faults)  # every use of a faulty stratum would be reported as well

    def _names(self, key: str, kind: str, nodes: Iterable[Node] | None = None) -> tuple[str, ...]:
        known, section = dict.fromkeys(name for name, own in self.scope.kinds.items() if own == kind), self._sound(key)
        nodes = list((section and section.items) or () if nodes is None else nodes)
        for node in (node for node in nodes if node.text not in known):
            hint = suggest(node.text.partition("[")[0], known)
            if key == "outputs" and self.scope.kinds.get(node.text) == "latent quantity":
                hint = "Leave it out: a latent quantity is a column already."
            elif (key, node.text) == ("outputs", RT) and RT not in self.scope.entries:
                hint = "The built-in Rt needs 'infected'."
            self.scope.faults.append(Fault("E122", f"{quoted(node.text)} is not a {kind}", hint, node.place()))
            check_fault_count(self.scope.faults)
        return tuple(dict.fromkeys(node.text for node in nodes if node.text in known))

    def stages(self) -> dict[str, int]:
        section = self._sound("stages")
        if section is None:
            return {}
        return {
            name: int(section[name].number or 1) for name in self._names("stages", "compartment", section.keys.values())
        }

    def _events(self, calendar: influences.Calendar) -> tuple[Event, ...]:
        section, events = self.root.get("events"), []
        for number, node in enumerate((section and section.items) or (), 1):
            with self.scope.collecting():
                events += [] if node in self.unsound else [influences.read_event(self.scope, number, node, calendar)]
        return tuple(events)

    def _noise(self) -> tuple[Noise, ...]:
        section, noise = self._sound("noise"), list[Noise]()
        for name, key in section.keys.items() if section else ():
            with self.scope.collecting():
                noise.append(influences.read_noise(self.scope, key, self.root["noise"][name], noise))
        return tuple(noise)

    def _sound(self, key: str) -> Node | None:
        node = self.root.get(key)
        return None if node in self.unsound else node

    def _declare(self) -> None:
        """Learn every name first, so that formulas may use them in any order."""
        columns: dict[str, str] = {}
        for section in dict.fromkeys([*_DECLARING, *_COLUMN_SECTIONS]):
            self.entries[section] = []
            node = self.root.get(section)
            if node is None:
                continue
            for name, key in node.keys.items():
                with self.scope.collecting():
                    entry = self.scope.entry(key)
                    if section in _DECLARING:
                        self.scope.declare(entry, _DECLARING[section])
                    if section in _COLUMN_SECTIONS:
                        _claim_column(entry, section, columns)
                    self.entries[section].append((entry, node[name]))
                    self._check_size(section, entry)

    def _check_size(self, section: str, entry: Entry) -> None:
        entries = self.entries[section]
        if len(entries) > limits.ENTRIES:
            message = f"the spec has more than {limits.ENTRIES:,} {section}"
            raise InputError("E102", message, "Write repeated entries once, with strata.", entry.place)
        most = _MOST_CELLS.get(section, limits.CELLS)
        self.cells[section] += self.scope.size(entry.indices)
        if self.cells[section] > most:
            message = f"the expanded model has more than {most:,} {section}"
            raise InputError("E102", message, "Use fewer or coarser strata.", entry.place)

    def _each(self, section: str, read: Callable[[Scope, Entry, Node], Read | None]) -> tuple[Read, ...]:
        found = []
        for entry, node in self.entries[section]:
            with self.scope.collecting():
                if node not in self.unsound and (item := read(self.scope, entry, node)):
                    found.append(item)
        return tuple(found)

    def _scale(self, name: str, initial: tuple[Definition, ...]) -> list[Definition]:
        population = self._sound("population")
        if population is None:
            return [quantities.total_of_initial_counts(name, initial, self.root["compartments"].place())]
        with self.scope.collecting():
            formula = quantities.at_start(self.scope, self.scope.formula(population))
            return [Definition(name=name, place=population.place(), formula=formula, implicit=True)]
        return []


def _text(node: Node | None) -> str:
    return node.text.strip() if node else ""


def _read_definition(scope: Scope, entry: Entry, node: Node) -> Definition:
    return Definition(**vars(entry), formula=scope.formula(node, entry.indices))


def _with_latent_starts(spec: Spec, faults: list[Fault]) -> tuple[Definition, ...]:
    """An initial value that uses a latent quantity, even through a definition, takes it at its start."""
    counts, hidden = {own.name for own in spec.compartments}, {own.name for own in spec.latent}
    starts, initial = Starts(spec), set(map(initial_name, counts | hidden))
    changing = starts.resting_on(hidden) | counts
    mapped = [replace(d, formula=starts.of(d.formula, changing)) if d.name in initial else d for d in spec.definitions]
    return in_order([*mapped, *starts.definitions()], faults)


def _claim_column(entry: Entry, section: str, columns: dict[str, str]) -> None:
    if entry.name in _RESERVED_COLUMNS:
        raise InputError("E120", f"'{entry.name}' heads a column of every table", "Rename it.", entry.place)
    if entry.name in columns:
        message = f"'{entry.name}' is already used under '{columns[entry.name]}'"
        raise InputError("E121", message, "Rename one: both would head the same column of data.", entry.place)
    columns[entry.name] = section


def _dependency_faults(spec: Spec, complete: bool) -> Iterator[Fault]:
    roots = Roots(spec.definitions)
    changing = {TIME, *(entry.name for entry in (*spec.compartments, *spec.latent))}
    for definition in spec.definitions:
        if (
            definition.implicit
            and not definition.may_vary
            and (culprits := sorted(changing.intersection(roots.of_definitions[definition.name])))
        ):
            message = f"this must stay fixed during a run, but it depends on '{culprits[0]}', which changes"
            yield Fault("E126", message, "Use numbers, parameters and constants here.", definition.place)
            break  # N and other initial counts may only inherit the fault
    for transition in spec.transitions if complete else ():  # a faulty definition may hide the source
        if transition.source and ignores_its_source(transition, roots):
            yield not_zero_when_empty(transition, transition.source.name)
