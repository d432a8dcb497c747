"""The closed formula grammar. A formula is parsed to a tree, and never evaluated as Python."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NoReturn

from epispec.errors import InputError, Place, quoted
from epispec.spec import limits
from epispec.spec.document import NUMBER

Index = str | int  # an index variable, or the position of a label in its stratum


@dataclass(frozen=True)
class Number:
    value: float
    at: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Name:
    name: str
    indices: tuple[Index, ...] = ()
    at: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Call:
    """A function or an operator. `+` and `*` take any number of arguments; `neg` and `inv` invert one."""

    function: str
    arguments: tuple["Formula", ...]
    at: int = field(default=0, compare=False)
    written: bool = field(default=False, compare=False)  # as name(...), so the name has yet to be checked


@dataclass(frozen=True)
class Sum:
    variable: str
    stratum: str
    body: "Formula"
    at: int = field(default=0, compare=False)


Formula = Number | Name | Call | Sum

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_TOKEN = re.compile(
    rf"(?P<number>{NUMBER})|(?P<name>[^\W\d]\w*)|(?P<indices>\[[^\[\]]*\])"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^(),<>])"
)
_GRAMMAR = "Formulas use numbers, names, + - * / ^, comparisons, 'a if c else b' and functions such as exp."
_LOOKALIKES = {
    "−": "-",
    "–": "-",
    "×": "*",
    "·": "*",
    "=": "==",
    "&": "and",
    "|": "or",
    "%": "a share as 0.4, and a remainder as mod(a, b)",
}


def walk(formula: Formula) -> Iterator[Formula]:
    """Every node of the tree."""
    pending = [formula]
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, Call):
            pending.extend(reversed(node.arguments))
        elif isinstance(node, Sum):
            pending.append(node.body)


def names_in(formula: Formula) -> list[str]:
    return list(dict.fromkeys(node.name for node in walk(formula) if isinstance(node, Name)))


def with_names(formula: Formula, replacement: Callable[[Name], Formula]) -> Formula:
    if isinstance(formula, Call):
        return Call(formula.function, tuple(with_names(part, replacement) for part in formula.arguments), formula.at)
    if isinstance(formula, Sum):
        return Sum(formula.variable, formula.stratum, with_names(formula.body, replacement), formula.at)
    return replacement(formula) if isinstance(formula, Name) else formula


def depth_of(formula: Formula, of_names: Mapping[str, int]) -> int:
    """How deep its operations are nested. Those that are worked out two arguments at a time count as a tree."""
    if isinstance(formula, Sum):
        return 1 + depth_of(formula.body, of_names)
    if not isinstance(formula, Call):
        return of_names.get(formula.name, 0) if isinstance(formula, Name) else 0
    own = (len(formula.arguments) - 1).bit_length() if formula.function in ("min", "max", "and", "or") else 1
    return own + max((depth_of(part, of_names) for part in formula.arguments), default=0)


def factors_of(formula: Formula, of_names: Mapping[str, int]) -> int:
    """How many factors it has once the brackets are dropped."""
    if isinstance(formula, Call) and formula.function in ("*", "inv", "neg"):
        return sum(factors_of(part, of_names) for part in formula.arguments)
    return of_names.get(formula.name, 1) if isinstance(formula, Name) else 1


def parse_formula(text: str, locate: Callable[[int], Place]) -> Formula:
    """`locate` turns an offset in `text` into a place for error messages."""
    parser = _Parser(text, locate)
    formula = parser.conditional()
    if parser.kind != "end":
        parser.unexpected()
    if depth_of(formula, {}) > limits.FORMULA_DEPTH:
        parser.too_deep()
    if any(factors_of(part, {}) > limits.FACTORS for part in walk(formula)):  # its derivative grows as their square
        parser.too_large(f"a product has more than {limits.FACTORS} factors")
    return formula


class _Parser:
    """Recursive descent, with Python's precedence. One method a level, loosest first."""

    def __init__(self, text: str, locate: Callable[[int], Place]) -> None:
        self.source, self.locate = text, locate
        self.kind, self.text, self.at, self.end = "", "", 0, 0
        self.tokens = self.depth = 0
        self.advance()

    def advance(self) -> tuple[str, int]:
        """Move to the next token, and return the text and offset of the one that was current."""
        passed = self.text, self.at
        while self.end < len(self.source) and self.source[self.end].isspace():
            self.end += 1
        if self.end == len(self.source):
            self.kind, self.text = "end", ""
            return passed
        self.at = self.end
        match = _TOKEN.match(self.source, self.at)
        if not match:
            character = self.source[self.at]
            hint = f"Write {_LOOKALIKES[character]}." if character in _LOOKALIKES else _GRAMMAR
            self.fail(f"{quoted(character)} cannot stand in a formula", hint)
        self.kind, self.text, self.end = match.lastgroup or "", match.group(), match.end()
        self.count(1)
        return passed

    def count(self, tokens: int) -> None:
        self.tokens += tokens
        if self.tokens > limits.FORMULA_TOKENS:
            self.too_large(f"the formula has more than {limits.FORMULA_TOKENS:,} parts")

    def fail(self, message: str, hint: str) -> NoReturn:
        raise InputError("E110", message, hint, self.locate(self.at))

    def too_large(self, message: str) -> NoReturn:
        raise InputError("E102", message, "Split it into definitions.", self.locate(self.at))

    def too_deep(self) -> NoReturn:
        self.too_large(f"the formula is nested more than {limits.FORMULA_DEPTH} levels deep")

    def unexpected(self, wanted: str = "") -> NoReturn:
        if self.kind == "end":
            self.fail("the formula ends too soon", f"Add the missing {wanted or 'number or name'}.")
        hint = f"Expected {wanted}." if wanted else _GRAMMAR
        if self.text == ",":
            hint = "Write numbers with a decimal point and without commas."
        elif not wanted and (self.kind in ("name", "number") or self.text == "("):
            hint = "Write * between factors."
        self.fail(f"{quoted(self.text)} is not expected here", hint)

    def expect(self, text: str) -> None:
        if self.text != text:
            self.unexpected(f"'{text}'")
        self.advance()

    def nested(self, rule: Callable[[], Formula]) -> Formula:
        self.depth += 1
        if self.depth > limits.FORMULA_DEPTH:
            self.too_deep()
        formula = rule()
        self.depth -= 1
        return formula

    def conditional(self) -> Formula:
        value = self.chain("or", lambda: self.chain("and", self.negation))
        if self.text != "if":
            return value
        _, at = self.advance()
        condition = self.chain("or", lambda: self.chain("and", self.negation))
        self.expect("else")
        return Call("if", (condition, value, self.nested(self.conditional)), at)

    def chain(self, operator: str, rule: Callable[[], Formula], inverse: tuple[str, str] | None = None) -> Formula:
        start, operands = self.at, [rule()]
        while self.text == operator or (inverse and self.text == inverse[0]):
            sign, at = self.advance()
            operands.append(Call(inverse[1], (rule(),), at) if inverse and sign != operator else rule())
        return Call(operator, tuple(operands), start) if len(operands) > 1 else operands[0]

    def negation(self) -> Formula:
        if self.text != "not":
            return self.comparison()
        _, at = self.advance()
        return Call("not", (self.nested(self.negation),), at)

    def comparison(self) -> Formula:
        left, links = self.arithmetic(), []
        while self.text in COMPARISONS:
            operator, at = self.advance()
            before, right = self.tokens, self.arithmetic()
            if self.text in COMPARISONS:  # the middle of a chain stands in two links
                self.count(self.tokens - before)
            links.append(Call(operator, (left, right), at))
            left = right
        if len(links) > 1:
            return Call("and", tuple(links), links[0].at)
        return links[0] if links else left

    def arithmetic(self) -> Formula:
        return self.chain("+", lambda: self.chain("*", self.signed, ("/", "inv")), ("-", "neg"))

    def signed(self) -> Formula:
        if self.text in ("+", "-"):
            sign, at = self.advance()
            operand = self.nested(self.signed)
            return Call("neg", (operand,), at) if sign == "-" else operand
        base = self.atom()
        if self.text not in ("**", "^"):
            return base
        _, at = self.advance()
        return Call("**", (base, self.nested(self.signed)), at)

    def atom(self) -> Formula:
        if self.kind == "number":
            text, at = self.advance()
            return Number(float(text), at)
        if self.text == "(":
            self.advance()
            inner = self.nested(self.conditional)
            self.expect(")")
            return inner
        if self.kind != "name":
            self.unexpected("" if self.kind == "end" else "a number or a name")
        name, at = self.advance()
        if self.kind == "indices":
            return Name(name, tuple(part.strip().strip("'\"") for part in self.advance()[0][1:-1].split(",")), at)
        return self.call(name, at) if self.text == "(" else Name(name, (), at)

    def call(self, function: str, at: int) -> Formula:
        self.advance()
        arguments = [self.nested(self.conditional)]
        if function == "sum" and self.text == "for":
            total = self.summed(arguments[0])
            self.expect(")")
            return total
        while self.text == ",":
            self.advance()
            arguments.append(self.nested(self.conditional))
        self.expect(")")
        return Call(function, tuple(arguments), at, written=True)

    def summed(self, body: Formula) -> Formula:
        if self.text != "for":
            return body
        self.advance()
        variable, _ = self.word()
        self.expect("in")
        stratum, at = self.word()
        return Sum(variable, stratum, self.nested(lambda: self.summed(body)), at)

    def word(self) -> tuple[str, int]:
        if self.kind != "name":
            self.unexpected("a name")
        return self.advance()
