"""The command line. Each command is a thin call of one public function."""

import atexit
import gc
import logging
import os
import sys

from epispec.cli.streams import configure_streams
from epispec.errors import ComputationError, InputError, log
from epispec.support.progress import progress, write_line


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        write_line(f"{'warning' if record.levelno >= logging.WARNING else 'note'}: {record.getMessage()}")


def main(arguments: list[str] | None = None) -> None:
    # The matrices here are small, and epispec runs its own threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    atexit.register(gc.freeze)  # spares the exit a search for cycles through all of Numba and SymPy
    configure_streams()
    notes, level = _Notes(), log.level
    log.addHandler(notes)
    log.setLevel(logging.INFO)
    try:
        with progress(""):  # starts the command's clock
            from epispec.cli.app import app

            app(arguments, prog_name="epispec")
    except (InputError, ComputationError) as error:
        write_line(str(error))
        sys.exit(2 if isinstance(error, InputError) else 3)
    except MemoryError:
        write_line(str(ComputationError("E306", "the memory ran out", "Use fewer runs, rows or strata.")))
        sys.exit(3)
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        log.removeHandler(notes)
        log.setLevel(level)
