"""Writes a spec's events as SBML events, which fire at the same times and in the same order."""

import math
from typing import Any

import numpy as np

from epispec.dynamics.occurrences import times_of
from epispec.model import Model
from epispec.sbml.algebra import CLOCK, ONE, call, difference, product, total
from epispec.sbml.cells import Cells
from epispec.sbml.repeats import on_grid, time_of_repeat
from epispec.sbml.to_mathml import condition_math, value_math
from epispec.spec.formula import Formula, Name, Number
from epispec.spec.types import Definition, Event


class EventWriter:
    def __init__(self, sbml: Any, model: Model, cells: Cells, values: np.ndarray) -> None:
        self.sbml, self.model, self.cells, self.values = sbml, model, cells, values
        self.events, self.start = cells.spec.events, cells.spec.start

    def write(self) -> list[str]:
        """Returns the warnings."""
        warnings = []
        for number, (event, own) in enumerate(zip(self.events, self.model.metadata.events, strict=True)):
            if event.every is None and self.values[own.time_at] < self.start:
                warnings.append(f"With these values event {number + 1} comes before the start, so it is left out.")
            else:
                self._event(number, event)
        return warnings

    def _event(self, number: int, scheduled: Event) -> None:
        event, id = self.sbml.createEvent(), self.cells.names.fresh(f"event_{number + 1}")
        event.setId(id)
        # Events at one time act in the spec's order, each on what the one before has left.
        event.setUseValuesFromTriggerTime(False)
        event.createPriority().setMath(value_math(Number(float(len(self.events) - number))))
        time, after = self._time(scheduled.time), self._counts_after(scheduled)
        if scheduled.every:
            count = Name(self._parameter(f"{id}_count", self._repeats_before_the_start(number), constant=False))
            every = self.cells.expanded(scheduled.every.formula, {})
            time = time_of_repeat(self._as_leaf(f"{id}_at", time), self._as_leaf(f"{id}_every", every), count)
            after[count.name] = total(count, ONE)
        is_due = call(">=", CLOCK, time)
        if scheduled.until:
            is_due = call("and", is_due, call("<=", time, self._time(scheduled.until)))
        trigger = event.createTrigger()
        trigger.setInitialValue(False)  # so that an event at the start fires
        trigger.setPersistent(True)
        trigger.setMath(condition_math(is_due))
        for variable, formula in after.items():
            assignment = event.createEventAssignment()
            assignment.setVariable(variable)
            assignment.setMath(value_math(formula))

    def _time(self, definition: Definition) -> Formula:
        """On SBML's clock. 3.3 - 3 is not 0.3, so beside repeats it is rounded as they are."""
        time = difference(self.cells.expanded(definition.formula, {}), Number(self.start))
        return on_grid(time, self.start) if self.start and any(event.every for event in self.events) else time

    def _repeats_before_the_start(self, number: int) -> int:
        """Values that are set may put some there, and a run passes over them."""
        event = self.model.metadata.events[number]
        first, every = self.values[event.time_at], self.values[event.every_at]
        if first >= self.start:
            return 0
        coming = times_of(event, self.values, self.start, self.start + 2 * every)
        return round((coming[0] - first) / every) if len(coming) else math.ceil((self.start - first) / every) + 1

    def _as_leaf(self, id: str, formula: Formula) -> Formula:
        """An import knows the trigger by its shape, and libroadrunner fails on a rule in a branch."""
        if isinstance(formula, Number) or (isinstance(formula, Name) and self.sbml.getRule(formula.name) is None):
            return formula
        assignment = self.sbml.createInitialAssignment()
        assignment.setSymbol(id := self._parameter(id, None, constant=True))
        assignment.setMath(value_math(formula))
        return Name(id)

    def _parameter(self, wanted: str, value: float | None, constant: bool) -> str:
        parameter = self.sbml.createParameter()
        parameter.setId(id := self.cells.names.fresh(wanted))
        parameter.setConstant(constant)
        if value is not None:
            parameter.setValue(value)
        return id

    def _counts_after(self, event: Event) -> dict[str, Formula]:
        after: dict[str, Formula] = {}
        for action in event.actions:
            for bound in self.cells.bindings(action.indices):
                id, amount = self.cells.id(action.cell, bound), self.cells.expanded(action.amount, bound)
                if not action.moves:
                    after[id] = amount
                    continue
                moved = product(amount, Name(id))
                after[id] = difference(after.get(id, Name(id)), moved)
                if action.target:
                    target = self.cells.id(action.target, bound)
                    after[target] = total(after.get(target, Name(target)), moved)
        return after
