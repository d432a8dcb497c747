"""What goes wrong, as data: a code, a place, a cause and a remedy."""

import difflib
import logging
from collections.abc import Iterable
from dataclasses import dataclass

log = logging.getLogger("epispec")

_EXCERPT_WIDTH = 120


@dataclass(frozen=True)
class Place:
    """A position in a user's file.

    Attributes:
        file: Its path, as it was given.
        line: Counted from 1; 0 means unknown.
        column: Likewise.
    """

    file: str
    line: int = 0
    column: int = 0
    source: str = ""

    def __str__(self) -> str:
        return ":".join(str(part) for part in (self.file, self.line, self.column) if part)

    def excerpt(self) -> list[str]:
        """The source line with a caret under the column, cut to fit a terminal."""
        if not self.source:
            return []
        start = max(0, self.column - _EXCERPT_WIDTH + 30)
        shown = "".join(c if c.isprintable() else " " for c in self.source[start : start + _EXCERPT_WIDTH])
        lines = [f"  {self.line} | {shown}"]
        if self.column:
            lines.append(f"  {' ' * len(str(self.line))} | {' ' * (self.column - 1 - start)}^")
        return lines


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong.

    Attributes:
        code: Such as "E122". The manual's page on errors lists them.
        message: The cause.
        hint: The remedy.
        place: Where it is, or None if no file is at fault.
    """

    code: str
    message: str
    hint: str
    place: Place | None = None

    def __str__(self) -> str:
        head = f"error {self.code}: {self.message}"
        lines = [f"{self.place}: {head}", *self.place.excerpt()] if self.place else [head]
        return "\n".join([*lines, f"  hint: {self.hint}"])

    def to_dict(self) -> dict[str, object]:
        place = self.place or Place("")
        return {
            "code": self.code,
            "message": self.message,
            "hint": self.hint,
            "file": place.file or None,
            "line": place.line or None,
            "column": place.column or None,
        }


class EpispecError(Exception):
    """The base of every error that epispec raises on purpose.

    Attributes:
        faults: Each thing that is wrong, with its code, cause, remedy and place.
    """

    def __init__(self, code: str, message: str, hint: str, place: Place | None = None) -> None:
        super().__init__(code, message, hint, place)
        self.faults: list[Fault] = [Fault(code, message, hint, place)]

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class InputError(EpispecError, ValueError):
    """A spec, a table or an option is wrong. The command line exits with status 2."""

    @classmethod
    def of(cls, faults: Iterable[Fault]) -> "InputError":
        """One error that holds several faults, in the order of the file."""
        found = sorted(dict.fromkeys(faults), key=lambda f: (f.place.line, f.place.column) if f.place else (0, 0))
        error = cls(found[0].code, found[0].message, found[0].hint, found[0].place)
        error.faults = found
        return error


class ComputationError(EpispecError, RuntimeError):
    """A simulation or a fit failed. The command line exits with status 3."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C came when part of the work was finished. `result` holds that part, with a warning that says so."""

    def __init__(self, result: object) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return "what was finished is in this exception's `result`"


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is most likely a misspelling of."""
    by_lower = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(word.lower()[:100], by_lower, n=1, cutoff=0.7)
    matches = matches or [name for name in by_lower if sorted(name) == sorted(word.lower())]  # short, and swapped
    return by_lower[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str], otherwise: str = "") -> str:
    """A hint that offers the near match, or else `otherwise`, or else the choices."""
    choices = list(known)
    if match := nearest(word, choices):
        return f"Did you mean '{match}'?"
    return otherwise or (f"Choose from {listed(choices, 20)}." if choices else "The model has none.")


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names as running text: 'a, b and c'."""
    words = [str(name) for name in names]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def quoted(text: object, most: int = 60) -> str:
    """A user's text, safe to print and of bounded length."""
    shown = str(text)
    return repr(shown if len(shown) <= most else shown[:most] + "...")
