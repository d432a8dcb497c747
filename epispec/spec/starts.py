"""Formulas as they stand at the start, where counts and latent quantities have their initial values."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from epispec.spec.formula import Formula, Name, Number, names_in, with_names
from epispec.spec.ordering import Roots
from epispec.spec.types import TIME, Definition, Spec, initial_name


class Starts:
    def __init__(self, spec: Spec) -> None:
        self.ordered, self.time = spec.definitions, spec.start
        self.states = {own.name for own in (*spec.compartments, *spec.latent)}
        self.inputs = {own.name: own for own in spec.inputs}
        self.roots = Roots(self.ordered).of_definitions
        self._wanted: set[str] = set()

    def resting_on(self, names: Collection[str]) -> set[str]:
        """The names, with the user's definitions that follow from them."""
        written = (own.name for own in self.ordered if not own.implicit or own.may_vary)
        return {*names, *(name for name in written if any(root in names for root in self.roots[name]))}

    def of(self, formula: Formula, changing: Collection[str]) -> Formula:
        """With those names at their initial values."""

        def initial(name: Name) -> Formula:
            if name.name not in changing:
                return name
            return Number(self.time) if name.name == TIME else Name(initial_name(name.name), name.indices)

        self._wanted.update(name for name in names_in(formula) if name in changing)
        return with_names(formula, initial)

    @property
    def changing(self) -> set[str]:
        return self.resting_on({TIME, *self.states})

    def definitions(self) -> Iterable[Definition]:
        """The initial values of the definitions that `of` has met."""
        changing, found = self.changing, []
        for own in reversed(self.ordered):
            if own.name in self._wanted:
                table = self.inputs.get(own.name)
                if table and table.is_plain:
                    formula: Formula = Number(table.curves[0].at(self.time, table.is_linear))
                else:
                    formula = self.of(own.formula, changing)
                found.append(replace(own, name=initial_name(own.name), formula=formula, implicit=True, may_vary=False))
        return found
