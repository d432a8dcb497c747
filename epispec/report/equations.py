"""A model's derivation as text and as JSON."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from epispec.compiler.derivation import Cell, Derivation, LatentEquation, Rate, derive, has_own_strata
from epispec.compiler.indexed import latent_jacobian
from epispec.compiler.next_generation import next_generation_formula
from epispec.compiler.printers import TextPrinter
from epispec.dynamics.reproduction import NextGeneration, has_own_r0
from epispec.dynamics.reproduction_summary import Reproduction
from epispec.model import Model
from epispec.model.loading import spec_of
from epispec.model.metadata import Compartment, Transition
from epispec.report.conventions import convention_notes
from epispec.spec.delays import without_delays
from epispec.support.plain_json import strict_json
from epispec.version import RESULT_FORMAT

MOST_LAWS = 20
AT_START, AT_EQUILIBRIUM = "at the initial counts", "at the disease-free equilibrium"
NO_EQUILIBRIUM = "No disease-free equilibrium was found: without infection the counts grow, die out or keep changing."
_LARGEST_MATRIX = 200

text = TextPrinter().doprint


def derivation_of(model: Model, reproduction: Reproduction) -> Derivation:
    spec = spec_of(model)
    found = derive(without_delays(spec))
    found.r0 = found.definitions.get("R0")
    if has_own_r0(model) and reproduction.is_linear:
        generation, p, metadata = NextGeneration(model), model.values(), model.metadata
        free = generation.free_state(p)
        shares, traces = (
            {model.compartments[at]: float(x[at] / model.scale(p)) for at in _shown(metadata.compartments)}
            for x in (free, generation.with_trace(free))
        )
        fixed = {
            name: p[own.at]
            for name, own in {**metadata.parameters, **metadata.constants, **metadata.definitions}.items()
        }
        values = {found.expander.spec.scale: model.scale(p), "t": model.start, **fixed}
        values |= zip(model.latent, model.initial_state(p)[model.latent_cells], strict=True)
        infected = [model.compartments[at] for at in generation.infected]
        found.r0 = next_generation_formula(found, infected, shares, traces, values)
    found.notes += convention_notes(model, spec, found.expander) + reproduction.warnings
    if has_own_r0(model) and reproduction.value == 0 and not reproduction.warnings:
        found.notes.append("R0 is zero. 'infected' must list every stage of infection, the latent ones too.")
    return found


def _shown(cells: Iterable[Compartment | Transition]) -> list[int]:
    """The places of those that are no part of a delay."""
    return [at for at, cell in enumerate(cells) if not cell.of_delay]


def law_totals(model: Model) -> np.ndarray:
    return model.laws @ model.initial_counts(model.values())


def jump_text(rate: Rate) -> str:
    return ", ".join(f"{cell} {step:+d}" for cell, step in rate.jump.items())


def latent_text(latent: LatentEquation) -> str:
    terms = [
        f"({text(factor)}) {step}" if factor.is_Add else f"{text(factor)} {step}"
        for factor, step in ((latent.drift, "dt"), (latent.sd, "dB"))
        if factor != 0
    ]
    spread = "" if latent.start_sd == 0 else f" with sd {text(latent.start_sd)}"
    return f"d{latent.cell} = {' + '.join(terms) or 0}, from {text(latent.start)}{spread}"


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
        "Parameters": [
            f"{name} = {value:g}" + "    (per series)" * bool(is_own)
            for name, value, is_own in zip(model.parameters, model.theta, model.metadata.per_series, strict=True)
        ],
        "Constants": [f"{name} = {p[at]:g}" for name, at in scalars],
        "Definitions": [f"{name} = {text(value)}" for name, value in derivation.definitions.items()],
        "Jumps, and rates in counts": [f"{r.name}: {jump_text(r)} at {text(r.counts)}" for r in derivation.rates],
        "Latent quantities": [*map(latent_text, derivation.latent)],
        f"Density rates beta_l, with {shares}": [_density_line(rate) for rate in derivation.rates],
        "Drift b": [f"b({row}) = {text(value)}" for row, value in derivation.drift.items()],
        "Diffusion Sigma (other entries are zero)": [
            f"Sigma({row}, {column}) = {text(value)}" for (row, column), value in derivation.diffusion.items()
        ],
        "Jacobian grad b (other entries are zero)": [
            f"d b({row}) / d {derivation.variables[column.name]} = {text(value)}"
            for (row, column), value in derivation.jacobian.items()
        ],
        "Rows and columns of grad b for the latent quantities (their other entries are zero)": [
            f"d b({row}) / d {by} = {text(value)}" for (row, by), value in latent_jacobian(derivation).items()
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


def _latent_keys(derivation: Derivation) -> dict[str, Any]:
    """Only those that the spec has a use for."""
    slopes: dict[str, dict[str, str]] = {}
    for (row, by), value in latent_jacobian(derivation).items():
        slopes.setdefault(str(row), {})[str(by)] = text(value)
    latent = {
        str(own.cell): {key: text(getattr(own, key)) for key in ("drift", "sd", "start", "start_sd")}
        for own in derivation.latent
    }
    return {key: value for key, value in (("latent", latent), ("latent_jacobian", slopes)) if value}


def as_dict(model: Model, derivation: Derivation, reproduction: Reproduction) -> dict[str, Any]:
    is_stratified = has_own_strata(derivation.expander.spec)
    cells = list(derivation.drift) if is_stratified else [Cell(name, ()) for name in derivation.variables]
    p, compartments, transitions = (
        model.values(),
        _shown(model.metadata.compartments),
        _shown(model.metadata.transitions),
    )

    def matrix(entries: dict[tuple[Cell, Cell], Any]) -> list[list[str]] | None:
        if not entries or len(cells) > _LARGEST_MATRIX:
            return None
        return [[text(entries[row, column]) if (row, column) in entries else "0" for column in cells] for row in cells]

    rates, per_series = derivation.rates, [model.parameters[at] for at in np.flatnonzero(model.metadata.per_series)]
    return strict_json(
        {
            "format": RESULT_FORMAT,
            "name": model.name,
            "description": model.description,
            "model_hash": model.hash,
            "N": model.scale(p),
            "compartments": [model.compartments[at] for at in compartments],
            "initial": model.initial_counts(p)[compartments],
            "parameters": dict(zip(model.parameters, model.theta, strict=True)),
            **({"per_series": per_series} if per_series else {}),
            "definitions": {name: text(value) for name, value in derivation.definitions.items()},
            "transitions": [model.transitions[at] for at in transitions],
            "jumps": model.jumps[np.ix_(transitions, compartments)],
            "densities": {name: share.name for name, share in derivation.densities.items()},
            "rates": {rate.name: text(rate.counts) for rate in rates},
            "density_rates": {rate.name: text(rate.density) for rate in rates},
            "limits": {r.name: None if r.limit is None else text(r.limit) for r in rates if r.keeps_scale},
            "rows": [*map(str, cells)],
            "drift": [text(derivation.drift.get(cell, 0)) for cell in cells] if derivation.drift else None,
            "diffusion": matrix(derivation.diffusion),
            "drift_jacobian": matrix(derivation.jacobian),
            **_latent_keys(derivation),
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
