"""The notes on what a derivation takes for granted, or leaves out: latent quantities, delays and the date."""

from epispec.compiler.derivation import Cell, Expander, moving_formulas
from epispec.compiler.printers import TextPrinter
from epispec.dynamics.reproduction import has_own_r0
from epispec.model import Model
from epispec.spec.ordering import Roots
from epispec.spec.types import START_DAY, Spec


def convention_notes(model: Model, spec: Spec, expander: Expander) -> list[str]:
    """`spec` still has its delays, which the expander's lacks."""
    notes = []
    if spec.latent:
        notes.append(
            "Each latent quantity has its own Brownian motion B, and keeps its own scale: b is its drift, "
            "and Sigma is N times the square of its sd, since the covariance is Sigma/N."
        )
        notes += ["R0 holds each latent quantity at the mean of its start."] * has_own_r0(model)
    for observation in spec.observations:
        if delay := observation.delay:
            indices = {variable: variable for variable, _ in observation.indices}
            mean = TextPrinter().doprint(expander.expression(delay.mean, indices, inline=False))
            notes.append(
                f"'{Cell(observation.name, tuple(indices))}' is delayed by {delay.stages} "
                f"stage{'s' * (delay.stages > 1)}, with a mean delay of {mean}. "
                "The generated module has a hidden compartment for each stage, which is left out here."
            )
    if model.metadata.calendar and not model.is_dated:
        roots = Roots(spec.definitions)
        if any(START_DAY in roots.of(formula) for formula in moving_formulas(expander.spec)):
            notes.append("The spec uses day_of_year and has no start date, so these numbers assume 1 January.")
    return notes
