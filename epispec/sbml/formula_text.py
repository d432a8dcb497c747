"""A formula without indices as a spec writes it, with no more brackets than it needs."""

import itertools

from epispec.errors import InputError
from epispec.sbml.algebra import inner, is_call
from epispec.spec import limits
from epispec.spec.formula import COMPARISONS, Call, Formula, Name, Number, walk

_IF, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(10)


def number_text(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def check_size(formula: Formula) -> Formula:
    """Substitution shares subtrees, so a tree that was quick to build may be too large to walk."""
    if next(itertools.islice(walk(formula), limits.SPEC_TOKENS, None), None):
        message = f"a formula has more than {limits.SPEC_TOKENS:,} parts when it is written out"
        raise InputError("E507", message, "Split it into assignment rules.")
    return formula


def formula_text(formula: Formula, at_least: int = _IF) -> str:
    """In brackets, if it binds more loosely than `at_least`."""
    text, binding = _written(formula)
    return text if binding >= at_least else f"({text})"


def _written(formula: Formula) -> tuple[str, int]:
    if isinstance(formula, Number):
        return number_text(formula.value), _SIGN if formula.value < 0 else _ATOM
    if isinstance(formula, Name):
        return formula.name, _ATOM
    assert isinstance(formula, Call)
    function, parts = formula.function, formula.arguments
    if function == "if":
        return f"{formula_text(parts[1], _OR)} if {formula_text(parts[0], _OR)} else {formula_text(parts[2])}", _IF
    if function in ("or", "and"):
        binding = _OR if function == "or" else _AND
        return f" {function} ".join(formula_text(part, binding + 1) for part in parts), binding
    if function == "not":
        return f"not {formula_text(parts[0], _SUM)}", _NOT
    if function in COMPARISONS:
        return f" {function} ".join(formula_text(part, _SUM) for part in parts), _COMPARISON
    if function == "+":
        return _chain(parts, " + ", "neg", " - ", _PRODUCT), _SUM
    if function == "*":
        return _chain(parts, " * ", "inv", " / ", _SIGN), _PRODUCT
    if function == "neg":
        return f"-{formula_text(parts[0], _POWER)}", _SIGN
    if function == "inv":
        return f"1 / {formula_text(parts[0], _SIGN)}", _PRODUCT
    if function == "**":
        return "^".join(formula_text(part, _ATOM) for part in parts), _POWER
    return (f"{function}({', '.join(map(formula_text, parts))})" if parts else function), _ATOM


def _chain(parts: tuple[Formula, ...], sign: str, inverse: str, inverse_sign: str, binding: int) -> str:
    return formula_text(parts[0], binding) + "".join(
        inverse_sign + formula_text(inner(part), binding)
        if is_call(part, inverse)
        else sign + formula_text(part, binding)
        for part in parts[1:]
    )
