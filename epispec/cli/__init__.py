"""The command line. Each command is a thin call of one public function."""

import atexit
import gc
import logging
import os
import sys

from epispec.errors import ComputationError, InputError, log


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"{'warning' if record.levelno >= logging.WARNING else 'note'}: {record.getMessage()}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    # The matrices here are small, and epispec runs its own threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    atexit.register(gc.freeze)  # spares the exit a search for cycles through all of Numba and SymPy
    for sink in (sys.stdout, sys.stderr):
        if hasattr(sink, "reconfigure"):
            sink.reconfigure(errors="backslashreplace")
    notes, level = _Notes(), log.level
    log.addHandler(notes)
    log.setLevel(logging.INFO)
    try:
        from epispec.cli.app import app

        app(arguments, prog_name="epispec")
    except (InputError, ComputationError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 3)
    except MemoryError:
        print(ComputationError("E306", "the memory ran out", "Use fewer runs, rows or strata."), file=sys.stderr)
        sys.exit(3)
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        log.removeHandler(notes)
        log.setLevel(level)
