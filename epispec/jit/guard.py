"""Words for a Numba that does not do what this package expects of it. Nothing here needs Numba."""

import os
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
        cause = quoted(str(error).strip().partition("\n")[0], 120)
        message = f"{numba_release()} cannot compile epispec's kernels ({type(error).__name__}: {cause})"
        hint = f'Upgrade epispec, or: pip install "numba=={TESTED_NUMBA}.*". EPISPEC_DEBUG=1 shows the whole error.'
        raise InputError("E007", message, hint) from error


def numba_release() -> str:
    from importlib import metadata

    with suppress(metadata.PackageNotFoundError):
        return f"Numba {metadata.version('numba')}"
    return "Numba"
