"""A model's derivation as a LaTeX document. Users' text is escaped, so it stays text."""

import re
import unicodedata
from collections.abc import Iterable

from sympy.printing.latex import LatexPrinter

from epispec.compiler.derivation import Cell, Derivation, LatentEquation
from epispec.compiler.indexed import latent_jacobian
from epispec.compiler.symbolic import Comparison, Expr
from epispec.dynamics.reproduction_summary import Reproduction
from epispec.model import Model
from epispec.report.equations import AT_EQUILIBRIUM, AT_START, MOST_LAWS, NO_EQUILIBRIUM, law_totals
from epispec.spec.types import DAY_OF_YEAR

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi "
    "rho sigma tau upsilon phi chi psi omega"
)
_COMMANDS = {*_GREEK.split(), "Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega"}
_ESCAPES = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}"}
_ESCAPES |= {">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", **{c: "\\" + c for c in "&%$#_{}"}}
_SIGNS = {"<": "<", "<=": r"\le", ">": ">", ">=": r"\ge", "==": "=", "!=": r"\ne"}
_NAMED = {"Minimum": r"\min", "Maximum": r"\max", "Remainder": r"\operatorname{mod}", "Exponential": r"\exp"}
_ACCENTS = {
    "\u0300": "`",
    "\u0301": "'",
    "\u0302": "^",
    "\u0303": "~",
    "\u0308": '"',
    "\u030a": "r",
    "\u030c": "v",
    "\u0327": "c",
}


def _greek(character: str) -> str | None:
    words = unicodedata.name(unicodedata.normalize("NFKC", character)[0], "").replace("LAMDA", "LAMBDA").split()
    name = (words[-1].lower() if "SMALL" in words else words[-1].title()) if words[:1] == ["GREEK"] else ""
    return name if name in _COMMANDS else None


def _character(character: str) -> str:
    if character.isascii():
        return _ESCAPES.get(character, character if character.isprintable() else " ")
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"\\ensuremath{{\\{name}}}" if (name := _greek(character)) else f"(U+{ord(character):04X})"


def escaped(text: str) -> str:
    return "".join(map(_character, text))


def _word(word: str) -> str:
    if word in _COMMANDS:
        return "\\" + word
    if re.fullmatch(r"[A-Za-z]|[0-9]+", word):
        return word
    return f"\\{name}" if len(word) == 1 and (name := _greek(word)) else rf"\text{{\textit{{{escaped(word)}}}}}"


def symbol(name: str) -> str:
    """beta_1[a] becomes a beta with the subscripts 1 and a."""
    family, _, indices = name.removesuffix("]").partition("[")
    parts = re.fullmatch(r"([^\W\d_]+?)(?:[_#](\w+)|(\d+))", family)
    head, below = (parts[1], [parts[2] or parts[3]]) if parts else (family, [])
    below += filter(None, indices.split(","))
    return _word(head) + (f"_{{{','.join(map(_word, below))}}}" if below else "")


class _Printer(LatexPrinter):
    def _print_Symbol(self, expression: Expr, style: str = "plain") -> str:
        return symbol(expression.name.strip())

    def _print_Function(self, call: Expr, exp: str | None = None) -> str:
        name, parts = call.func.__name__, [self._print(argument) for argument in call.args]
        if isinstance(call, Comparison):
            text = f" {_SIGNS[call.sign]} ".join(parts)
        elif name == "Where":
            cases = rf"{parts[1]} & \text{{if }} {parts[0]} \\ {parts[2]} & \text{{otherwise}}"
            text = rf"\begin{{cases}} {cases} \end{{cases}}"
        elif name in ("Both", "Either", "Negated"):
            text = (
                r"\left(" + r"\text{not }" * (name == "Negated") + rf" \text{{ {call.sign} }} ".join(parts) + r"\right)"
            )
        elif name == "Total":
            text = rf"\left(\sum_{{{parts[1]} \in {parts[2]}}} {self.parenthesize(call.args[0], 45)}\right)"
        elif name == "kronecker":
            text = rf"\mathbf{{1}}_{{{parts[0]} = {parts[1]}}}"
        elif name == "Lookup":
            text = rf"\text{{a {'linear' if call.args[2] else 'step'} function of }} t"
        elif name in ("Absolute", "Floor"):
            text = rf"\left|{parts[0]}\right|" if name == "Absolute" else rf"\left\lfloor {parts[0]} \right\rfloor"
        else:
            text = _NAMED.get(name, "\\" + name) + rf"\left({', '.join(parts)}\right)"
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


formula = _Printer({"mul_symbol": r"\,"}).doprint


def _section(title: str, equations: Iterable[tuple[str, str]]) -> list[str]:
    lines = [f"{left} &= {right}" for left, right in equations]
    return [rf"\subsection*{{{title}}}", r"\begin{align*}", " \\\\\n".join(lines), r"\end{align*}"] if lines else []


def _latent_equation(latent: LatentEquation) -> tuple[str, str]:
    terms = [
        (rf"\left({formula(factor)}\right)" if factor.is_Add else formula(factor)) + rf"\,\mathrm{{d}}{step}"
        for factor, step in ((latent.drift, "t"), (latent.sd, "B"))
        if factor != 0
    ]
    spread = "" if latent.start_sd == 0 else rf" \text{{ with sd }} {formula(latent.start_sd)}"
    start = rf"\quad \text{{from }} {formula(latent.start)}{spread}"
    return rf"\mathrm{{d}}{symbol(str(latent.cell))}", f"{' + '.join(terms) or 0}, {start}"


def _reproduction_section(derivation: Derivation, reproduction: Reproduction) -> list[str]:
    if reproduction.value is None:
        return []
    sides = [("" if derivation.r0 is None else formula(derivation.r0) + " = ") + f"{reproduction.value:.6g}"]
    other, differs = reproduction.at_equilibrium, reproduction.depends_on_start
    if differs:
        sides[0] += rf" \quad \text{{{AT_START}}}"
        sides += [] if other is None else [rf"{other:.6g} \quad \text{{{AT_EQUILIBRIUM}}}"]
    section = _section("Reproduction number", (("R_0", side) for side in sides))
    return section + [NO_EQUILIBRIUM] * (differs and other is None)


def as_latex(model: Model, derivation: Derivation, reproduction: Reproduction) -> str:
    def pair(row: Cell, column: Cell) -> str:
        return f"_{{{symbol(str(row))},\\,{symbol(str(column))}}}"

    def of(letter: str, name: str) -> str:
        return rf"{letter}_{{\text{{{escaped(name)}}}}}"

    def law(weights: Iterable[float]) -> str:
        terms = [
            f"{w:+g}".replace("+1", "+") * (abs(w) != 1) + "+-"[w < 0] * (abs(w) == 1) + symbol(n)
            for n, w in zip(model.compartments, weights, strict=True)
            if w
        ]
        return " ".join(terms if len(terms) < 12 else [*terms[:2], r"+\dots", terms[-1]]).removeprefix("+")

    rates = derivation.rates
    lines = [r"\documentclass{article}", r"\usepackage{amsmath}", r"\allowdisplaybreaks", r"\begin{document}"]
    lines += [rf"\section*{{{escaped(model.name)}}}", escaped(model.description)]
    lines += _section("Definitions", ((symbol(name), formula(value)) for name, value in derivation.definitions.items()))
    lines += _section(
        "Jumps",
        (
            (of("l", r.name), " ".join(f"{step:+d}\\,e_{{{symbol(str(cell))}}}" for cell, step in r.jump.items()))
            for r in rates
        ),
    )
    lines += _section("Latent quantities", map(_latent_equation, derivation.latent))
    lines += _section(
        "Densities", ((formula(share), f"{symbol(name)}/N") for name, share in derivation.densities.items())
    )
    limits = {
        r.name: r" \quad \text{($N$ does not cancel)}" + ("" if r.limit is None else rf" \to {formula(r.limit)}")
        for r in rates
        if r.keeps_scale
    }
    lines += _section(
        "Density rates", ((of(r"\beta", r.name), formula(r.density) + limits.get(r.name, "")) for r in rates)
    )
    lines += _section(
        "Drift", ((f"b_{{{symbol(str(row))}}}", formula(value)) for row, value in derivation.drift.items())
    )
    lines += _section(
        "Diffusion", ((r"\Sigma" + pair(*at), formula(value)) for at, value in derivation.diffusion.items())
    )
    lines += _section(
        "Jacobian", ((r"(\nabla b)" + pair(*at), formula(value)) for at, value in derivation.jacobian.items())
    )
    lines += _section(
        "Jacobian: the latent quantities' rows and columns",
        (
            (rf"\partial b_{{{symbol(str(row))}}} / \partial {symbol(str(by))}", formula(value))
            for (row, by), value in latent_jacobian(derivation).items()
        ),
    )
    lines += _section(
        "Conservation laws",
        (
            (law(w.tolist()), f"{total:.10g}")
            for w, total in zip(model.laws[:MOST_LAWS], law_totals(model), strict=False)
        ),
    )
    lines += _reproduction_section(derivation, reproduction)
    if any(own.name == DAY_OF_YEAR and own.implicit for own in derivation.expander.spec.definitions):
        lines = [line.replace(symbol(DAY_OF_YEAR), r"\text{(day of year)}") for line in lines]  # not a subscript
    return "\n".join([*lines, *map(escaped, derivation.notes), r"\end{document}", ""])
