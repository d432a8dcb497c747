"""Reading users' files in any common encoding, and writing files atomically."""

import codecs
import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from epispec.errors import InputError, Place, suggest

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The file's content. No more than `limit` bytes are ever held, so a pipe is safe too."""
    place = Place(str(path))
    try:
        with open(path, "rb") as source:
            known_size = os.fstat(source.fileno()).st_size
            content = b"" if known_size > limit else source.read(known_size + 1 if known_size else limit + 1)
    except FileNotFoundError:
        folder = Path(path).parent
        beside = [entry.name for entry in folder.iterdir()] if folder.is_dir() else []
        hint = suggest(Path(path).name, beside, "Check the path.")
        raise InputError("E001", "there is no such file", hint, place) from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError("E001", f"cannot read the file: {cause}", "Check the path.", place) from None
    if max(known_size, len(content)) > limit:
        message = f"the file is larger than the limit of {limit / 1e6:g} MB"
        raise InputError("E002", message, "Check that this is the right file, or split it.", place)
    return content


def decode(content: bytes, file: str, encoding: str | None = None) -> str:
    """Text with Unix line ends. Without `encoding`: Unicode where the bytes say so, else Windows-1252."""
    try:
        text = content.decode(encoding) if encoding else _decode_by_look(content)
    except LookupError:
        raise InputError("E003", f"'{encoding}' is not an encoding", "Try utf-8, cp1250 or cp1252.") from None
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        message = "this is not a text file" + (f" in {encoding}" if encoding else "")
        raise InputError("E003", message, "Save it as UTF-8 text.", Place(file))
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _decode_by_look(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    head = content[:2000]
    if head.count(0) > len(head) // 4:  # UTF-16 without a mark: every other byte of Latin text is zero
        return content.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A file whose content replaces `path` when the block ends, and is dropped if it fails."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe cannot be replaced
            with open(path, "wb") as sink:
                yield sink
            return
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".{uuid.uuid4().hex}.part")
        try:
            with open(draft, "wb") as sink:
                yield sink
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        hint = "Check that the folder exists, has room and may be written to."
        raise InputError("E004", f"cannot write the file: {error.strerror}", hint, Place(str(path))) from None


def utf8(text: str) -> bytes:
    """Also of text that holds a file's name, whose bytes the locale may have left undecoded."""
    try:
        return text.encode()
    except UnicodeEncodeError:
        return text.encode(errors="surrogateescape").decode(errors="replace").encode()


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as sink:
        sink.write(utf8(text))
