"""The names under which a series' own parameters are reported and set: rho[Lazio], or rho[child,Lazio]."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from epispec.model import Model
from epispec.model.values import places_of


def own_name(name: str, label: str) -> str:
    return f"{name[:-1]},{label}]" if name.endswith("]") else f"{name}[{label}]"


def split_name(model: Model, name: str) -> tuple[str, str] | None:
    """The cell and the label, if the name is that of a `per_series` parameter in one series."""
    family, _, inside = (part.strip() for part in str(name).partition("["))
    parameter = model.metadata.parameters.get(family)
    if not (parameter and parameter.per_series and inside.endswith("]")) or places_of(name, {family: parameter}):
        return None
    *labels, label = (part.strip() for part in inside[:-1].split(",", len(parameter.strata)))
    cell = f"{family}[{','.join(labels)}]"
    return (cell, label) if places_of(cell, {family: parameter}) else (family, inside[:-1].strip())


@dataclass(frozen=True)
class OwnValues:
    """What was set or fixed for single series, by label. A fixed value of None keeps the spec's."""

    given: dict[str, dict[str, Any]] = field(default_factory=dict)
    fixed: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def labels(self) -> list[str]:
        return list(self.given | self.fixed)


def by_label(model: Model, values: Mapping[str, Any] | None) -> tuple[Any, dict[str, dict[str, Any]]]:
    """Those of the values that are for all the series, and the others."""
    if not isinstance(values, Mapping):
        return values, {}
    common, own = {}, dict[str, dict[str, Any]]()
    for name, value in values.items():
        if found := split_name(model, name):
            own.setdefault(found[1], {})[found[0]] = value
        else:
            common[name] = value
    return common, own
