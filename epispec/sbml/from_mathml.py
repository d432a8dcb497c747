"""From libsbml's trees of MathML to the spec's formulas."""

import itertools
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, NoReturn

import libsbml

from epispec.sbml.algebra import ONE, ZERO, call, difference, joined, negated, product, ratio, total
from epispec.sbml.document import Document
from epispec.spec import limits
from epispec.spec.formula import Formula, Name, Number
from epispec.spec.types import TIME

_OfId = Callable[[str], Formula]

_TWO = Number(2.0)


def _truncated(x: Formula) -> Formula:
    return call("if", call(">=", x, ZERO), call("floor", x), _ceiling(x))


def _ceiling(x: Formula) -> Formula:
    return negated(call("floor", negated(x)))


def _exclusive_or(*conditions: Formula) -> Formula:
    return call("==", call("mod", total(*(call("if", each, ONE, ZERO) for each in conditions)), _TWO), ONE)


def _function(name: str) -> Callable[..., Formula]:
    return lambda *arguments: call(name, *arguments)


def _comparison(operator: str) -> Callable[..., Formula]:
    return lambda *sides: joined("and", (call(operator, *pair) for pair in itertools.pairwise(sides)), ONE)


_BY_NAME: dict[str, Callable[..., Formula]] = {
    "PLUS": total,
    "TIMES": product,
    "MINUS": lambda a, b=None: negated(a) if b is None else difference(a, b),
    "DIVIDE": ratio,
    "POWER": _function("**"),
    "FUNCTION_POWER": _function("**"),
    "FUNCTION_ROOT": lambda degree, x: call("sqrt", x) if degree == _TWO else call("**", x, ratio(ONE, degree)),
    "FUNCTION_LN": _function("log"),
    "FUNCTION_LOG": lambda base, x: ratio(call("log", x), call("log", base)),
    **{f"FUNCTION_{name.upper()}": _function(name) for name in ("exp", "sin", "cos", "tanh", "abs", "floor")},
    "FUNCTION_CEILING": _ceiling,
    "FUNCTION_TAN": lambda x: ratio(call("sin", x), call("cos", x)),
    "FUNCTION_SINH": lambda x: ratio(difference(call("exp", x), call("exp", negated(x))), _TWO),
    "FUNCTION_COSH": lambda x: ratio(total(call("exp", x), call("exp", negated(x))), _TWO),
    "FUNCTION_MIN": lambda first, *rest: joined("min", (first, *rest), first),
    "FUNCTION_MAX": lambda first, *rest: joined("max", (first, *rest), first),
    "FUNCTION_QUOTIENT": lambda a, b: _truncated(ratio(a, b)),
    "FUNCTION_REM": lambda a, b: difference(a, product(b, _truncated(ratio(a, b)))),  # unlike mod, has a's sign
    "LOGICAL_AND": lambda *conditions: joined("and", conditions, ONE),
    "LOGICAL_OR": lambda *conditions: joined("or", conditions, ZERO),
    "LOGICAL_NOT": _function("not"),
    "LOGICAL_XOR": _exclusive_or,
    "LOGICAL_IMPLIES": lambda a, b: call("or", call("not", a), b),
    "RELATIONAL_LT": _comparison("<"),
    "RELATIONAL_LEQ": _comparison("<="),
    "RELATIONAL_GT": _comparison(">"),
    "RELATIONAL_GEQ": _comparison(">="),
    "RELATIONAL_EQ": _comparison("=="),
    "RELATIONAL_NEQ": _comparison("!="),
    "CONSTANT_TRUE": lambda: ONE,
    "CONSTANT_FALSE": lambda: ZERO,
    "CONSTANT_PI": _function("pi"),
    "CONSTANT_E": lambda: call("exp", ONE),
    "NAME_TIME": lambda: Name(TIME),
    "NAME_AVOGADRO": lambda: Number(6.02214179e23),  # the value that SBML fixes
}
_BUILDERS = {getattr(libsbml, f"AST_{name}"): build for name, build in _BY_NAME.items()}


def read_math(document: Document, element: Any, meaning: _OfId, rate_of: _OfId) -> Formula:
    """The element's math, with each id replaced by its `meaning` and each function definition written out."""
    translator = _Translator(document, element, meaning, rate_of)
    if not element.isSetMath():
        document.refuse("E506", element, f"the {element.getElementName()} has no math", "Add it.")
    return translator.formula(element.getMath(), {})


def ids_in(element: Any) -> set[str]:
    found, pending = set(), [element.getMath()] if element is not None and element.isSetMath() else []
    while pending:
        node = pending.pop()
        if node.getType() == libsbml.AST_NAME:
            found.add(node.getName())
        pending += map(node.getChild, range(node.getNumChildren()))
    return found


class _Translator:
    def __init__(self, document: Document, element: Any, meaning: _OfId, rate_of: _OfId) -> None:
        self.document, self.element, self.meaning, self.rate_of = document, element, meaning, rate_of
        self.parts = 0

    def refuse(self, what: str, hint: str) -> NoReturn:
        self.document.refuse("E503", self.element, f"{what} is not supported", hint)

    def formula(self, node: Any, bound: Mapping[str, Formula]) -> Formula:
        self.parts += 1
        if self.parts > limits.SPEC_TOKENS:
            self.refuse(f"a formula of more than {limits.SPEC_TOKENS:,} parts", "Split it into assignment rules.")
        kind = node.getType()
        if node.isNumber():
            return self._number(node)
        if kind == libsbml.AST_NAME:
            return bound.get(node.getName()) or self.meaning(node.getName())
        if kind == libsbml.AST_FUNCTION_RATE_OF:
            return self._slope(node, bound)
        arguments = [self.formula(child, bound) for child in _children(node)]
        if kind == libsbml.AST_FUNCTION:
            return self._applied(node.getName(), arguments)
        if kind == libsbml.AST_FUNCTION_PIECEWISE:
            return self._piecewise(arguments)
        name = "delay" if kind == libsbml.AST_FUNCTION_DELAY else node.getName()
        if kind not in _BUILDERS:
            self.refuse(f"the function '{name}'", "Write the formula without it.")
        try:
            return _BUILDERS[kind](*arguments)
        except TypeError:
            self.refuse(f"'{name}' with {len(arguments)} arguments", "Correct the formula.")

    def _slope(self, node: Any, bound: Mapping[str, Formula]) -> Formula:
        if bound or node.getNumChildren() != 1 or node.getChild(0).getType() != libsbml.AST_NAME:
            self.refuse("'rateOf' in a function definition, or of anything but an id,", "Apply it to the id itself.")
        return self.rate_of(node.getChild(0).getName())

    def _number(self, node: Any) -> Formula:
        if node.getType() == libsbml.AST_RATIONAL:
            return ratio(Number(float(node.getNumerator())), Number(float(node.getDenominator())))
        value = float(node.getValue())
        if not math.isfinite(value):
            self.refuse(f"the number {value}", "Use a finite number.")
        if node.getType() == libsbml.AST_REAL_E and value:  # libsbml's own product is off in the last digit
            value = float(Decimal(repr(node.getMantissa())).scaleb(node.getExponent()))
        return Number(value)

    def _applied(self, name: str, arguments: list[Formula]) -> Formula:
        function = self.document.model.getFunctionDefinition(name)
        if function is None or function.getBody() is None or function.getNumArguments() != len(arguments):
            self.document.refuse("E506", self.element, f"the function '{name}' has no definition to fit", "Add one.")
        names = [function.getArgument(number).getName() for number in range(len(arguments))]
        return self.formula(function.getBody(), dict(zip(names, arguments, strict=True)))

    def _piecewise(self, arguments: list[Formula]) -> Formula:
        if len(arguments) % 2 == 0:
            self.refuse("a piecewise without 'otherwise'", "Add the value that holds when no condition does.")
        *pieces, result = arguments
        for value, condition in reversed(list(zip(pieces[::2], pieces[1::2], strict=True))):
            result = call("if", condition, value, result)
        return result


def _children(node: Any) -> list[Any]:
    """libsbml nests a long sum or product two at a time, which is too deep to recurse through."""
    kind, found, pending = node.getType(), [], [node]
    while pending:
        part = pending.pop()
        if part is node or (kind in (libsbml.AST_PLUS, libsbml.AST_TIMES) and part.getType() == kind):
            pending += [part.getChild(number) for number in reversed(range(part.getNumChildren()))]
        else:
            found.append(part)
    return found
