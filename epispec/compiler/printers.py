"""SymPy expressions as Python for the generated module, and as text in the spec's own grammar."""

import keyword
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

from sympy.printing.str import StrPrinter

from epispec.compiler.symbolic import Comparison, Expr

_SPEC_NAMES = {
    "Minimum": "min",
    "Maximum": "max",
    "Absolute": "abs",
    "Floor": "floor",
    "Remainder": "mod",
    "Exponential": "exp",
}
_PYTHON_NAMES = _SPEC_NAMES | {
    "Minimum": "minimum",
    "Maximum": "maximum",
    "Absolute": "absolute",
    "Where": "where",
    "Both": "logical_and",
    "Either": "logical_or",
    "Negated": "logical_not",
}

# What generated functions take from NumPy. The runtime has a compiled twin of each function.
NUMPY_NAMES = (*_PYTHON_NAMES.values(), "log", "sqrt", "sin", "cos", "tanh", "pi", "inf", "nan")
_LONGEST_CHAIN = 7
_ARGUMENTS = ("t", "x", "p", "work", "out", "count", "dx", "dp", "dwork", "dout", "k", "np", "range")


class Identifiers:
    """Gives each of the model's names a Python identifier that collides with nothing."""

    def __init__(self, reserved: Iterable[str] = ()) -> None:
        self._given: dict[object, str] = {}
        self._taken = {*keyword.kwlist, *NUMPY_NAMES, *_ARGUMENTS, *reserved}

    def __call__(self, name: str, role: str = "value") -> str:
        if (name, role) not in self._given:
            # Python folds look-alike letters together, and the module's own names start with _.
            folded = unicodedata.normalize("NFKC", name)
            word = re.sub("_+", "_", "".join(c if f"_{c}".isidentifier() else "_" for c in folded)).strip("_")
            word = word if word.isidentifier() else f"v{word}"
            while word in self._taken:
                word += "_"
            self._taken.add(word)
            self._given[name, role] = word
        return self._given[name, role]


class TextPrinter(StrPrinter):
    """What it prints can be pasted back into a spec."""

    names = _SPEC_NAMES

    def __init__(self, symbol_text: Callable[[Expr], str] = lambda symbol: symbol.name) -> None:
        super().__init__()
        self._print_Symbol = symbol_text

    def _print_Float(self, number: Expr) -> str:
        return repr(float(number))

    def _print_Lookup(self, lookup: Expr) -> str:
        return f"a {'linear' if lookup.args[2] else 'step'} function of t"

    def _print_Infinity(self, _: Expr) -> str:
        return "inf"

    def _print_NegativeInfinity(self, _: Expr) -> str:
        return "-inf"

    def _print_ComplexInfinity(self, _: Expr) -> str:
        return "nan"

    _print_ImaginaryUnit = _print_AccumulationBounds = _print_ComplexInfinity

    def _print_Function(self, call: Expr) -> str:
        name, arguments = call.func.__name__, [self._print(argument) for argument in call.args]
        if isinstance(call, Comparison):
            return f" {call.sign} ".join(arguments)
        if name not in self.names:
            if name == "Where":
                return f"({arguments[1]} if {arguments[0]} else {arguments[2]})"
            if name in ("Both", "Either"):
                return f"({f' {call.sign} '.join(arguments)})"
            if name == "Total":
                return f"sum({arguments[0]} for{arguments[1]} in{arguments[2]})"
            if name == "Negated":
                return f"(not {arguments[0]})"
        return f"{self.names.get(name, name)}({', '.join(arguments)})"


class PythonPrinter(TextPrinter):
    names = _PYTHON_NAMES

    def _print_Lookup(self, lookup: Expr) -> str:
        time, number, is_linear, *curve = lookup.args
        if not curve:
            return f"_input(t, _INPUT_{number}, {bool(is_linear)})"
        chosen = f"_CURVES_{number}, _SPANS_{number}, {self._print(curve[0])}"
        return f"_curve({self._print(time)}, {chosen}, {bool(is_linear)})"

    def _print_Add(self, total: Expr, order: Any = None) -> str:
        """A long sum in bracketed parts: the processor adds them side by side, and Python's parser stays shallow."""
        if len(total.args) <= _LONGEST_CHAIN:
            return super()._print_Add(total, order)
        terms, size = total.args, -(-len(total.args) // 4)
        return " + ".join(f"({self._print(total.func(*terms[at : at + size]))})" for at in range(0, len(terms), size))

    def _print_Integer(self, number: Expr) -> str:
        return str(number.p) if abs(number.p) < 2**53 else repr(float(number))

    def _print_Rational(self, number: Expr) -> str:
        exact = max(abs(number.p), number.q) < 2**53
        return f"{number.p}/{number.q}" if exact else repr(float(number))
