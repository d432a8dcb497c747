"""Reads an SBML file, and refuses one that is invalid or uses a construct that a spec lacks."""

import re
from collections.abc import Iterator
from typing import Any, NoReturn
from xml.parsers import expat

import libsbml

from epispec.errors import Fault, InputError, Place
from epispec.support.files import PathLike, decode, read_bytes

_MOST_BYTES = 50_000_000
_MOST_DEPTH = 200
_MOST_FAULTS = 10
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_DECORATIVE_PACKAGES = ("layout", "render", "groups")
_NOT_ABOUT_MEANING = ("UNITS_CONSISTENCY", "MODELING_PRACTICE", "SBO_CONSISTENCY")


class Document:
    """A valid SBML model, with the place in its file of each element."""

    def __init__(self, file: PathLike) -> None:
        self.file = str(file)
        text = decode(read_bytes(file, _MOST_BYTES), self.file)
        # The text is decoded already, and without a declaration libsbml would add a line to hold one.
        text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"\A\s*<\?xml\s[^>]*\?>", "", text)
        _check_xml(text, self.file)
        self._sbml = libsbml.readSBMLFromString(text)  # owns every element, so it must outlive them
        self.model = self._sbml.getModel()
        for find_faults in (self._foreign_parts, self._errors, self._unsupported, self._inconsistencies):
            if faults := list(find_faults()):
                raise InputError.of(faults[:_MOST_FAULTS])

    def place(self, element: Any) -> Place:
        return Place(self.file, element.getLine())

    def refuse(self, code: str, element: Any, message: str, hint: str) -> NoReturn:
        raise InputError(code, message, hint, self.place(element))

    def _foreign_parts(self) -> Iterator[Fault]:
        place, spaces = self.place(self._sbml), self._sbml.getNamespaces()
        if self._sbml.getLevel() == 1:
            yield Fault("E501", "SBML level 1 is not supported", "Convert the file to level 2 or 3.", place)
        for number in range(spaces.getLength() if spaces else 0):
            package = _PACKAGE.fullmatch(spaces.getURI(number))
            if package and package[1] not in _DECORATIVE_PACKAGES:
                hint = "Save the model as core SBML. A model that uses 'comp' can be flattened."
                yield Fault("E501", f"the SBML package '{package[1]}' is not supported", hint, place)

    def _errors(self) -> Iterator[Fault]:
        hint = "Correct the file, or save it again from the program that made it."
        errors = [self._sbml.getError(number) for number in range(self._sbml.getNumErrors())]
        errors = [error for error in errors if error.isError() or error.isFatal()]
        for error in errors:
            particulars = error.getMessage().strip().rpartition("\n")[2]  # the lines before quote the standard
            cause = " ".join(f"{error.getShortMessage()}. {particulars}".split())[:400].rstrip(".")
            yield Fault("E500", f"this is not valid SBML: {cause}", hint, self.place(error))
        if self.model is None and not errors:
            yield Fault("E500", "the file holds no SBML model", hint, Place(self.file))

    def _inconsistencies(self) -> Iterator[Fault]:
        for category in _NOT_ABOUT_MEANING:
            self._sbml.setConsistencyChecks(getattr(libsbml, f"LIBSBML_CAT_{category}"), False)
        self._sbml.checkConsistency()
        return self._errors()

    def _unsupported(self) -> Iterator[Fault]:
        found = []
        for rule in self.model.getListOfRules():
            if rule.isRate():
                found.append((rule, f"the rate rule for '{rule.getVariable()}'", "Write the change as reactions."))
            elif rule.isAlgebraic():
                found.append((rule, "an algebraic rule", "Solve it for one variable, as an assignment rule."))
        for constraint in self.model.getListOfConstraints():
            found.append((constraint, "a constraint", "Remove it: a spec cannot check it during a run."))
        for reaction in self.model.getListOfReactions():
            if reaction.isSetFast() and reaction.getFast():
                found.append((reaction, f"the fast reaction '{reaction.getId()}'", "Give it a finite rate."))
        for element, what, hint in found:
            yield Fault("E502", f"{what} is not supported", hint, self.place(element))


def _check_xml(text: str, file: str) -> None:
    """libsbml recurses without a limit and expands entities, so neither may reach it."""
    parser, depth = expat.ParserCreate(), 0

    def refuse(cause: str) -> NoReturn:
        hint = "Check that this is the right file, and that it is complete."
        raise InputError("E500", f"this is not valid SBML: {cause}", hint, Place(file, parser.CurrentLineNumber))

    def descend(levels: int) -> None:
        nonlocal depth
        if (depth := depth + levels) > _MOST_DEPTH:
            refuse(f"it is nested more than {_MOST_DEPTH} levels deep")

    parser.StartElementHandler = lambda *_: descend(1)
    parser.EndElementHandler = lambda *_: descend(-1)
    parser.StartDoctypeDeclHandler = lambda *_: refuse("it has a DOCTYPE")
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        refuse(f"its XML is malformed ({expat.ErrorString(error.code)})")
