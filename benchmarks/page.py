"""The figures in docs/performance.md."""

import os
from pathlib import Path

PATH = Path(__file__).resolve().parent.parent / "docs" / "performance.md"
BEGIN, END = "<!-- figures: begin -->", "<!-- figures: end -->"


def has_markers() -> bool:
    return PATH.is_file() and END in PATH.read_text(encoding="utf-8").partition(BEGIN)[2]


def write(figures: str) -> None:
    """Replaces what stands between the markers, atomically."""
    before, rest = PATH.read_text(encoding="utf-8").split(BEGIN, 1)
    _, after = rest.split(END, 1)
    draft = PATH.with_name(f".{PATH.name}.{os.getpid()}")
    try:
        draft.write_text(f"{before}{BEGIN}\n\n{figures}\n\n{END}{after}", encoding="utf-8", newline="\n")
        draft.replace(PATH)
    finally:
        draft.unlink(missing_ok=True)
