"""What `fit` returns for many series."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from epispec.dynamics.clock import dates_of_times
from epispec.dynamics.present_reproduction import followed_names
from epispec.errors import InputError
from epispec.estimators.base import Estimator
from epispec.estimators.panels.own_values import own_name
from epispec.estimators.problem import Problem
from epispec.inference.fit_record import PanelRecord
from epispec.inference.forecasting.fitted import FittedModel
from epispec.inference.panels.findings import PanelFindings
from epispec.inference.panels.pasts import for_each_past
from epispec.inference.trajectories.states import Trajectories, require_states
from epispec.report import panel_text
from epispec.report.latest import latest_rows
from epispec.results.base import Quantity, provenance
from epispec.results.fit import Fit, stored_record
from epispec.results.region import Region
from epispec.support.files import PathLike, write_text
from epispec.support.plain_json import strict_json

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_IN_ONE_MATRIX = 600  # parameters; each series' own entry has its part of the covariance anyway


class PanelFit(Fit):
    """A `Fit`, whose docstrings hold. A series' own quantities bear its label, as in `rho[Lazio]`."""

    _stored: PanelRecord

    def __init__(self, findings: PanelFindings, options: Mapping[str, Any]) -> None:
        self._panel, self._stored, shared = findings, findings.record, findings.record.shared
        self._model, self.converged, self.warnings = (
            next(iter(findings.panel.members.values())).model,
            shared.converged,
            shared.warnings,
        )
        self.method, self.level, self.loglik = shared.estimator.name, findings.request.level, shared.loglik
        self.fixed, self.tests = panel_text.fixed_values(findings), findings.tests
        self.aic, self.dispersion = findings.diagnostics.aic, findings.diagnostics.dispersion
        self.seed = findings.panel.common.monte_carlo.seed if findings.request.is_random else None
        self.series, self.left_out = list(findings.series), findings.left_out
        self._own = [
            (name, label)
            for name in self._stored.own
            for label, own in self._stored.series.items()
            if name in own.optimum
        ]
        self.parameters = [*shared.parameters, *(own_name(*own) for own in self._own)]
        self.requested_region = Region(findings.region) if findings.region else None
        sources = {"model": options["model"], "data": options["data"]}
        self.options = {**sources, "parameters": shared.overrides, "fix": self.fixed, **options}

    @cached_property
    def covariance(self) -> np.ndarray:  # type: ignore[override]
        """Two series' own estimates are related through the shared ones alone."""
        shared, places = self._stored.shared, {name: at for at, name in enumerate(self.parameters)}
        count, across = len(shared.parameters), np.zeros((len(self.parameters), len(shared.parameters)))
        across[:count], blocks = np.nan_to_num(shared.covariance), []
        for label, own in self._stored.series.items():
            mine = [at for at, name in enumerate(own.parameters) if name not in shared.parameters]
            common = [at for at, name in enumerate(own.parameters) if name in shared.parameters]
            rows = [places[own_name(own.parameters[at], label)] for at in mine]
            across[np.ix_(rows, [places[own.parameters[at]] for at in common])] = np.nan_to_num(
                own.covariance[np.ix_(mine, common)]
            )
            blocks.append((rows, own.covariance[np.ix_(mine, mine)]))
        across /= (scale := np.sqrt(across.diagonal()) + 1e-300)
        found = (
            across @ np.linalg.pinv(across[:count] / scale[:, None], hermitian=True) @ across.T
            if count
            else 0 * across @ across.T
        )
        for rows, block in [(list(range(count)), shared.covariance), *blocks]:
            found[np.ix_(rows, rows)] = block
        found[np.isnan(found.diagonal())] = found[:, np.isnan(found.diagonal())] = np.nan
        return found

    @cached_property
    def estimates(self) -> dict[str, Quantity]:
        return {name: Quantity(*row.tolist()) for name, row in self._panel.rows.items()}

    def _labelled(self, frame: "pd.DataFrame", date_at: int) -> "pd.DataFrame":
        """With each row's label and date."""
        members, runs, times = (
            list(self._panel.panel.members.values()),
            frame["run"].to_numpy(int),
            frame["time"].to_numpy(),
        )
        parts = zip(np.unique(runs), np.split(times, np.flatnonzero(np.diff(runs)) + 1), strict=False)
        dates = [dates_of_times(self._model, own, members[run].origin) for run, own in parts]
        if dates and all(own is not None for own in dates):
            frame.insert(date_at, "date", np.concatenate(dates))  # type: ignore[arg-type]
        title = self._panel.panel.by
        frame.insert(1, "series" if title in frame else title, np.array(self.series, dtype=object)[runs])
        return frame

    @cached_property
    def residuals(self) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame(self._panel.diagnostics.table())
        return self._labelled(frame, len(frame.columns))

    @cached_property
    def states(self) -> "pd.DataFrame":
        import pandas as pd

        require_states(estimator := self._panel.request.estimator)
        tables = for_each_past(self._panel, partial(_states, estimator, self.level), "smoothing").values()
        frames = [pd.DataFrame(table).assign(run=run) for run, table in enumerate(tables)]
        return self._labelled(pd.concat(frames, ignore_index=True), 2)

    @cached_property
    def _latest(self) -> dict[str, dict[str, Any]]:
        findings, estimator = self._panel, self._panel.request.estimator
        if not (estimator.gives_states and self.converged and not findings.interrupted and followed_names(self._model)):
            return {}
        found = for_each_past(findings, partial(_latest, estimator, self.level), "R(t)")
        return {
            label: {**rows[0], "run": run, "series": label} for run, (label, rows) in enumerate(found.items()) if rows
        }

    def region(
        self,
        names: str | Sequence[str] | Mapping[str, float] | None = None,
        kind: str | None = None,
        level: float | None = None,
    ) -> Region:
        if self._panel.shared is None:
            raise InputError("E220", "a region is of shared parameters, and there are none", "Fit one series alone.")
        return Region(self._panel.request.joint_region(self._panel.shared, names, kind, level))

    def plot(self, file: PathLike | None = None, *, log_scale: bool = False) -> "Figure":
        from epispec.report.figures import finish
        from epispec.report.panel_pictures import panel_figure

        return finish(panel_figure(self._panel, log_scale), file)

    def report(self, file: PathLike | None = None, *, log_scale: bool = False) -> str:
        from epispec.report.fit_report import panel_report_text

        name = None if file is None else os.fspath(file)
        text = panel_report_text(self._panel, self._latest, {**self.options, "seed": self.seed}, name, log_scale)
        if file is not None:
            write_text(file, text)
        return text

    def to_dict(self) -> dict[str, Any]:
        findings, stored, shared = self._panel, self._stored, self._stored.shared
        series = [
            {"label": label, **stored_record(own), "constants": own.overrides, "warnings": own.warnings}
            | {"dispersion": findings.series[label].diagnostics.dispersion}
            for label, own in stored.series.items()
        ]
        found = {
            "method": self.method,
            "converged": self.converged,
            "loglik": self.loglik,
            "loglik_se": None,
            "aic": self.aic,
            "level": self.level,
            "intervals": findings.request.intervals,
            "parameters": self.parameters,
            "covariance": self.covariance if len(self.parameters) <= _MOST_IN_ONE_MATRIX else None,
            "estimates": {name: asdict(own) for name, own in self.estimates.items()},
            "fixed": self.fixed,
            "optimum": shared.optimum
            | {own_name(name, label): stored.series[label].optimum[name] for name, label in self._own},
            "held": [
                *shared.held,
                *(own_name(name, label) for name, label in self._own if name in stored.series[label].held),
            ],
            "other_peaks": shared.other_peaks,
            "diagnostics": findings.diagnostics.to_dict(),
            "tests": [asdict(test) for test in self.tests],
            "region": self.requested_region and self.requested_region.to_dict(),
            "latest": list(self._latest.values()),
            "states": None,
            "warnings": self.warnings,
            "options": self.options,
            "by": findings.panel.by,
            "shared": {**stored_record(shared), "own": stored.own, "widening": stored.widening},
            "series": series,
        }
        return strict_json({**provenance(self._model, self.seed), **found, **self._origins(findings.panel.data)})

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._panel.rows, index=["value", "se", "lower", "upper"]).T.rename_axis("name")

    def __str__(self) -> str:
        return panel_text.summary(self._panel, self._latest)


def _states(estimator: Estimator, level: float, problem: Problem, fit: FittedModel | None) -> dict[str, np.ndarray]:
    return Trajectories(problem, estimator, fit, level).table()


def _latest(estimator: Estimator, level: float, problem: Problem, fit: FittedModel | None) -> list[dict[str, Any]]:
    return latest_rows(Trajectories(problem, estimator, fit, level))
