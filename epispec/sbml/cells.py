"""Expands a spec's families into cells with SBML ids, and its formulas into those cells."""

import itertools
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

from epispec.errors import InputError
from epispec.sbml.algebra import CLOCK, call, difference, product, total
from epispec.sbml.names import Names
from epispec.spec import limits
from epispec.spec.formula import Call, Formula, Name, Number, Sum
from epispec.spec.types import TIME, Bindings, Curve, Entry, Spec

Bound = Mapping[str, int]  # the position in its stratum of each index variable

_READ_AS_BUILT_IN = ("time", "pi", "true", "false", "avogadro", "inf", "nan")  # by other programs


class Cells:
    def __init__(self, spec: Spec, scale_was_set: bool) -> None:
        self.spec, self._parts = spec, 0
        # Initial counts and times of events have no names of their own, so they are written out where used.
        self._inlined = {each.name for each in spec.definitions if each.implicit and not each.may_vary} - {spec.scale}
        self.definitions = [each for each in spec.definitions if each.name not in self._inlined]
        self._formulas = {d.name: d for d in spec.definitions if not (scale_was_set and d.name == spec.scale)}
        quantities = (*spec.compartments, *spec.latent, *spec.parameters, *spec.constants, *self.definitions)
        plain = [entry.name for entry in (*quantities, *spec.transitions) if entry.name == as_id(entry.name)]
        self.names = Names(_READ_AS_BUILT_IN, plain)
        self._ids = {
            (entry.name, tuple(bound.values())): self.new_id(label)
            for entry in quantities
            for label, bound in self.of(entry)
        }

    def new_id(self, label: str) -> str:
        return self.names.own(label) if label == as_id(label) else self.names.fresh(as_id(label))

    def bindings(self, indices: Bindings) -> Iterator[Bound]:
        for positions in itertools.product(*(range(len(self.spec.strata[stratum])) for _, stratum in indices)):
            yield dict(zip((variable for variable, _ in indices), positions, strict=True))

    def of(self, entry: Entry) -> Iterator[tuple[str, Bound]]:
        """Each cell's label, such as S[child], with its indices."""
        return zip(self.spec.cell_names(entry), self.bindings(entry.indices), strict=True)

    def id(self, name: Name, bound: Bound) -> str:
        return self._ids[name.name, _positions(name, bound)]

    def expanded(self, formula: Formula, bound: Bound, in_branch: bool = False) -> Formula:
        """A branch has its definitions written out: libroadrunner 2.12 fails on a rule that it first meets in one."""
        self._parts += 1
        if self._parts > limits.TERMS:
            message = f"the formulas have more than {limits.TERMS:,} parts when they are written out"
            raise InputError("E507", message, "Use fewer strata, or fewer definitions inside conditions.")
        if isinstance(formula, Sum):
            positions = range(len(self.spec.strata[formula.stratum]))
            return total(*(self.expanded(formula.body, {**bound, formula.variable: at}, in_branch) for at in positions))
        if isinstance(formula, Call) and formula.function == "input":
            return self._input(formula, bound)
        if isinstance(formula, Call):
            is_choice = formula.function == "if"
            parts = tuple(
                self.expanded(part, bound, in_branch or (is_choice and at > 0))
                for at, part in enumerate(formula.arguments)
            )
            return Call(formula.function, parts)
        if isinstance(formula, Number):
            return formula
        if formula.name == TIME:
            return total(CLOCK, Number(self.spec.start))
        if (in_branch or formula.name in self._inlined) and (definition := self._formulas.get(formula.name)):
            variables = (variable for variable, _ in definition.indices)
            own = dict(zip(variables, _positions(formula, bound), strict=True))
            return self.expanded(definition.formula, own, in_branch)
        return Name(self.id(formula, bound))

    def _input(self, lookup: Call, bound: Bound) -> Formula:
        time, number, _, *cell = lookup.arguments
        assert isinstance(number, Number)
        table, at = self.spec.inputs[int(number.value)], 0
        if cell and isinstance(cell[0], Name):
            for position, size in zip(_positions(cell[0], bound), self.spec.shape(table), strict=True):
                at = at * size + position
        return _lookup(table.curves[at], table.is_linear, self.expanded(time, bound))


def _positions(name: Name, bound: Bound) -> tuple[int, ...]:
    return tuple(index if isinstance(index, int) else bound[index] for index in name.indices)


def as_id(label: str) -> str:
    """An SBML id has only ASCII letters, digits and underscores."""
    spelt = "".join(map(_in_ascii, unicodedata.normalize("NFKD", label)))
    id = re.sub(r"\W+", "_", spelt.removesuffix("]"), flags=re.ASCII)
    return id if re.match(r"[A-Za-z_]", id) else f"_{id}"


def _in_ascii(character: str) -> str:
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        word = greek[2].replace("LAMDA", "LAMBDA")
        return word.lower() if greek[1] == "SMALL" else word.title()
    return "" if unicodedata.combining(character) else character


def _lookup(table: Curve, is_linear: bool, time: Formula) -> Formula:
    points = list(zip(table.times, table.values, strict=True))
    if not is_linear:
        return _bisection(time, table.times[1:], [Number(value) for value in table.values])
    lines = [
        total(Number(low), product(Number((high - low) / (end - start)), difference(time, Number(start))))
        for (start, low), (end, high) in itertools.pairwise(points)
    ]
    return _bisection(time, table.times, [Number(table.values[0]), *lines, Number(table.values[-1])])


def _bisection(time: Formula, breaks: Sequence[float], pieces: Sequence[Formula]) -> Formula:
    """Halving keeps a long table shallow: a chain of conditions would be too deep to import again."""
    if not breaks:
        return pieces[0]
    middle = len(breaks) // 2
    before = _bisection(time, breaks[:middle], pieces[: middle + 1])
    after = _bisection(time, breaks[middle + 1 :], pieces[middle + 1 :])
    return call("if", call("<", time, Number(breaks[middle])), before, after)
