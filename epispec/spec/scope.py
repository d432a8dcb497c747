"""The names that a spec declares, and the resolution of names and indices in its formulas."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from epispec.errors import Fault, InputError, Place, quoted, suggest
from epispec.spec import limits
from epispec.spec.document import Node, check_fault_count
from epispec.spec.formula import Call, Formula, Index, Name, Sum, names_in, parse_formula, walk
from epispec.spec.literals import FUNCTIONS, literal_value
from epispec.spec.tables import Tables
from epispec.spec.types import DAY_OF_YEAR, RT, TIME, Bindings, Constant, Entry, Parameter, Range, Tally

Locate = Callable[[int], Place]

_KEY = re.compile(r"\s*([^\W\d]\w*)\s*(?:\[([^\[\]]*)\])?\s*")
_BINDING = re.compile(r"\s*(?:([^\W\d]\w*)\s+in\s+)?([^\W\d]\w*)\s*")
_LONGEST_NAME = 200


def _check_index_count(count: int, locate: Locate, offset: int = 0) -> None:
    """Each index is a loop in the generated module, and Python limits their nesting."""
    if count > limits.INDICES:
        message = f"more than {limits.INDICES} indices are in use here"
        raise InputError("E102", message, "Merge strata, or move a sum into a definition.", locate(offset))


class Scope:
    """Collects faults instead of stopping at the first, so that `check` shows them all."""

    def __init__(self, faults: list[Fault], tables: Tables) -> None:
        self.faults, self.tables = faults, tables
        self.hidden: list[Constant] = []  # tables of initial counts, draws of latent starts, and inputs' curves
        self.ranges: list[Range] = []
        self.weekday_factors: list[Parameter] = []
        self.dated_at: Place | None = None  # where the spec first needs the date
        self.uses_day_of_year = self.needs_weekdays = False
        self.strata: dict[str, tuple[str, ...]] = {}
        self.entries: dict[str, Entry] = {}
        self.kinds: dict[str, str] = {}
        self.transitions: dict[str, Entry] = {}
        self.tokens = self.terms = self.points = self.tally_count = self._failures = 0
        self._tallies: list[Tally] | None = None

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Record a fault in the block and go on after it. A broken limit ends the reading."""
        try:
            yield
        except InputError as error:
            if any(fault.code == "E102" for fault in error.faults):
                raise
            self._failures += 1
            self.faults.extend([fault for fault in error.faults if not any(fault is own for own in self.faults)])
            check_fault_count(self.faults)

    @contextmanager
    def observing(self) -> Iterator[list[Tally]]:
        """Allows incidence() and cumulative() in the block's formulas, and yields the tallies that they need."""
        self._tallies = []
        try:
            yield self._tallies
        finally:
            self._tallies = None

    def size(self, indices: Bindings) -> int:
        return math.prod(len(self.strata[stratum]) for _, stratum in indices)

    def entry(self, key: Node) -> Entry:
        """Read a key such as `beta`, `E[age]` or `S[a in age]`."""
        match = _KEY.fullmatch(key.text)
        if not match or match[1] == "not" or len(match[1]) > _LONGEST_NAME:
            hint = "A name is a word of letters, digits and underscores that starts with a letter."
            raise InputError("E120", f"{quoted(key.text)} cannot be a name", hint, key.place())
        indices: list[tuple[str, str]] = []
        for part in [] if match[2] is None else match[2].split(","):
            binding = _BINDING.fullmatch(part)
            stratum = binding[2] if binding else part.strip()
            if not binding or stratum not in self.strata:
                hint = suggest(stratum, self.strata, "Declare it under 'strata'. Write S[age] or S[a in age].")
                raise InputError("E140", f"{quoted(stratum)} is not a stratum", hint, key.place())
            variable = binding[1] or stratum
            if binding[1] and variable in dict(indices):
                raise InputError("E141", f"the index '{variable}' is bound twice", "Rename one.", key.place())
            while variable in dict(indices):  # C[age, age]
                variable += "'"
            indices.append((variable, stratum))
            _check_index_count(len(indices), key.place)
        return Entry(name=match[1], place=key.place(), indices=tuple(indices))

    def declare(self, entry: Entry, kind: str) -> None:
        if entry.name == TIME:
            raise InputError("E120", "'t' is the time, and cannot be declared", "Rename it.", entry.place)
        if earlier := self.entries.get(entry.name):
            message = f"'{entry.name}' is already a {self.kinds[entry.name]}, on line {earlier.place.line}"
            raise InputError("E121", message, "Rename one of them.", entry.place)
        self.entries[entry.name], self.kinds[entry.name] = entry, kind

    def formula(self, node: Node, indices: Bindings = ()) -> Formula:
        """Parse a formula, bind its names, and sum stratified names that have no index."""
        parsed = parse_formula(node.text, node.place)
        self.count_parts(sum(1 for _ in walk(parsed)), node.place)
        failures_before = self._failures
        resolved = self._resolve(parsed, dict(indices), node.place)
        if self._failures > failures_before:
            raise InputError.of(self.faults)
        self.count_terms(resolved, indices, node.place)
        literal_value(resolved, node.place)
        return resolved

    def count_parts(self, parts: int, locate: Locate) -> None:
        self.tokens += parts
        if self.tokens > limits.SPEC_TOKENS:
            message = f"the formulas have more than {limits.SPEC_TOKENS:,} parts in all"
            raise InputError(
                "E102", message, "Write repeated formulas once, with strata, or use fewer stages.", locate(0)
            )

    def count_terms(self, formula: Formula, indices: Bindings, locate: Locate) -> None:
        """Each name, and each sum's body, once for every value of the indices around it."""
        if isinstance(formula, Sum):
            if formula.variable.endswith("#0"):  # the total of a name without indices is worked out once
                self.terms += self.size(indices)
                indices = ()
            indices = (*indices, (formula.variable, formula.stratum))
            _check_index_count(len(indices), locate, formula.at)
            self.count_terms(formula.body, indices, locate)
        for part in formula.arguments if isinstance(formula, Call) else ():
            self.count_terms(part, indices, locate)
        if isinstance(formula, Name) or (isinstance(formula, Sum) and not names_in(formula)):
            self.terms += self.size(indices)
        if self.terms > limits.TERMS:
            message = f"the expanded formulas have more than {limits.TERMS:,} terms"
            raise InputError("E102", message, "Use fewer or coarser strata.", locate(formula.at))

    def number(self, node: Node) -> float:
        """A number, or arithmetic on numbers such as 1/3."""
        if node.number is not None and math.isfinite(node.number):
            return node.number
        for part in walk(parse_formula(node.text, node.place)):
            if isinstance(part, Name) and (part.name != "pi" or "pi" in self.entries):
                hint = "Give a number. A formula with names belongs under 'definitions'."
                raise InputError("E112", f"{quoted(node.text)} is not a number", hint, node.place(part.at))
        value = literal_value(self.formula(node), node.place)
        if value is None:
            raise InputError("E112", f"{quoted(node.text)} is not a number", "Give a number.", node.place())
        return value

    def compartment(self, node: Node, indices: Bindings) -> Name:
        """One cell of a compartment, as `from` and `to` name it."""
        cell = parse_formula(node.text, node.place) if _KEY.fullmatch(node.text) else None
        if not isinstance(cell, Name) or self.kinds.get(cell.name) != "compartment":
            compartments = [name for name, kind in self.kinds.items() if kind == "compartment"]
            hint = suggest(node.text.partition("[")[0], compartments)
            raise InputError("E122", f"{quoted(node.text)} is not a compartment", hint, node.place())
        return self._indexed(cell, dict(indices), node.place)

    def compartment_cells(self, node: Node, bound: Bindings = ()) -> tuple[Name, Bindings]:
        """The cells that an event acts on: `S` or `S[age]` for all, `S[a in age]` with an index, `S[child]` for one."""
        name, _, rest = node.text.partition("[")
        declared = self.entries.get(name.strip())
        if declared is None or not declared.indices:
            return self.compartment(node, bound), bound
        parts = [part.strip() for part in rest.rstrip("] ").split(",")] if rest else [s for _, s in declared.indices]
        indices, written = dict(bound), []
        for part in parts:
            binding = _BINDING.fullmatch(part)
            if binding and binding[2] in self.strata:
                part = binding[1] or next((v for v, stratum in bound if stratum == binding[2]), binding[2])
                indices[part] = binding[2]
            written.append(part)
        found = tuple(indices.items())
        return self.compartment(replace(node, text=f"{name}[{','.join(written)}]"), found), found

    def cells_of(self, key: Node) -> tuple[Name, Bindings]:
        """The cells of a declared name: `C` or `C[age, age]` for all, `C[a in age, old]` with an index and a label."""
        match = _KEY.fullmatch(key.text)
        if not match:
            raise InputError("E141", f"{quoted(key.text)} names no cells", "Check its brackets.", key.place())
        declared = [stratum for _, stratum in self.entries[match[1]].indices]
        indices: dict[str, str] = {}
        written = []
        for part in declared if match[2] is None else (part.strip().strip("'\"") for part in match[2].split(",")):
            binding = _BINDING.fullmatch(part)
            if binding and binding[2] in self.strata:
                if binding[1] in indices:
                    raise InputError("E141", f"the index '{binding[1]}' is bound twice", "Rename one.", key.place())
                part = binding[1] or binding[2]
                while part in indices:
                    part += "'"
                indices[part] = binding[2]
            written.append(part)
        return self._indexed(Name(match[1], tuple(written)), indices, key.place), tuple(indices.items())

    def _resolve(self, formula: Formula, bound: Mapping[str, str], locate: Locate) -> Formula:
        with self.collecting():
            if isinstance(formula, Name):
                return self._name(formula, bound, locate)
            if isinstance(formula, Sum):
                return self._sum(formula, bound, locate)
            if isinstance(formula, Call):
                return self._call(formula, bound, locate)
        return formula

    def _name(self, name: Name, bound: Mapping[str, str], locate: Locate) -> Formula:
        entry = self.entries.get(name.name)
        if entry is None:
            if name.name in (TIME, "pi") and not name.indices:
                return name if name.name == TIME else Call("pi", (), name.at)
            if name.name == DAY_OF_YEAR and not name.indices:
                self.uses_day_of_year, self.dated_at = True, self.dated_at or locate(name.at)
                return name
            hint = suggest(name.name, self.entries, "Declare it under 'parameters', 'constants' or 'definitions'.")
            if name.name == RT:
                hint = "The built-in Rt can be listed under 'outputs'. For a formula, define your own."
            if name.name in bound:
                hint = "An index can stand only inside brackets."
            raise InputError("E122", f"{quoted(name.name)} is not declared", hint, locate(name.at))
        if name.indices or not entry.indices:
            return self._indexed(name, bound, locate)
        variables = [f"{stratum}#{position}" for position, (_, stratum) in enumerate(entry.indices)]
        total: Formula = Name(name.name, tuple(variables), name.at)
        for variable, (_, stratum) in reversed(list(zip(variables, entry.indices, strict=True))):
            total = Sum(variable, stratum, total, name.at)
        return total

    def _indexed(self, name: Name, bound: Mapping[str, str], locate: Locate, entry: Entry | None = None) -> Name:
        strata = [stratum for _, stratum in (entry or self.entries[name.name]).indices]
        if len(name.indices) != len(strata):
            hint = f"It is declared as {name.name}[{', '.join(strata)}]." if strata else "It has no strata."
            message = f"'{name.name}' takes {len(strata)} indices, not {len(name.indices)}"
            raise InputError("E141", message, hint, locate(name.at))
        indices: list[Index] = []
        for index, stratum in zip(map(str, name.indices), strata, strict=True):
            labels = self.strata[stratum]
            if bound.get(index) == stratum:
                indices.append(index)
            elif index in labels:
                indices.append(labels.index(index))
            elif index in bound:
                message = f"'{index}' runs over {bound[index]}, but '{name.name}' takes {stratum} there"
                raise InputError("E141", message, "Check the order of the indices.", locate(name.at))
            else:
                hint = suggest(index, labels, f"Bind it in the key or in a sum, with '{index} in {stratum}'.")
                message = f"{quoted(index)} is neither a bound index nor a label of {stratum}"
                raise InputError("E141", message, hint, locate(name.at))
        return Name(name.name, tuple(indices), name.at)

    def _sum(self, total: Sum, bound: Mapping[str, str], locate: Locate) -> Formula:
        if total.stratum not in self.strata:
            hint = suggest(total.stratum, self.strata, "Declare it under 'strata'.")
            raise InputError("E140", f"{quoted(total.stratum)} is not a stratum", hint, locate(total.at))
        if total.variable in bound:
            message = f"the index '{total.variable}' is already bound"
            raise InputError("E141", message, "Give the sum an index of its own.", locate(total.at))
        body = self._resolve(total.body, {**bound, total.variable: total.stratum}, locate)
        return Sum(total.variable, total.stratum, body, total.at)

    def _call(self, call: Call, bound: Mapping[str, str], locate: Locate) -> Formula:
        function = call.function
        if function in ("incidence", "cumulative") and (function not in self.entries or self._tallies is not None):
            return self._tally(call, bound, locate)
        if call.written:
            if function in self.entries:
                hint = f"Write '{function} * (...)' to multiply, or '{function}' alone for its value."
                message = f"'{function}' is a {self.kinds[function]} here, not a function"
                raise InputError("E123", message, hint, locate(call.at))
            if function not in FUNCTIONS:
                hint = suggest(function, FUNCTIONS, f"The functions are {', '.join(FUNCTIONS)}.")
                hint = {"sum": "Write sum(X[a] for a in age).", "ln": "Write log."}.get(function, hint)
                raise InputError("E123", f"{quoted(function)} is not a function", hint, locate(call.at))
            fewest, most, _ = FUNCTIONS[function]
            if not fewest <= len(call.arguments) <= most:
                wanted = f"{fewest} or more" if most > fewest else str(fewest)
                message = f"'{function}' cannot take {len(call.arguments)} arguments"
                raise InputError("E123", message, f"Give it {wanted}.", locate(call.at))
        return Call(function, tuple(self._resolve(part, bound, locate) for part in call.arguments), call.at)

    def _tally(self, call: Call, bound: Mapping[str, str], locate: Locate) -> Name:
        counted = call.arguments[0]
        if self._tallies is None:
            hint = "Write it directly in the formula under 'observations'."
            raise InputError("E160", f"{call.function}() can stand only in an observation", hint, locate(call.at))
        if len(call.arguments) > 1 or not isinstance(counted, Name) or counted.name not in self.transitions:
            hint = suggest(getattr(counted, "name", ""), self.transitions)
            raise InputError("E160", f"{call.function}() takes the name of one transition", hint, locate(counted.at))
        if counted.indices:
            counted = self._indexed(counted, bound, locate, self.transitions[counted.name])
        what = {"indices": tuple(bound.items()), "transition": counted, "resets": call.function == "incidence"}
        tally = next(
            (own for own in self._tallies if all(getattr(own, key) == value for key, value in what.items())), None
        )
        if tally is None:
            self.tally_count += 1
            name = f"{call.function} of {counted.name} {self.tally_count}"
            tally = Tally(
                name=name,
                place=locate(call.at),
                indices=tuple(bound.items()),
                transition=counted,
                resets=call.function == "incidence",
            )
            self._tallies.append(tally)
        return tally.cell()
