"""Searches the states that a draft can reach for rates below zero.

Walkers leave the initial state by the model's own jumps and events, in steps of any size, so they keep its totals.
No jump may carry its own rate through zero: logistic growth alone never passes its capacity.
A latent quantity moves the way that its drift points, to either side of zero, but not past where the drift turns.
"""

import numpy as np

from epispec.sbml.algebra import operands
from epispec.sbml.draft import Draft
from epispec.sbml.evaluation import Evaluator
from epispec.spec.formula import Call, Formula, Number, walk

_WALKERS, _STEPS = 256, 60
_NUDGE = 1e-9  # relative; far more than rounding
_EVENT_SHARE = 0.1  # of the steps


def turning_negative(draft: Draft) -> list[str]:
    """The transitions whose rates are found negative at the file's values."""
    signed = [name for name, reaction in draft.transitions.items() if _may_be_negative(draft, reaction.rate)]
    if not signed:
        return []
    search, found = _Search(draft, signed), np.zeros(len(signed), bool)
    for _ in range(_STEPS):
        found |= search.step()
        if found.all():
            break
    return [name for name, is_found in zip(signed, found, strict=True) if is_found]


def _parts(draft: Draft, formula: Formula) -> list[Formula]:
    """With those of its definitions, and the values of its names."""
    given, names = draft.parameters | draft.constants, sorted(draft.reach(formula))
    formulas = [formula, *(draft.definitions[name] for name in names if name in draft.definitions)]
    return [*(part for each in formulas for part in walk(each)), *(Number(given[n]) for n in names if n in given)]


def _may_be_negative(draft: Draft, rate: Formula) -> bool:
    return not draft.reach(rate).isdisjoint(draft.starts) or any(
        (isinstance(part, Number) and part.value < 0)
        or (isinstance(part, Call) and part.function in ("neg", "sin", "cos", "log"))
        for part in _parts(draft, rate)
    )


class _Search:
    def __init__(self, draft: Draft, signed: list[str]) -> None:
        self.random = np.random.default_rng(0)
        self.cells, self.given = list(draft.compartments), draft.parameters | draft.constants
        rates = [draft.transitions[name].rate for name in signed]
        self.rates = Evaluator(rates, draft.definitions)
        factors = [(owner, factor) for owner, rate in enumerate(rates) for factor in operands(rate, "*")]
        self.owners = np.array([[owner] for owner, _ in factors])
        self.factors = Evaluator((factor for _, factor in factors), draft.definitions)
        self.events = [
            ([self.cells.index(name) for name in counts], Evaluator(counts.values(), draft.definitions))
            for counts in (event.counts for event in draft.events)
        ]
        signed_first = (draft.transitions[name] for name in dict.fromkeys([*signed, *draft.transitions]))
        self.jumps = np.array([[each.changes.get(name, 0) for name in self.cells] for each in signed_first], float).T
        self.latent, self.drifts = (
            list(draft.starts),
            [Evaluator([draft.drifts[n]], draft.definitions) for n in draft.starts],
        )
        # Any number in a rate or a drift may be where a short window of time opens.
        timed = [*rates, *draft.drifts.values()]
        numbers = {abs(part.value) for each in timed for part in _parts(draft, each) if isinstance(part, Number)}
        self.landmarks = np.outer(sorted({0.0, *numbers}), [1, 1 + _NUDGE]).ravel()
        self.x = Evaluator(draft.compartments.values(), draft.definitions)(np.zeros(_WALKERS), self.given)
        self.z = Evaluator(draft.starts.values(), draft.definitions)(np.zeros(_WALKERS), self.given)

    def step(self) -> np.ndarray:
        """Moves each walker once. Returns which rates were negative before the move."""
        random = self.random
        is_landmark = random.random(_WALKERS) < 0.5
        t = np.where(is_landmark, random.choice(self.landmarks, _WALKERS), 10 ** random.uniform(-2, 4, _WALKERS))
        rates = self._at(self.rates, t, self.x)
        negative = rates < 0
        if negative.any():  # N - S - I - R may be so by rounding alone
            nudge = _NUDGE * self.x * random.uniform(-1, 1, self.x.shape)
            negative &= (self._at(self.rates, t, self.x + nudge) < 0) & (self._at(self.rates, t, self.x - nudge) < 0)
        self._jump(t, rates)
        if self.events:
            self._apply_an_event(t)
        for row in range(len(self.latent)):
            self._drift(t, row)
        return np.asarray(negative.any(axis=1))

    def _at(self, evaluator: Evaluator, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        return evaluator(t, self.given | dict(zip([*self.cells, *self.latent], [*x, *self.z], strict=True)))

    def _jump(self, t: np.ndarray, rates: np.ndarray) -> None:
        chosen = self.random.integers(self.jumps.shape[1], size=_WALKERS)
        own = rates[np.minimum(chosen, len(rates) - 1), np.arange(_WALKERS)]
        jumps = self.jumps[:, chosen] * np.where(chosen < len(rates), np.sign(np.nan_to_num(own)), 1)
        with np.errstate(all="ignore"):
            supply = np.where(jumps < 0, self.x / -jumps, np.inf).min(axis=0)
            growth = (self.x.sum(axis=0) + 1) * 10 ** self.random.uniform(-4, 2, _WALKERS)
            moved = self.x + jumps * np.where(supply < np.inf, supply * self.random.beta(0.5, 0.5, _WALKERS), growth)
        # By factors, since a long step could pass two zeros of their product.
        crosses = np.sign(self._at(self.factors, t, moved)) * np.sign(self._at(self.factors, t, self.x)) < 0
        is_kept = ~(crosses & (self.owners == chosen)).any(axis=0) & (moved >= 0).all(axis=0)
        self.x = np.where(is_kept, moved, self.x)

    def _drift(self, t: np.ndarray, row: int) -> None:
        before, (drift,) = self.z[row].copy(), self._at(self.drifts[row], t, self.x)
        with np.errstate(all="ignore"):
            self.z[row] += (
                np.sign(drift) * (np.abs(before) + np.abs(drift)) * 10 ** self.random.uniform(-3, 2, _WALKERS)
            )
        goes_on = np.sign(self._at(self.drifts[row], t, self.x)[0]) == np.sign(drift)
        # Some walkers seldom move, so that not all of them end where an exponent overflows.
        is_due = self.random.random(_WALKERS) < np.linspace(0, 1, _WALKERS)
        self.z[row] = np.where(is_due & goes_on & np.isfinite(self.z[row]), self.z[row], before)

    def _apply_an_event(self, t: np.ndarray) -> None:
        cells, evaluator = self.events[self.random.integers(len(self.events))]
        counts = self._at(evaluator, t, self.x)
        is_due = (self.random.random(_WALKERS) < _EVENT_SHARE) & ((counts >= 0) & (counts < np.inf)).all(axis=0)
        self.x[cells] = np.where(is_due, counts, self.x[cells])
