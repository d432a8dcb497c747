"""The spec that an import builds up, and what its formulas depend on."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field

from epispec.errors import InputError, Place
from epispec.sbml.algebra import ZERO
from epispec.sbml.formula_text import check_size
from epispec.spec.formula import Call, Formula, Name, Number, names_in
from epispec.spec.literals import literal_value
from epispec.spec.types import TIME


@dataclass(frozen=True)
class Reaction:
    changes: Mapping[str, int]
    rate: Formula


@dataclass(frozen=True)
class Setting:
    """An event of the spec."""

    timing: Mapping[str, Formula]  # by the spec's keys: at, and perhaps every and until
    counts: Mapping[str, Formula]


@dataclass
class Draft:
    name: str
    description: str
    time_unit: str
    compartments: dict[str, Formula] = field(default_factory=dict)
    starts: dict[str, Formula] = field(default_factory=dict)  # this and the next are of the latent quantities
    drifts: dict[str, Formula] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=dict)
    definitions: dict[str, Formula] = field(default_factory=dict)
    outputs: list[str] = field(default_factory=list)
    transitions: dict[str, Reaction] = field(default_factory=dict)
    events: list[Setting] = field(default_factory=list)
    remarks: dict[str, str] = field(default_factory=dict)  # by name; written as comments
    warnings: list[str] = field(default_factory=list)

    def remove(self, name: str) -> None:
        for section in (self.compartments, self.parameters, self.bounds, self.constants, self.definitions):
            section.pop(name, None)

    def reach(self, formula: Formula, opaque: Container[str] = ()) -> set[str]:
        """Every name that the formula uses, directly or through definitions that are not `opaque`."""
        found, pending = set(), names_in(formula)
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += [] if name in opaque else names_in(self.definitions.get(name, ZERO))
        return found

    def state_in(self, formula: Formula) -> set[str]:
        return {name for name in self.reach(formula) if name in self.compartments or name in self.starts}

    def replaced(self, formula: Formula, replacements: Mapping[str, Formula]) -> Formula:
        """Definitions that use a replaced name are written out, and replacements are themselves replaced in."""
        done: dict[str, Formula] = {}

        def rewrite(part: Formula) -> Formula:
            if isinstance(part, Call):
                return Call(part.function, tuple(map(rewrite, part.arguments)))
            if not isinstance(part, Name):
                return part
            if part.name not in done:
                if part.name in replacements:
                    done[part.name] = rewrite(replacements[part.name])
                elif self.reach(part) & replacements.keys():
                    done[part.name] = rewrite(self.definitions[part.name])
                else:
                    done[part.name] = part
            return done[part.name]

        return check_size(rewrite(formula))

    def at_start(self, formula: Formula) -> Formula:
        return self.replaced(formula, {TIME: ZERO, **self.compartments, **self.starts})

    def value(self, formula: Formula) -> float | None:
        """Of a formula that stays fixed during a run. None if it is not finite."""
        numbers = {name: Number(value) for name, value in (self.parameters | self.constants).items()}
        try:
            return literal_value(self.replaced(formula, self.definitions | numbers), lambda _: Place(self.name))
        except InputError:
            return None
