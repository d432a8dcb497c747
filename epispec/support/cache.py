"""The disk cache. Entries are keyed by content and checksummed; a failing cache only costs time."""

import hashlib
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from epispec.errors import InputError
from epispec.support.files import replacing

_PACKAGE = Path(__file__).parent.parent
_CHECKSUM_BYTES = 32
_SOURCE_SUFFIXES = (".py", ".j2", ".json")


def folder() -> Path:
    if chosen := os.environ.get("EPISPEC_CACHE"):
        return Path(chosen)
    from platformdirs import user_cache_path

    return user_cache_path("epispec", appauthor=False)


def digest(*parts: str | bytes) -> str:
    state = hashlib.sha256()
    for part in parts:
        content = part.encode(errors="surrogatepass") if isinstance(part, str) else part
        state.update(len(content).to_bytes(8, "little") + content)
    return state.hexdigest()[:32]


def source_files(*parts: str) -> list[Path]:
    """The package's own files at these paths, at any depth. A path that does not exist is a fault in the package."""
    found: set[Path] = set()
    for path in (_PACKAGE / part for part in parts):
        if not path.exists():
            raise FileNotFoundError(path)
        found.update(path.rglob("*") if path.is_dir() else [path])
    return sorted(path for path in found if path.suffix in _SOURCE_SUFFIXES and not path.name.startswith("."))


@cache
def source_digest(*parts: str) -> str:
    """So that no edit of these files leaves a stale entry in use."""
    return digest(*(path.read_bytes() for path in source_files(*parts)))


def read(section: str, key: str) -> bytes | None:
    try:
        stored = (folder() / section / key).read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if _checksum(key, content) == checksum else None


def write(section: str, key: str, content: bytes) -> None:
    with suppress(OSError, InputError):
        directory = folder() / section
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)  # entries are code: keep them private
        with replacing(directory / key) as sink:
            sink.write(_checksum(key, content) + content)


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
