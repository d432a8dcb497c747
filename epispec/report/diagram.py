"""A model's flow diagram: compartments joined by transitions, in indexed form."""

from dataclasses import dataclass

from epispec.compiler.derivation import Derivation
from epispec.report.equations import latent_text, text

_LONGEST_LABEL = 60


@dataclass(frozen=True)
class Arrow:
    """An end that is None lies outside the model."""

    source: str | None
    target: str | None
    name: str
    rate: str


def boxes_and_arrows(derivation: Derivation) -> tuple[dict[str, str], list[Arrow]]:
    """Each compartment with the label of its box. A jump with several losses or gains has an arrow for each pair."""
    boxes, arrows = {name: name for name in derivation.densities}, []
    for rate in derivation.rates:
        for cell in rate.jump:
            boxes[cell.name] = str(cell) if boxes[cell.name] == cell.name else boxes[cell.name]
        losses, gains = ([cell.name for cell, step in rate.jump.items() if sign * step > 0] for sign in (-1, 1))
        formula = text(rate.counts)
        shown = formula if len(formula) <= _LONGEST_LABEL else ""
        outside: list[str | None] = [None]
        arrows += [Arrow(start, end, rate.name, shown) for start in losses or outside for end in gains or outside]
    return boxes, arrows


def _quoted(label: str) -> str:
    """Mermaid reads markup inside quotes too, so all but plain characters become its numbered entities."""
    return '"' + "".join(c if c.isalnum() or c in " +-/.,:()" else f"#{ord(c)};" for c in label) + '"'


def as_mermaid(derivation: Derivation) -> str:
    boxes, arrows = boxes_and_arrows(derivation)
    ids = {name: f"c{number}" for number, name in enumerate(boxes)}
    lines = ["flowchart LR", *(f"  {ids[name]}[{_quoted(label)}]" for name, label in boxes.items())]
    for number, arrow in enumerate(arrows):
        source, target = (f'out{number}((" "))' if end is None else ids[end] for end in (arrow.source, arrow.target))
        lines.append(f"  {source} -->|{_quoted(arrow.name + f': {arrow.rate}' * bool(arrow.rate))}| {target}")
    for number, latent in enumerate(derivation.latent):
        equation = latent_text(latent)
        lines.append(f"  l{number}([{_quoted(equation if len(equation) <= 2 * _LONGEST_LABEL else str(latent.cell))}])")
    return "\n".join([*lines, ""])
