"""Checks a document against the JSON Schema, and turns what it finds into positioned faults."""

import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from jsonschema import Draft7Validator, ValidationError

from epispec.errors import Fault, listed, nearest, quoted, suggest
from epispec.spec.document import Node, check_fault_count

SCHEMA_FILE = Path(__file__).with_name("schema.json")

_KINDS = {"object": "a mapping", "array": "a list", "string": "text", "number": "a number"}
_KINDS |= {"integer": "a whole number", "boolean": "true or false"}


@cache
def _validator() -> Draft7Validator:
    return Draft7Validator(json.loads(SCHEMA_FILE.read_text(encoding="utf-8")))


def check_structure(root: Node, faults: list[Fault]) -> set[Node]:
    """Add the faults. Returns the nodes at or above one, which the reader must not trust."""
    unsound: set[Node] = set()
    for error in _validator().iter_errors(root.plain()):
        node, key = root, None
        for step in error.absolute_path:
            unsound.add(node)
            node, key = (node.items[int(step)], key) if node.items else (node[str(step)], node.keys[str(step)])
        unsound.add(node)
        for fault in _describe(error, node, key):
            faults.append(fault)
            check_fault_count(faults)
    return unsound


def _describe(error: ValidationError, node: Node, key: Node | None) -> Iterator[Fault]:
    schema: Any = error.schema
    subject = quoted(key.text) if key else "the spec"
    hint = schema.get("description", "See the page on specs in the manual.")
    place = (key if key and not node.text else node).place()
    unknown = [name for name in node.keys if name not in schema.get("properties", ())]
    if error.validator == "additionalProperties":
        for name in unknown:
            hint = suggest(name, schema["properties"])
            yield Fault("E104", f"{quoted(name)} is not a key of {subject}", hint, node.keys[name].place())
    elif error.validator == "required":
        misspelt = {nearest(name, schema["properties"]) for name in unknown}
        for name in schema["required"]:
            if name not in node.keys and name not in misspelt:
                hint = f"Add '{name}'. {schema['properties'][name]['description']}"
                yield Fault("E105", f"{subject} has no '{name}'", hint, place)
    elif error.validator == "type":
        kinds = [schema["type"]] if isinstance(schema["type"], str) else schema["type"]
        wanted = " or ".join(_KINDS[kind] for kind in kinds if kind != "null")
        yield Fault("E106", f"{subject} is empty" if node.is_null else f"{subject} must be {wanted}", hint, place)
    elif error.validator == "enum":
        choices = [str(own).lower() if isinstance(own, bool) else own for own in schema["enum"]]
        message = f"{subject} cannot be {quoted(node.text)}"
        yield Fault("E106", message, suggest(node.text, choices, f"Choose from {listed(choices)}."), place)
    elif error.validator in ("minimum", "maximum"):
        yield Fault("E106", f"{subject} cannot be {node.text}", hint, place)
    else:
        amount = "few" if str(error.validator).startswith("min") else "many"
        yield Fault("E106", f"{subject} has too {amount} entries", hint, place)
