"""Solves the spans of a model with thresholds on its counts, in place of the plain stepper."""

import warnings
from contextlib import suppress
from types import ModuleType
from typing import Any

import numpy as np

from epispec.dynamics.layout import integration_fields
from epispec.dynamics.stepper import Integration
from epispec.dynamics.thresholds.stepper import CLEAR, PASSED, REMEMBERED, Paths, integrate_paths, review_trial
from epispec.dynamics.thresholds.system import Switching
from epispec.jit import Handle
from epispec.model import Model
from epispec.model.loading import COMPILER_SOURCES, spec_of
from epispec.model.metadata import Counters
from epispec.support import cache as disk

_TOLERANCE = 1e-9  # lanes do not share their steps, so their differences are smooth only to within it
_HALVINGS = 50

_TWINS: dict[ModuleType, Model | None] = {}


def branched_twin(model: Model) -> Model | None:
    """None if no rate compares the counts with anything. It comes from the spec, so a stored module has one too."""
    functions = [model.module._rates, *([model.module._latent] if model.latent else [])]
    if not any("where" in function.__code__.co_names for function in functions):
        return None
    if model.module not in _TWINS:
        key = disk.digest(model.hash, *model.metadata.split_by, disk.source_digest(*COMPILER_SOURCES))
        if (text := disk.read("branched", key)) is None:
            from epispec.compiler.branching import branched_module

            disk.write("branched", key, text := branched_module(spec_of(model)).encode())
        _TWINS[model.module] = Model(text.decode()) if text else None
    return _TWINS[model.module]


def _zeros(size: int, names: str, dtype: type = float) -> dict[str, Any]:
    return {name: np.zeros(size, dtype) for name in names.split()}


class ThresholdSolver:
    """It advances the lanes of `wide`, which keeps the stops, the events and the settings."""

    def __init__(self, twin: Model, wide: Integration, counters: Counters) -> None:
        self.twin, self.wide = twin, wide
        n, width, weights_at = wide.n, wide.y.shape[1], twin.module.WEIGHTS_AT
        count, directions = len(twin.given) - weights_at, n if wide.columns else 0
        fields = integration_fields(
            twin, counters, wide.covariance_columns > 0, wide.columns - wide.covariance_columns, wide.rtol, count
        )
        memory = np.zeros((REMEMBERED, count))
        self.system = Switching(
            **fields,
            **_zeros(count, "gap speed own_speed scale speed_on speed_off push_speed furthest"),
            memory=memory,
            layer=memory[0],
            lead=memory[1],
            owed=memory[2],
            owed_until=memory[3],
            **_zeros(count, "is_near is_held leader is_reversed", np.int64),
            **_zeros(n, "flow direction displaced"),
            other_solver=Handle.of_python(self._solve_stiff),
            count=count,
            weights_at=weights_at,
            gaps_use_time=twin.module.GAPS_USE_TIME,
            push=np.zeros(count * n),
            irregular=np.random.default_rng(0).uniform(0.5, 1.5, n),
            outputs=np.zeros(len(twin.transitions) + count),
            identity=np.eye(directions).ravel(),
            normal=np.zeros(count * directions),
            projected=np.zeros(wide.size),
            noise=np.zeros(wide.size),
        )
        self.paths = Paths(
            system=self.system,
            width=width,
            y=wide.y,
            failed_state=wide.failed_state,
            p=np.zeros((len(twin.given), width)),
            p_size=len(twin.given),
            noise_seeds=np.zeros((len(twin.given), wide.noises, width)),
            steps=np.zeros(width),
            peak_rates=np.zeros(width),
            memories=np.zeros((memory.size, width)),
            **_zeros(count, "allowance margin side"),
        )
        self._interruption: BaseException | None = None

    def prepare(self, used: int) -> None:
        """After `wide` has been."""
        paths, given = self.paths, self.twin.metadata.initial_at
        paths.p[:given] = self.wide.p[:given]
        self.twin.with_derived(paths.p)
        if self.wide.noises:
            paths.noise_seeds[:] = self.twin.noise_seeds(paths.p)
        paths.used, paths.steps[:], paths.peak_rates[:], paths.memories[:] = used, self.wide.step, 0, 0
        self.system.has_lingered = False

    def advance(self, t: float, end: float) -> None:
        wide, system = self.wide, self.system
        system.atol, system.step_limit, system.solves_stiff = wide.atol, wide.step_limit, wide.solves_stiff
        system.rtol = wide.rtol if wide.rtol > 1e-6 else min(wide.rtol, _TOLERANCE)
        if t < system.latest:  # another series begins
            self.paths.memories[:] = 0
        self.paths.failed_at = wide.failed_at
        integrate_paths(self.paths, t, end)
        wide.failed_at = self.paths.failed_at
        if error := self._interruption:
            self._interruption = None
            raise error

    def _solve_stiff(self, t: float, end: float) -> None:
        """As far as the next threshold, into `trial`."""
        system = self.system
        try:
            from scipy.integrate import BDF, LSODA

            with warnings.catch_warnings(), suppress(ValueError):  # a Jacobian with NaN has no factors
                warnings.simplefilter("ignore")
                # LSODA is far quicker, but can miss the stiffness of a path that starts at rest.
                tries = (self._solve_by(method, steps, t, end) for method, steps in ((LSODA, 20_000), (BDF, 2_000)))
                if self._interruption is None and any(tries):
                    return
        except BaseException as error:
            self._interruption = error
        system.failed_at, system.failed_state[:], system.y[:] = t, system.y[: system.n], np.nan

    def _solve_by(self, method: Any, most_steps: int, t: float, end: float) -> bool:
        system, paths, latest = self.system, self.paths, self.system.latest

        def review(now: float, y: np.ndarray, looks_ahead: bool = True) -> int:
            system.trial[:, 0], paths.reached = y, now
            return review_trial(paths, min(now, latest), looks_ahead)

        def equations(now: float, y: np.ndarray) -> np.ndarray:
            review(now, y, False)
            return system.slopes[: system.size, 0].copy()

        tolerances = {"rtol": max(system.rtol / 10, 1e-11), "atol": max(system.atol, 1e-12)}
        solver = method(equations, t, system.y[:, 0].copy(), end, **tolerances)
        for _ in range(most_steps):
            solver.step()
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                return False
            standing, before, after = review(solver.t, solver.y), solver.t_old, solver.t
            if standing == PASSED:
                path = solver.dense_output()
                for _ in range(_HALVINGS):
                    middle = (before + after) / 2
                    before, after = (middle, after) if review(middle, path(middle)) == CLEAR else (before, middle)
                review(after, path(after), False)
            if standing != CLEAR or solver.status == "finished":
                return True
        return False
