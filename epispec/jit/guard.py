"""Words for a Numba that does not do what this package expects of it. Nothing here needs Numba."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from epispec.errors import EpispecError, InputError, quoted

DEBUG = os.environ.get("EPISPEC_DEBUG", "") not in ("", "0")
TESTED_NUMBA = "0.68"


@contextmanager
def guarded() -> Iterator[None]:
    """Around every use of Numba. The debug mode lets its errors through."""
    try:
        yield
    except (EpispecError, MemoryError):
        raise
    except Exception as error:
        if DEBUG:
            raise
        message = f"{numba_release()} cannot compile epispec's kernels ({type(error).__name__}: {_cause(error)})"
        hint = "EPISPEC_DEBUG=1 shows the whole error."
        if not numba_release().startswith(f"Numba {TESTED_NUMBA}."):
            hint = f'Upgrade epispec, or: pip install "numba=={TESTED_NUMBA}.*". {hint}'
        raise InputError("E007", message, hint) from error


def _cause(error: Exception) -> str:
    """Numba's first lines name only the stage of its compiler, and it may colour them."""
    lines = re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines()
    return quoted(next((line for line in lines if line.strip() and not line.startswith("Failed in ")), ""), 120)


def numba_release() -> str:
    from importlib import metadata

    with suppress(metadata.PackageNotFoundError):
        return f"Numba {metadata.version('numba')}"
    return "Numba"
