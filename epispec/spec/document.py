"""YAML as a tree of positioned nodes. Scalars stay text, so `NO` and `01001` mean what was typed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from epispec.errors import Fault, InputError, Place, quoted
from epispec.spec import limits

NUMBER = r"(?:[0-9]+(?:_[0-9]+)*(?:\.(?:[0-9]+(?:_[0-9]+)*)?)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_SIGNED_NUMBER = re.compile(rf"[-+]?{NUMBER}")
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")
_VALUE_LENGTH = 50  # longer text counts as several values, since an alias repeats it for free
_MERGE = "<<"
_STRING_TAG = "tag:yaml.org,2002:str"
_FLOW_HINT = "Inside { } or [ ], quote a value that holds a comma or brackets, or use block style."


@dataclass(eq=False)
class Node:
    """A scalar (`text`), a list (`items`) or a mapping (`fields`, with the key nodes in `keys`)."""

    file: str
    lines: list[str]
    line: int
    column: int
    text: str = ""
    style: str = ""
    items: list["Node"] | None = None
    fields: dict[str, "Node"] | None = None
    keys: dict[str, "Node"] = field(default_factory=dict)
    size: int = 1  # in values, with aliases and merges written out
    depth: int = 0  # likewise, in levels of lists and mappings

    @property
    def is_scalar(self) -> bool:
        return self.items is None and self.fields is None

    @property
    def is_null(self) -> bool:
        return self.is_scalar and not self.style and self.text in ("", "~", "null")

    @property
    def number(self) -> float | None:
        return float(self.text) if _SIGNED_NUMBER.fullmatch(self.text.strip()) else None

    def get(self, key: str) -> "Node | None":
        child = (self.fields or {}).get(key)
        return None if child is None or child.is_null else child

    def __getitem__(self, key: str) -> "Node":
        return (self.fields or {})[key]

    def place(self, offset: int = 0) -> Place:
        """The place of the character at `offset` in the text, also where the scalar spans lines."""
        line, column = self.line, self.column
        if self.style in ("|", ">"):
            line, column = line + 1, 0
        elif self.style:
            column += 1
        to_pass = len("".join(self.text[:offset].split()))
        for row in range(line, len(self.lines) if self.text else 0):
            for at in range(column if row == line else 0, len(self.lines[row])):
                if not self.lines[row][at].isspace() and (to_pass := to_pass - 1) < 0:
                    return _place(self.file, self.lines, row, at)
        return _place(self.file, self.lines, self.line, self.column)

    def plain(self, key: str = "") -> Any:
        """The node as JSON data, for the schema."""
        if self.fields is not None:
            return {name: child.plain(name) for name, child in self.fields.items()}
        if self.items is not None:
            return [child.plain() for child in self.items]
        if self.is_null:
            return None
        if key in ("any_stage", "weekday", "per_series") and self.text.lower() in ("true", "false"):
            return self.text.lower() == "true"
        return self.text if self.number is None else self.number


def _place(file: str, lines: list[str], line: int, column: int) -> Place:
    return Place(file, line + 1, column + 1, lines[line] if line < len(lines) else "")


def _events(text: str) -> Iterator[yaml.Event]:
    loader = yaml.SafeLoader(text)
    try:
        while loader.check_event():
            yield loader.get_event()
    except (ValueError, OverflowError):  # PyYAML does not check the range of an escape or of a version
        raise yaml.MarkedYAMLError(problem="this number is out of range", problem_mark=loader.get_mark()) from None


def check_fault_count(faults: list[Fault]) -> None:
    """Ends the reading of a file that is wrong throughout: each hint searches all of its names."""
    if len(faults) > limits.FAULTS:
        message = f"the spec has more than {limits.FAULTS} faults, and the rest is not checked"
        raise InputError("E102", message, "Mend these, and check it again.", faults[-1].place)


def read_document(text: str, file: str, faults: list[Fault]) -> Node:
    """Parse `text`. Repeated keys go to `faults`; what stops the parser is raised."""
    builder = _Builder(file, re.split("[\n\x85\u2028\u2029]", text), faults)
    try:
        for event in _events(text):
            builder.take(event)
    except yaml.MarkedYAMLError as error:
        raise builder.syntax_error(error) from None
    except yaml.reader.ReaderError as error:
        before = text[: error.position]
        place = _place(file, builder.lines, before.count("\n"), len(before.rpartition("\n")[2]))
        raise InputError("E100", "a control character is not allowed in YAML", "Delete it.", place) from None
    if builder.root is None or builder.root.fields is None:
        hint = "A spec starts with keys such as 'compartments:'. 'epispec new NAME' writes one to edit."
        raise InputError("E100", "the file does not hold a spec", hint, _place(file, builder.lines, 0, 0))
    return builder.root


@dataclass
class _Open:
    """A list or mapping whose end has not been read yet."""

    node: Node
    anchor: str | None
    flow: bool
    key: Node | None = None
    merge: "_Merge | None" = None


@dataclass(frozen=True)
class _Merge:
    """A mapping's `<<`, with the mappings that it names."""

    key: Node
    sources: list[Node]
    keys_before: int

    def apply(self, mapping: Node) -> None:
        """Own keys win, and then earlier sources. The order, which is that of the output's columns, is as written."""
        names = [*mapping.keys]
        names[self.keys_before : self.keys_before] = (name for source in self.sources for name in source.keys)
        owners = {name: owner for owner in reversed([mapping, *self.sources]) for name in owner.keys}
        mapping.fields = {name: owners[name][name] for name in names}
        mapping.keys = {name: owners[name].keys[name] for name in names}


class _Builder:
    def __init__(self, file: str, lines: list[str], faults: list[Fault]) -> None:
        self.file, self.lines, self.faults = file, lines, faults
        self.root: Node | None = None
        self.open: list[_Open] = []
        self.anchors: dict[str, Node] = {}
        self.merge_keys: set[Node] = set()
        self.nodes = 0

    def take(self, event: Any) -> None:
        node = Node(self.file, self.lines, event.start_mark.line, event.start_mark.column)
        if getattr(event, "tag", None) not in (None, "!", _STRING_TAG):
            raise InputError("E100", "YAML tags are not allowed in a spec", "Remove the tag.", node.place())
        if isinstance(event, yaml.ScalarEvent):
            node.text, node.style = event.value, event.style or ""
            self._check_not_cut(node)
            if escape := _NOT_TEXT.search(node.text):
                message, hint = f"{quoted(escape[0])} is not a character of text", "Write the character itself."
                raise InputError("E100", message, hint, node.place())
            if node.text == _MERGE and not node.style and event.tag != _STRING_TAG:
                self.merge_keys.add(node)
            node.size += len(node.text) // _VALUE_LENGTH
            self._count(node.size, node)
            self._add(node, event.anchor)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                hint = f"Write &{event.anchor} before a value that ends above this place."
                raise InputError("E102", f"the alias *{event.anchor} names no earlier value", hint, node.place())
            named = self.anchors[event.anchor]
            self._check_depth(named.depth, node)
            self._count(named.size, node)
            self._add(named, None)
        elif isinstance(event, yaml.CollectionStartEvent):
            self._check_depth(1, node)
            if isinstance(event, yaml.MappingStartEvent):
                node.fields = {}
            else:
                node.items = []
            self.open.append(_Open(node, event.anchor, bool(event.flow_style)))
        elif isinstance(event, yaml.CollectionEndEvent):
            self._close(self.open.pop())

    def _close(self, done: _Open) -> None:
        node = done.node
        if done.merge:
            done.merge.apply(node)
        parts = node.items or [*node.keys.values(), *(node.fields or {}).values()]
        node.size += sum(part.size for part in parts)
        node.depth = 1 + max((part.depth for part in parts), default=0)
        self._count(1, node)
        self._add(node, done.anchor)

    def _check_depth(self, levels: int, at: Node) -> None:
        if len(self.open) + levels > limits.YAML_DEPTH:
            message = f"the spec is nested more than {limits.YAML_DEPTH} levels deep"
            raise InputError("E102", message, "Check the brackets and the indentation.", at.place())

    def _check_not_cut(self, node: Node) -> None:
        """In flow style a comma ends a plain value, which cuts `max(a, b)` in two."""
        if self.open and self.open[-1].flow and not node.style and node.text.count("(") > node.text.count(")"):
            message = f"the value {quoted(node.text)} ends before its bracket closes"
            raise InputError("E103", message, _FLOW_HINT, node.place())

    def _count(self, size: int, at: Node) -> None:
        self.nodes += size
        if self.nodes > limits.YAML_NODES:
            message = f"the spec holds more than {limits.YAML_NODES:,} values"
            raise InputError("E102", message, "Move large tables into files.", at.place())

    def _add(self, node: Node, anchor: str | None) -> None:
        if anchor:
            self.anchors[anchor] = node
        if not self.open:
            if self.root is not None and not node.is_null:
                raise InputError("E100", "the file holds a second document", "Keep one model a file.", node.place())
            self.root = self.root or node
            return
        parent = self.open[-1]
        if parent.node.items is not None:
            parent.node.items.append(node)
        elif parent.key is None:
            if not node.is_scalar:
                raise InputError("E100", "a key must be a name", "Quote text that holds { }.", node.place())
            parent.key = node
        elif parent.key in self.merge_keys:
            self._set_merge(parent, parent.key, node)
            parent.key = None
        else:
            self._set_field(parent.node, parent.key, node)
            parent.key = None

    def _set_merge(self, parent: _Open, key: Node, value: Node) -> None:
        sources = [value] if value.items is None else value.items
        for source in (source for source in sources if source.fields is None):
            given = (
                "a list in a list" if source.items is not None else "nothing" if source.is_null else quoted(source.text)
            )
            hint = 'Write <<: *name or <<: [*one, *other], where each anchor is on a mapping. As a label, write "<<".'
            raise InputError("E100", f"'<<' merges mappings, and is given {given}", hint, key.place())
        if parent.merge:
            message = f"'<<' is given twice; the first is on line {parent.merge.key.line + 1}"
            self.faults.append(Fault("E101", message, "Write it once, with a list: <<: [*one, *other].", key.place()))
            check_fault_count(self.faults)
            sources = parent.merge.sources + sources  # so that their keys are not reported as missing too
        parent.merge = _Merge(key, sources, len(parent.node.keys))

    def _set_field(self, mapping: Node, key: Node, value: Node) -> None:
        assert mapping.fields is not None
        if self.open[-1].flow and value.is_null and key.number is not None:
            raise InputError("E103", f"a comma stands before {key.text}", "Write numbers with a point.", key.place())
        if first := mapping.keys.get(key.text):
            message = f"{quoted(key.text)} is given twice; the first is on line {first.line + 1}"
            self.faults.append(Fault("E101", message, "Remove or rename one of them.", key.place()))
            check_fault_count(self.faults)
        else:
            mapping.keys[key.text], mapping.fields[key.text] = key, value

    def syntax_error(self, error: yaml.MarkedYAMLError) -> InputError:
        mark = error.problem_mark or error.context_mark
        place = _place(self.file, self.lines, mark.line if mark else 0, mark.column if mark else 0)
        culprit = place.source[place.column - 1 : place.column]
        if culprit == "[" and self.open and self.open[-1].flow:
            return InputError("E103", "'[' cannot stand in an unquoted value here", _FLOW_HINT, place)
        hint = "Check the indentation, colons and brackets. Quote text that holds ': ' or starts with a symbol."
        if culprit == "\t":
            hint = "Use spaces: YAML does not allow tabs here."
        elif error.context_mark and error.context_mark.line + 1 != place.line:
            hint = f"The trouble may start on line {error.context_mark.line + 1}. {hint}"
        return InputError("E100", f"this is not valid YAML: {error.problem}", hint, place)
