"""Tells the parts of an SBML file that can change a run from those that cannot."""

import difflib
import re
from collections.abc import Container, Iterable, Iterator
from dataclasses import replace

from epispec.sbml import marks
from epispec.sbml.xml_tree import Element, is_declaration

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_DECORATIVE_PACKAGES = ("layout", "render", "groups")
_LEVEL_2_DRAWINGS = "http://projects.eml.org/bcb/sbml/"
_STRAY = re.compile(r"Attribute '(\w+)' is not part of the definition of an SBML Level \d Version \d+ <(\w+)>")

# Attributes that only describe, in any level. Units are among them, since SBML never converts a number.
_DESCRIPTIVE = re.compile(r"id|name|metaid|sboTerm|charge|outside|(compartment|species)Type|units|\w+Units")
# The value of each other attribute that says what a level without it assumes, or None.
_NEUTRAL: dict[str, str | None] = {
    **dict.fromkeys(("initialValue", "persistent", "useValuesFromTriggerTime"), "true"),
    **dict.fromkeys(("stoichiometry", "denominator"), "1"),
    "fast": "false",
    **dict.fromkeys(("value", "size", "volume", "spatialDimensions", "initialAmount", "initialConcentration")),
    **dict.fromkeys(("hasOnlySubstanceUnits", "boundaryCondition", "constant", "conversionFactor", "reversible")),
    **dict.fromkeys(("compartment", "species", "variable", "symbol", "formula", "math", "type", "delay", "priority")),
}
_WITHOUT_EFFECT = {("reaction", "compartment"), ("speciesReference", "constant"), ("localParameter", "constant")}


def packages_needed(root: Element) -> list[str]:
    """Those that the file uses or says that it requires. To declare one is not enough."""
    return [name for name in dict.fromkeys(map(_package, _namespaces_used(root))) if name]


def undecorated(element: Element, strays: Container[tuple[str, str]]) -> Element:
    """Without notes, others' annotations, drawings, empty lists, and the harmless among the `strays`."""
    kept = {name: value for name, value in element.attributes.items() if _matters(element, name, strays)}
    content: list[Element | str] = []
    for part in element.content:
        if isinstance(part, str):
            content.append(part)
        elif part.name == "annotation":
            own = [child for child in part.children if child.namespace_of(child.tag) == marks.NAMESPACE]
            content += [replace(part, content=[*own])] * bool(own)
        elif part.name != "notes" and not _is_drawing(part.namespace_of(part.tag)):
            child = undecorated(part, strays)
            content += [child] if child.children or not child.name.startswith("listOf") else []
    return replace(element, attributes=kept, content=content)


def strays_in(messages: Iterable[str]) -> set[tuple[str, str]]:
    """Each element and attribute that libsbml says do not go together in the file's level."""
    return {(found[2], found[1]) for message in messages if (found := _STRAY.search(message))}


def _package(namespace: str) -> str | None:
    found = _PACKAGE.fullmatch(namespace)
    return found[1] if found and found[1] not in _DECORATIVE_PACKAGES else None


def _is_drawing(namespace: str) -> bool:
    return namespace.startswith(_LEVEL_2_DRAWINGS) or bool(_PACKAGE.fullmatch(namespace) and not _package(namespace))


def _namespaces_used(element: Element) -> Iterator[str]:
    yield element.namespace_of(element.tag)
    for name, value in element.attributes.items():
        if ":" in name and not (name.endswith(":required") and value in ("false", "0")):
            yield element.namespace_of(name)
    for child in element.children:
        if child.name not in ("notes", "annotation"):
            yield from _namespaces_used(child)


def _matters(element: Element, attribute: str, strays: Container[tuple[str, str]]) -> bool:
    value = element.attributes[attribute]
    if is_declaration(attribute):
        return not _PACKAGE.fullmatch(value)
    if ":" in attribute:
        return element.namespace_of(attribute) == element.namespace_of(element.tag)
    if attribute in ("metaid", "sboTerm"):
        return False
    if (element.name, attribute) not in strays:
        return True
    if _DESCRIPTIVE.fullmatch(attribute) or (element.name, attribute) in _WITHOUT_EFFECT:
        return False
    if attribute in _NEUTRAL:
        return value != _NEUTRAL[attribute]
    return bool(difflib.get_close_matches(attribute.lower(), [name.lower() for name in _NEUTRAL], cutoff=0.7))
