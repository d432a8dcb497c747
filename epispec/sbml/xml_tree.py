"""XML as a tree that can be pruned, and written again with each element on its old line."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from epispec.errors import InputError, Place

DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
_MOST_DEPTH = 200


@dataclass(slots=True)
class Element:
    tag: str  # with its prefix, as are the attributes
    attributes: dict[str, str]
    line: int
    namespaces: Mapping[str, str]  # by prefix; "" is the default
    content: list["Element | str"] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.tag.rpartition(":")[2]

    @property
    def children(self) -> list["Element"]:
        return [part for part in self.content if isinstance(part, Element)]

    def namespace_of(self, name: str) -> str:
        return self.namespaces.get(name.rpartition(":")[0], "")


def is_declaration(attribute: str) -> bool:
    return attribute.partition(":")[0] == "xmlns"


def parse_xml(text: str, file: str) -> Element:
    """libsbml recurses without a limit and expands entities, so both are refused here."""
    parser, open_elements = expat.ParserCreate(), [Element("", {}, 0, {})]

    def refuse(cause: str) -> NoReturn:
        hint = "Check that this is the right file, and that it is complete."
        raise InputError("E500", f"this is not valid SBML: {cause}", hint, Place(file, parser.CurrentLineNumber))

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(open_elements) > _MOST_DEPTH:
            refuse(f"it is nested more than {_MOST_DEPTH} levels deep")
        parent = open_elements[-1]
        declared = {name.partition(":")[2]: uri for name, uri in attributes.items() if is_declaration(name)}
        namespaces = {**parent.namespaces, **declared} if declared else parent.namespaces
        open_elements.append(Element(tag, attributes, parser.CurrentLineNumber, namespaces))
        parent.content.append(open_elements[-1])

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = lambda data: open_elements[-1].content.append(data)
    parser.StartDoctypeDeclHandler = lambda *_: refuse("it has a DOCTYPE")
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        refuse(f"its XML is malformed ({expat.ErrorString(error.code)})")
    return open_elements[0].children[0]


def xml_text(root: Element) -> str:
    line = 1

    def pieces(element: Element) -> Iterator[str]:
        nonlocal line
        attributes = "".join(f" {name}={quoteattr(value)}" for name, value in element.attributes.items())
        yield "\n" * (element.line - line) + f"<{element.tag}{attributes}>"
        line = element.line
        for part in element.content:
            yield from pieces(part) if isinstance(part, Element) else [escape(part).replace("\n", " ")]
        yield f"</{element.tag}>"

    return DECLARATION + "".join(pieces(root))
