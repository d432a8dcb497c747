"""SBML's units of time and substance. They label a model: SBML never converts a number by them."""

import math
from typing import Any

import libsbml

_DAY = 86_400.0
_SECONDS = {
    "second": 1.0,
    "minute": 60.0,
    "hour": 3600.0,
    "day": _DAY,
    "week": 7 * _DAY,
    "month": 365.25 * _DAY / 12,
    "year": 365.25 * _DAY,
}


def time_unit_of(model: Any) -> str:
    name = model.getTimeUnits() if model.getLevel() > 2 else "time"
    definition = model.getUnitDefinition(name)
    if definition is None:
        return "second" if name == "time" else name or "unspecified"
    if definition.getNumUnits() == 1 and (unit := definition.getUnit(0)).isSecond():
        seconds = unit.getMultiplier() * float(f"1e{unit.getScale()}")
        known = (word for word, length in _SECONDS.items() if math.isclose(seconds, length))
        return next(known, f"{seconds:g} seconds")
    return definition.getName() or name


def set_time_unit(model: Any, name: str) -> None:
    if name == "second":
        model.setTimeUnits(name)
        return
    definition = model.createUnitDefinition()
    definition.setId("time_unit")
    definition.setName(name)
    unit = definition.createUnit()
    unit.initDefaults()
    unit.setKind(libsbml.UNIT_KIND_SECOND if name in _SECONDS else libsbml.UNIT_KIND_DIMENSIONLESS)
    unit.setMultiplier(_SECONDS.get(name, 1.0))
    model.setTimeUnits("time_unit")


def is_counted(model: Any, species: Any) -> bool:
    """Whether an amount of 1 is one individual, as far as the file says."""
    name = species.getSubstanceUnits() or (model.getSubstanceUnits() if model.getLevel() > 2 else "substance")
    if (definition := model.getUnitDefinition(name)) is None:
        return name in ("", "item", "dimensionless")
    return all(
        (unit.isItem() or unit.isDimensionless()) and (unit.getMultiplier(), unit.getScale()) == (1, 0)
        for unit in definition.getListOfUnits()
    )
