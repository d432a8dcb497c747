"""The encoding of standard output and standard error."""

import codecs
import io
import sys
from typing import Any

from epispec.support.files import utf8

_MENDING = "epispec.mend"


def configure_streams() -> None:
    """A file or a pipe gets the bytes that `-o` would write. A terminal gets escapes for what it cannot show."""
    codecs.register_error(_MENDING, _mend)
    for stream in (sys.stdout, sys.stderr):
        if not hasattr(stream, "reconfigure") or stream.closed:
            continue
        if stream.isatty():
            stream.reconfigure(errors="backslashreplace")
        else:
            stream.reconfigure(encoding="utf-8", errors=_MENDING, newline="\n")


def _mend(error: Any) -> tuple[bytes, int]:
    return utf8(error.object[error.start : error.end]), error.end


class TextSink(io.BytesIO):
    """Takes whole pieces of UTF-8, and writes them to standard output in its own encoding."""

    def write(self, piece: Any) -> int:
        sys.stdout.write(piece.decode())
        return len(piece)
