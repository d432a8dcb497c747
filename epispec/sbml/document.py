"""Reads an SBML file, and refuses one that is invalid or uses a construct that a spec lacks."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any, NoReturn

import libsbml

from epispec.errors import Fault, InputError, Place, listed
from epispec.sbml.decoration import packages_needed, strays_in, undecorated
from epispec.sbml.xml_tree import DECLARATION, Element, parse_xml, xml_text
from epispec.support.files import PathLike, decode, read_bytes

_MOST_BYTES = 50_000_000
_MOST_FAULTS = 10
_INVALID_HINT = "Correct the file, or save it again from the program that made it."
_NOT_ABOUT_MEANING = ("UNITS_CONSISTENCY", "MODELING_PRACTICE", "SBO_CONSISTENCY")


class Document:
    """A valid SBML model, with the place in its file of each element."""

    def __init__(self, file: PathLike) -> None:
        self.file = str(file)
        text = decode(read_bytes(file, _MOST_BYTES), self.file)
        # The text is decoded already, and without a declaration libsbml would add a line to hold one.
        text = DECLARATION + re.sub(r"\A\s*<\?xml\s[^>]*\?>", "", text)
        root = parse_xml(text, self.file)
        self.warnings: list[str] = []
        self._read(text)
        _raise_any(self._foreign_parts(root))
        if errors := self._errors() or self._unsupported_or_inconsistent():
            strays = strays_in(error.getMessage() for error in errors)
            causes = listed(dict.fromkeys(f"{_cause(error)} (line {error.getLine()})" for error in errors), 3)
            # One error hides others from libsbml, so the harmless parts are taken out and the rest is checked again.
            self._read(xml_text(undecorated(root, strays)))
            _raise_any(map(self._fault, self._errors() or self._unsupported_or_inconsistent()))
            self.warnings.append(f"The file breaks rules of SBML in parts that do not affect a run: {causes}.")

    def place(self, element: Any) -> Place:
        return Place(self.file, element.getLine())

    def refuse(self, code: str, element: Any, message: str, hint: str) -> NoReturn:
        raise InputError(code, message, hint, self.place(element))

    def _read(self, text: str) -> None:
        self._sbml = libsbml.readSBMLFromString(text)  # owns every element, so it must outlive them
        self.model = self._sbml.getModel()

    def _foreign_parts(self, root: Element) -> Iterator[Fault]:
        place = self.place(self._sbml)
        if self._sbml.getLevel() == 1:
            yield Fault("E501", "SBML level 1 is not supported", "Convert the file to level 2 or 3.", place)
        for package in packages_needed(root):
            hint = "Save the model as core SBML. A model that uses 'comp' can be flattened."
            yield Fault("E501", f"the SBML package '{package}' is not supported", hint, place)

    def _errors(self) -> list[Any]:
        errors = map(self._sbml.getError, range(self._sbml.getNumErrors()))
        return [error for error in errors if error.isError() or error.isFatal()]

    def _fault(self, error: Any) -> Fault:
        return Fault("E500", f"this is not valid SBML: {_cause(error)}", _INVALID_HINT, self.place(error))

    def _unsupported_or_inconsistent(self) -> list[Any]:
        """Refuses what a spec lacks, and then returns libsbml's errors of consistency."""
        if self.model is None:
            raise InputError("E500", "the file holds no SBML model", _INVALID_HINT, Place(self.file))
        _raise_any(self._unsupported())
        for category in _NOT_ABOUT_MEANING:
            self._sbml.setConsistencyChecks(getattr(libsbml, f"LIBSBML_CAT_{category}"), False)
        self._sbml.checkConsistency()
        return self._errors()

    def _unsupported(self) -> Iterator[Fault]:
        found = []
        for rule in self.model.getListOfRules():
            if rule.isAlgebraic():
                found.append((rule, "an algebraic rule", "Solve it for one variable, as an assignment rule."))
        for constraint in self.model.getListOfConstraints():
            found.append((constraint, "a constraint", "Remove it: a spec cannot check it during a run."))
        for reaction in self.model.getListOfReactions():
            if reaction.isSetFast() and reaction.getFast():
                found.append((reaction, f"the fast reaction '{reaction.getId()}'", "Give it a finite rate."))
        for element, what, hint in found:
            yield Fault("E502", f"{what} is not supported", hint, self.place(element))


def _cause(error: Any) -> str:
    particulars = error.getMessage().strip().rpartition("\n")[2]  # the lines before quote the standard
    return " ".join(f"{error.getShortMessage()}. {particulars}".split())[:400].rstrip(".")


def _raise_any(faults: Iterable[Fault]) -> None:
    if first := list(itertools.islice(faults, _MOST_FAULTS)):
        raise InputError.of(first)
