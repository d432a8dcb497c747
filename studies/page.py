"""Puts tables between the page's marker comments and figures beside it. A file is replaced whole or not at all."""

import os
import re
from pathlib import Path

from studies.common import Findings
from studies.drawing import png

_BLOCK = re.compile(r"<!-- begin ([\w-]+) -->\n.*?<!-- end \1 -->", re.DOTALL)


class MarkerError(ValueError):
    """The page has no place for a table."""


def read(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def write(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _block(name: str, body: str) -> str:
    return f"<!-- begin {name} -->\n\n{body}\n\n<!-- end {name} -->"


def emptied(text: str) -> str:
    return _BLOCK.sub(lambda found: _block(found[1], "Not run."), text)


def publish(findings: Findings, page: Path) -> None:
    text, tables = read(page), findings.tables
    if missing := tables.keys() - set(_BLOCK.findall(text)):
        raise MarkerError(f"{page} lacks the marker comments for {', '.join(sorted(missing))}")
    for name, figure in findings.figures.items():
        write(page.parent / "figures" / f"{name}.png", png(figure))
    text = _BLOCK.sub(lambda found: _block(found[1], tables[found[1]]) if found[1] in tables else found[0], text)
    write(page, text.encode())
