"""A model's derivation as text and as JSON."""

from typing import Any

import numpy as np

from epispec.compiler.derivation import Cell, Derivation, Rate, derive
from epispec.compiler.next_generation import next_generation_formula
from epispec.compiler.printers import TextPrinter
from epispec.dynamics.reproduction import NextGeneration, has_own_r0
from epispec.dynamics.reproduction_summary import Reproduction
from epispec.model import Model
from epispec.model.loading import spec_of
from epispec.support.plain_json import strict_json
from epispec.version import RESULT_FORMAT

MOST_LAWS = 20
AT_START, AT_EQUILIBRIUM = "at the initial counts", "at the disease-free equilibrium"
NO_EQUILIBRIUM = "No disease-free equilibrium was found: without infection the counts grow, die out or keep changing."
_LARGEST_MATRIX = 200

text = TextPrinter().doprint


def derivation_of(model: Model, reproduction: Reproduction) -> Derivation:
    found = derive(spec_of(model))
    found.r0 = found.definitions.get("R0")
    if has_own_r0(model) and reproduction.is_linear:
        generation, p, metadata = NextGeneration(model), model.values(), model.metadata
        free = generation.free_state(p)
        shares, traces = (
            dict(zip(model.compartments, (x / model.scale(p)).tolist(), strict=True))
            for x in (free, generation.with_trace(free))
        )
        fixed = {
            name: p[own.at]
            for name, own in {**metadata.parameters, **metadata.constants, **metadata.definitions}.items()
        }
        values = {found.expander.spec.scale: model.scale(p), "t": model.start, **fixed}
        infected = [model.compartments[at] for at in generation.infected]
        found.r0 = next_generation_formula(found, infected, shares, traces, values)
    found.notes += reproduction.warnings
    if has_own_r0(model) and reproduction.value == 0 and not reproduction.warnings:
        found.notes.append("R0 is zero. 'infected' must list every stage of infection, the latent ones too.")
    return found


def law_totals(model: Model) -> np.ndarray:
    return model.laws @ model.initial_counts(model.values())


def jump_text(rate: Rate) -> str:
    return ", ".join(f"{cell} {step:+d}" for cell, step in rate.jump.items())


def _density_line(rate: Rate) -> str:
    line = f"{rate.name}: {text(rate.density)}"
    if rate.keeps_scale:
        limit = "there is no simple limit" if rate.limit is None else f"the limit is {text(rate.limit)}"
        line += f"    (N does not cancel; as N grows, {limit})"
    return line


def _reproduction_lines(derivation: Derivation, reproduction: Reproduction) -> list[str]:
    if reproduction.value is None:
        return []
    line = f"R0 = {'' if derivation.r0 is None else text(derivation.r0) + ' = '}{reproduction.value:.6g}"
    if not reproduction.depends_on_start:
        return [line]
    other = reproduction.at_equilibrium
    return [f"{line}, {AT_START}", NO_EQUILIBRIUM if other is None else f"R0 = {other:.6g}, {AT_EQUILIBRIUM}"]


def sections(model: Model, derivation: Derivation, reproduction: Reproduction) -> dict[str, list[str]]:
    p = model.values()
    laws = [f"{model.law_text(law)} = {total:.10g}" for law, total in zip(model.laws, law_totals(model), strict=True)]
    shares = ", ".join(f"{share} = {name}/N" for name, share in derivation.densities.items())
    scalars = [(name, constant.at) for name, constant in model.metadata.constants.items() if not constant.strata]
    return {
        f"Initial counts, at t = {model.start:g} ({model.time_unit}s)": [
            f"{model.state_text(model.initial_counts(p))}; N = {model.scale(p):.10g}"
        ],
        "Parameters": [f"{name} = {value:g}" for name, value in zip(model.parameters, model.theta, strict=True)],
        "Constants": [f"{name} = {p[at]:g}" for name, at in scalars],
        "Definitions": [f"{name} = {text(value)}" for name, value in derivation.definitions.items()],
        "Jumps, and rates in counts": [f"{r.name}: {jump_text(r)} at {text(r.counts)}" for r in derivation.rates],
        f"Density rates beta_l, with {shares}": [_density_line(rate) for rate in derivation.rates],
        "Drift b": [f"b({row}) = {text(value)}" for row, value in derivation.drift.items()],
        "Diffusion Sigma (other entries are zero)": [
            f"Sigma({row}, {column}) = {text(value)}" for (row, column), value in derivation.diffusion.items()
        ],
        "Jacobian grad b (other entries are zero)": [
            f"d b({row}) / d {derivation.densities[column.name]} = {text(value)}"
            for (row, column), value in derivation.jacobian.items()
        ],
        "Conservation laws": (laws[:MOST_LAWS] or ["none"])
        + [f"and {len(laws) - MOST_LAWS} more"] * (len(laws) > MOST_LAWS),
        "Reproduction number": _reproduction_lines(derivation, reproduction),
        "Notes": derivation.notes,
    }


def as_text(model: Model, derivation: Derivation, reproduction: Reproduction) -> str:
    parts = sections(model, derivation, reproduction)
    blocks = ["\n  ".join([title, *lines]) for title, lines in parts.items() if lines]
    return "\n\n".join([model.name + (f": {model.description}" if model.description else ""), *blocks]) + "\n"


def as_dict(model: Model, derivation: Derivation, reproduction: Reproduction) -> dict[str, Any]:
    cells = list(derivation.drift) if model.metadata.strata else [Cell(name, ()) for name in derivation.densities]
    p = model.values()

    def matrix(entries: dict[tuple[Cell, Cell], Any]) -> list[list[str]] | None:
        if not entries or len(cells) > _LARGEST_MATRIX:
            return None
        return [[text(entries[row, column]) if (row, column) in entries else "0" for column in cells] for row in cells]

    rates = derivation.rates
    return strict_json(
        {
            "format": RESULT_FORMAT,
            "name": model.name,
            "description": model.description,
            "model_hash": model.hash,
            "N": model.scale(p),
            "compartments": model.compartments,
            "initial": model.initial_counts(p),
            "parameters": dict(zip(model.parameters, model.theta, strict=True)),
            "definitions": {name: text(value) for name, value in derivation.definitions.items()},
            "transitions": model.transitions,
            "jumps": model.jumps,
            "densities": {name: share.name for name, share in derivation.densities.items()},
            "rates": {rate.name: text(rate.counts) for rate in rates},
            "density_rates": {rate.name: text(rate.density) for rate in rates},
            "limits": {r.name: None if r.limit is None else text(r.limit) for r in rates if r.keeps_scale},
            "rows": [*map(str, cells)],
            "drift": [text(derivation.drift.get(cell, 0)) for cell in cells] if derivation.drift else None,
            "diffusion": matrix(derivation.diffusion),
            "drift_jacobian": matrix(derivation.jacobian),
            "conservation_laws": [
                {"weights": {model.compartments[at]: int(law[at]) for at in np.flatnonzero(law)}, "total": total}
                for law, total in zip(model.laws, law_totals(model), strict=True)
            ],
            "R0": reproduction.value,
            "R0_equilibrium": reproduction.at_equilibrium,
            "R0_formula": None if derivation.r0 is None else text(derivation.r0),
            "notes": derivation.notes,
        }
    )
