"""A report as one HTML file. Pictures are embedded, there is no script, and all text is escaped."""

import base64
from pathlib import Path
from typing import Any

import jinja2

from epispec.dynamics.reproduction_summary import Reproduction
from epispec.model import Model
from epispec.report import equations
from epispec.report.diagram_plot import plot_diagram
from epispec.report.figures import picture


def _embedded(figure: Any) -> str:
    return "data:image/png;base64," + base64.b64encode(picture(figure, "png")).decode()


def render(model: Model, **content: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["embedded"] = _embedded
    reproduction = Reproduction(model)
    derivation = equations.derivation_of(model, reproduction)
    return environment.get_template("report.html.j2").render(
        model=model,
        spec=model.spec_text,
        diagram=plot_diagram(derivation),
        equations=equations.sections(model, derivation, reproduction),
        **content,
    )
