"""Chooses a series' curves, where an input's file has one for each series. The choice is held in the model's values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from epispec.errors import InputError, listed, log, quoted, suggest
from epispec.model.loading import COMPILER_SOURCES, spec_of
from epispec.model.metadata import Curves
from epispec.model.model import Model
from epispec.model.values import check_ranges
from epispec.support import cache as disk
from epispec.support.names import folded, matches_of
from epispec.support.progress import progress

_SPLIT: dict[tuple[ModuleType, tuple[str, ...]], Model | None] = {}


def models_by(model: Model, column: str) -> Callable[[str], Model]:
    """For each label in that column, the model with that series' curves. All share their machine code."""
    split = _split_by(model, column)
    inputs = _inputs_by(split, column)
    return lambda label: _chosen(split, dict.fromkeys(inputs, label))


def for_where(model: Model, where: Mapping[str, Any]) -> Model:
    """The model for the rows that `--where` keeps. Values match as they do there."""
    for column, value in where.items():
        split, was_split = _split_by(model, str(column)), {own.name for own in _with_series(model)}
        wanted, is_needed = {}, False
        for own in _inputs_by(split, str(column)):
            matches = matches_of(str(value), own.series)
            wanted[own] = own.series[matches[0]] if len(matches) == 1 else str(value)
            if own.name in was_split or len(own.series) > 1:
                is_needed = True
            elif not matches:  # a file with a single curve serves any rows
                wanted[own] = own.series[0]
                log.warning(f"{own.file} is for {quoted(own.series[0])}, and is used for {quoted(value)} as it is")
        model = _chosen(split, wanted) if is_needed else model
    return model


def lacks_curves(model: Model) -> bool:
    return any(model.series_of(own) is None for own in _with_series(model))


def require_curves(model: Model) -> None:
    """Refuses a model whose inputs have several curves, with none chosen."""
    for own in _with_series(model):
        if model.series_of(own) is None:
            message = f"{own.file} gives '{own.name}' a curve for each {quoted(own.column)}, and none is chosen"
            hint = (
                f'Read the data with --by "{own.column}" or --where "{own.column}={own.series[0]}". '
                "Without data, or if the file is meant as one curve, keep one row for each time."
            )
            raise InputError("E155", message, hint)


def _with_series(model: Model) -> list[Curves]:
    return [own for own in model.metadata.curves.values() if own.series]


def _inputs_by(model: Model, column: str) -> list[Curves]:
    return [own for own in _with_series(model) if folded(own.column) == folded(column)]


def _chosen(model: Model, labels: Mapping[Curves, str]) -> Model:
    if not labels:
        return model
    changed = model.overridden({})
    for own, label in labels.items():
        if label not in own.series_numbers:
            message = f"{own.file} has no curve of '{own.name}' where {quoted(own.column)} is {quoted(label)}"
            hint = suggest(label, own.series[:5000], f"Add its rows. The file has {listed(map(quoted, own.series))}.")
            raise InputError("E154", message, hint)
        changed.given[own.cells] = own.series_numbers[label] * own.size + np.arange(own.size)
        changed.given[own.cells.stop] = 1
    if model.metadata.ranges:  # the compiler has checked them for the first series only
        p, files = changed.values(), listed(dict.fromkeys(own.file for own in labels))
        check_ranges(model.metadata, p, p, changed.ranged_values(p), f"Check this series' rows in {files}.")
    return changed


def _split_by(model: Model, column: str) -> Model:
    """The reader guesses the column from times that repeat. Where it found another or none, compile again."""
    if not (model.metadata.timing.inputs and model.tables):
        return model
    chosen = [own.column for own in _with_series(model) if model.series_of(own) is not None]
    by = tuple(dict.fromkeys([*chosen, column]))
    if (model.module, by) not in _SPLIT:
        key = disk.digest(model.text, *by, disk.source_digest(*COMPILER_SOURCES))
        if (text := disk.read("split", key)) is None:
            disk.write("split", key, text := _module_by(model, by).encode())
        _SPLIT[model.module, by] = Model(text.decode()) if text else None
    split = _SPLIT[model.module, by]
    return model if split is None else _with_values_of(model, split)


def _module_by(model: Model, by: Sequence[str]) -> str:
    """Empty if the model's own will do."""
    spec = spec_of(model, by)
    columns = {own.name: own.series_column for own in spec.inputs if own.series_column}
    if columns == {own.name: own.column for own in _with_series(model)}:
        return ""
    with progress("compiling the model"):
        from epispec.compiler import compile_spec

        return compile_spec(replace(spec, name=model.name))


def _with_values_of(model: Model, split: Model) -> Model:
    """By name, since the two modules lay out their values differently."""
    changed, old, new = split.overridden({}), model.metadata, split.metadata
    changed.overrides, changed.is_dated = dict(model.overrides), model.is_dated
    places = {**new.parameters, **new.constants}
    for name, own in {**old.parameters, **old.constants}.items():
        changed.given[places[name].at :][: own.size] = model.given[own.at :][: own.size]
    if old.given_scale_at is not None:
        changed.given[new.given_scale_at] = model.given[old.given_scale_at]
    if old.calendar and new.calendar:
        changed.given[new.calendar.at] = model.given[old.calendar.at]
    labels = {(own.name, own.column): model.series_of(own) for own in _with_series(model)}
    kept = {own: label for own in _with_series(split) if (label := labels.get((own.name, own.column))) is not None}
    return _chosen(changed, kept)
