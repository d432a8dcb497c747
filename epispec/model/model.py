"""A loaded module: all that simulators and estimators know about a model."""

import copy
import datetime
import html
import itertools
import math
import sys
import threading
from collections.abc import Mapping
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from epispec.errors import InputError, listed, log, quoted, suggest
from epispec.support.cache import digest
from epispec.support.options import finite_number

_LOCK = threading.RLock()


class Model:
    """A compiled model. `epispec.load` makes one; the manual lists the attributes that are public."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.module = _execute(text)
        self.about: dict[str, Any] = self.module._ABOUT
        self.name: str = self.module.NAME
        self.description: str = self.module.DESCRIPTION
        self.compartments: tuple[str, ...] = self.module.COMPARTMENTS
        self.parameters: tuple[str, ...] = self.module.PARAMETERS
        self.transitions: tuple[str, ...] = self.module.TRANSITIONS
        self.jumps: np.ndarray = self.module.JUMPS
        self.given: np.ndarray = self.module._GIVEN
        self.overrides: dict[str, float] = {}
        self.start: float = self.about["start"]
        self.time_unit: str = self.about["time_unit"]
        date = self.about["start_date"]
        self.start_date = datetime.date.fromisoformat(date) if date else None

    def __repr__(self) -> str:
        return f"<Model {self.name}: compartments {listed(self.compartments)}; parameters {listed(self.parameters)}>"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.text, self.overrides)

    def __copy__(self) -> "Model":
        twin = object.__new__(Model)
        vars(twin).update(vars(self))
        return twin

    @cached_property
    def hash(self) -> str:
        """Identifies the spec and its tables, whichever release compiled them."""
        tables = self.module._TABLES
        return digest(self.module._SPEC, *(tables[name] for name in sorted(tables)))[:16]

    def cells(self, section: str) -> dict[str, dict[str, int]]:
        """For each entry of a section of the spec, its cells' names and their places in p."""
        found = {}
        for name, entry in self.about[section].items():
            labels = itertools.product(*(self.about["strata"][stratum] for stratum in entry.get("strata", ())))
            names = [f"{name}[{','.join(label)}]" if label else name for label in labels]
            found[name] = dict(zip(names, itertools.count(entry["at"])))
        return found

    @cached_property
    def bounds(self) -> np.ndarray:
        """Lower and upper bounds, a row for each parameter."""
        entries = self.about["parameters"]
        rows = [entries[name.partition("[")[0]].get("bounds", (0, math.inf)) for name in self.parameters]
        return np.array(rows, dtype=float).reshape(-1, 2)

    @cached_property
    def laws(self) -> np.ndarray:
        """The weights of the totals that never change, a row for each."""
        laws = np.zeros((len(self.module._CONSERVED), len(self.compartments)))
        for row, law in zip(laws, self.module._CONSERVED, strict=True):
            row[[self.module._POSITIONS[name] for name in law]] = list(law.values())
        return laws

    @cached_property
    def shown(self) -> dict[str, list[int]]:
        """The compartments as tables show them, each with the cells of its stages."""
        return _grouped(self.compartments, totals=False)

    @cached_property
    def sums(self) -> dict[str, list[int]]:
        """What a column of counts can be: those, and each stratified one summed over its strata."""
        return self.shown | _grouped(self.compartments, totals=True)

    @cached_property
    def shown_transitions(self) -> dict[str, list[int]]:
        return _grouped(self.transitions, totals=False)

    @cached_property
    def transition_sums(self) -> dict[str, list[int]]:
        return self.shown_transitions | _grouped(self.transitions, totals=True)

    @property
    def has_stages(self) -> bool:
        return any("#" in name for name in self.compartments)

    def parameters_in(self, families: Any) -> np.ndarray:
        """A mask of the parameters that belong to these entries of the spec."""
        return np.array([name.partition("[")[0] in families for name in self.parameters], dtype=bool)

    @property
    def theta(self) -> np.ndarray:
        return self.given[: len(self.parameters)]

    def values(self, thetas: np.ndarray | None = None) -> np.ndarray:
        """p for one theta, or with a column for each row of `thetas`."""
        thetas = self.theta if thetas is None else thetas
        p = self.given.copy() if thetas.ndim == 1 else np.repeat(self.given[:, None], len(thetas), axis=1)
        p[: len(self.parameters)] = thetas.T
        return self.settled(p)

    def settled(self, p: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            self.module._settle(p)
        return p

    def inner_theta(self, free: np.ndarray) -> np.ndarray:
        """The parameters, with the free ones moved off any bound and off zero, where a rate might vanish."""
        (lower, upper), theta = self.bounds.T, self.theta
        room = np.minimum(upper - lower, 2) * 0.37
        inside = np.where(theta <= lower, lower + room, np.where(theta >= upper, upper - room, theta))
        return np.where(free, np.where(inside == 0, np.minimum(upper / 2, 0.37), inside), theta)

    def value_slopes(self, theta: np.ndarray) -> np.ndarray:
        """The derivative of every entry of p (rows) by every parameter (columns)."""
        slopes = np.eye(len(self.given), len(theta))
        with np.errstate(all="ignore"):
            self.module._settle_tangents(self.values(theta), 1, slopes)
        return slopes

    def initial_counts(self, p: np.ndarray) -> np.ndarray:
        return p[self.about["initial_at"] :][: len(self.compartments)]

    def scale(self, p: np.ndarray) -> Any:
        return p[self.about["scale_at"]]

    def rates(self, t: Any, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The rates in counts, by NumPy. Axes of x after the first broadcast with t and with those of p."""
        return self.evaluate("_rates", len(self.transitions), t, x, p)

    def rate_slopes(self, t: Any, x: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """d rate / d theta as [transition, ..., parameter], with the axes of x after the first in between."""
        return self._slopes(t, x, self.values(theta), self.value_slopes(theta))

    def rate_tangents(self, t: Any, x: np.ndarray, p: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The rates' derivatives along the columns of `directions`, as [transition, ..., direction]."""
        return self._slopes(t, x, p[..., None], directions, "_rate_tangents")

    def _slopes(
        self, t: Any, x: np.ndarray, p: np.ndarray, seeds: np.ndarray, function: str = "_rate_slopes"
    ) -> np.ndarray:
        t, x = np.asarray(t, dtype=float)[..., None], x[..., None]
        shape = np.broadcast_shapes(t.shape, x.shape[1:], seeds.shape[1:])
        work, work_slopes = np.zeros((2, self.about["work"], *shape))
        rates, slopes = np.zeros((2, len(self.transitions), *shape))
        with np.errstate(all="ignore"):
            getattr(self.module, function)(t, x, p, work, rates, 1, seeds, work_slopes, slopes)
        return slopes

    def noise_seeds(self, p: np.ndarray, unit: bool = False) -> np.ndarray:
        """How each source of noise (second axis) moves p, per unit of its Brownian motion."""
        seeds = np.zeros((len(p), len(self.about["noise"]), *p.shape[1:]))
        for source, (on, intensity) in enumerate(self.about["noise"]):
            seeds[on, source] = 1 if unit else p[intensity]
        with np.errstate(all="ignore"):
            self.module._settle_tangents(p, 1, seeds)
        return seeds

    def noise_slopes(self, t: Any, x: np.ndarray, p: np.ndarray, unit: bool = False) -> np.ndarray:
        """sigma * d rate / d beta, as [transition, ..., source of noise]. With `unit`, for sigma = 1."""
        return self._slopes(t, x, p, self.noise_seeds(p, unit))

    def event_times(self, p: np.ndarray) -> np.ndarray:
        return p[[event["time_at"] for event in self.about["events"]]]

    def event_amounts(self, number: int, t: float, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        """For each cell that the event acts on, the count that it sets or the fraction that it moves."""
        ends = np.cumsum([0, *(len(event["cells"]) for event in self.about["events"])])
        return self.evaluate("_events", ends[-1], t, x, p)[ends[number] : ends[number + 1]]

    @cached_property
    def input_times(self) -> np.ndarray:
        return np.unique([t for n in range(self.about["inputs"]) for t in getattr(self.module, f"_INPUT_{n}")[0]])

    def evaluate(self, function: str, outputs: int, t: Any, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        shape = np.broadcast_shapes(np.shape(t), x.shape[1:], p.shape[1:])
        out = np.zeros((outputs, *shape))
        with np.errstate(all="ignore"):
            getattr(self.module, function)(np.float64(t), x, p, np.zeros((self.about["work"], *shape)), out)
        return out

    def kernel(self, function: str, width: int, mode: str) -> int:
        """The address of one of the module's functions in machine code, compiled on first use."""
        from epispec.numerics.vocabulary import compile_generated

        with _LOCK:
            compiled = vars(self.module).setdefault("_COMPILED", {})
            if (key := (function, width, mode)) not in compiled:
                compiled[key] = compile_generated(getattr(self.module, function), width, mode)
            return compiled[key].address

    def state_text(self, x: np.ndarray) -> str:
        return listed([f"{name} = {count:.10g}" for name, count in zip(self.compartments, x, strict=False)], 8)

    def law_text(self, law: np.ndarray) -> str:
        terms = [f"{w:g}*" * (w != 1) + name for name, w in zip(self.compartments, law.tolist(), strict=True) if w]
        shown = terms if len(terms) <= 12 else [*terms[:2], "...", terms[-1]]
        return " + ".join(shown).replace("+ -1*", "- ").replace("+ -", "- ")

    def places_of(self, name: str, sections: tuple[str, ...] = ("parameters", "constants")) -> list[int]:
        """Where `beta`, `beta[child]` or all the cells of a stratified `beta` lie in p; empty if unknown."""
        family, compact = name.partition("[")[0].strip(), name.replace(", ", ",").strip()
        for section in sections:
            if family in self.about[section]:
                cells = self.cells(section)[family]
                return [at for cell, at in cells.items() if compact in (family, cell)]
        return []

    def with_values(self, values: Mapping[str, float] | None) -> "Model":
        """The same compiled code with other parameters, constants or N."""
        if not values:
            return self
        if not isinstance(values, Mapping):
            raise InputError("E200", "parameters must map names to values", "For example: {'beta': 0.6}.")
        changed = self._overridden(values)
        changed._check_initial_counts(before=self, scale_was_set="N" in values)
        return changed

    def at(self, theta: np.ndarray) -> "Model":
        return self._overridden(dict(zip(self.parameters, np.clip(theta, *self.bounds.T).tolist(), strict=True)))

    def _overridden(self, values: Mapping[str, float]) -> "Model":
        changed = copy.copy(self)
        changed.given, changed.overrides = self.given.copy(), dict(self.overrides)
        for name, value in values.items():
            changed.overrides.pop(name, None)  # they are replayed in order, and beta overlaps beta[child]
            changed.overrides[name] = number = finite_number(name, value)
            for at in self._settable(str(name), number):
                changed.given[at] = number
        return changed

    def _settable(self, name: str, value: float) -> list[int]:
        scale_at = self.about["given_scale_at"]
        places = [scale_at] if name == "N" and scale_at is not None else self.places_of(name)
        if not places:
            known = [*self.parameters, *self.about["constants"], *["N"] * (scale_at is not None)]
            hint = suggest(name, known, f"You can set {listed(known)}.")
            if name in self.compartments:
                hint = f"In the spec, give its initial count as a constant, such as {name}0, and set that."
            raise InputError("E201", f"{quoted(name)} is not a parameter, a constant or N", hint)
        if places == [scale_at] and value <= 0:
            raise InputError("E202", f"N cannot be {value:g}", "Give a positive number.")
        if places[0] < len(self.parameters):
            lower, upper = self.bounds[places[0]]
            if not lower <= value <= upper:
                message = f"{name} = {value:g} lies outside its bounds, {lower:g} to {upper:g}"
                raise InputError("E202", message, "Choose a value inside them, or widen 'bounds' in the spec.")
        return places

    def _check_initial_counts(self, before: "Model", scale_was_set: bool) -> None:
        p, earlier = self.values(), before.values()
        counts = self.initial_counts(p)
        for name, count in zip(self.compartments, counts, strict=True):
            if not 0 <= count < math.inf:
                message = f"with these values {name} starts at {count:g}"
                raise InputError("E202", message, "A count must be zero or more.")
        if not 0 < self.scale(p) < math.inf:
            raise InputError("E202", f"with these values N is {self.scale(p):g}", "It must be positive.")
        was_total = math.isclose(before.initial_counts(earlier).sum(), before.scale(earlier))
        if scale_was_set and was_total and not math.isclose(counts.sum(), self.scale(p)):
            log.warning(
                f"N is now {self.scale(p):g}, but the initial counts still add up to {counts.sum():g}. "
                "To make them follow N, give 'population' in the spec and write a count as 'N - 10'."
            )


def _grouped(names: tuple[str, ...], totals: bool) -> dict[str, list[int]]:
    """E#2[child] belongs to E[child], or for `totals` to E. A move between stages (a name with a space) has none."""
    groups: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        family, bracket, labels = name.partition("[")
        if " " not in family:
            groups.setdefault(family.partition("#")[0] + (bracket + labels) * (not totals), []).append(at)
    return groups


def _execute(text: str) -> ModuleType:
    """The module, under a name that only this text has: compiled code is cached and linked by it."""
    name = f"epispec_model_{digest(text)}"
    with _LOCK:
        if name not in sys.modules:
            module = ModuleType(name)
            exec(compile(text, f"<{name}>", "exec"), vars(module))
            sys.modules[name] = module
        return sys.modules[name]


def _restore(text: str, overrides: dict[str, float]) -> Model:
    return Model(text)._overridden(overrides)
