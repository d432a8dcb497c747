"""python -m fuzz TARGET SECONDS, with atheris installed. One input for each fault is kept in build/fuzz/TARGET."""

import argparse
import logging
import os
import resource
import signal
import sys
import traceback
import warnings
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

import atheris

from fuzz.mutation import mutated

ROOT = Path(__file__).resolve().parent.parent
TARGETS = ("formula", "spec", "compiler", "table", "workbook")
CPU_SECONDS = 10
MEMORY = 4 << 30


class Hang(BaseException):
    """Not an Exception, so that no handler in the code under test takes it."""


def _interrupt(*_: object) -> None:
    raise Hang


def collecting(run: Callable[[bytes], None], folder: Path) -> Callable[[bytes], None]:
    """Faults are the same if they have one type and arise on one line of the package."""
    from epispec import EpispecError

    seen = set()

    def attempt(data: bytes) -> None:
        signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
        try:
            run(data)
        except EpispecError as error:
            str(error)
        except (Exception, Hang) as error:
            frames = traceback.extract_tb(error.__traceback__)
            last = [frame for frame in frames if frame.filename.startswith(str(ROOT / "epispec"))] or frames
            name = f"{type(error).__name__}-{Path(last[-1].filename).stem}-{last[-1].lineno}"
            if name not in seen:
                seen.add(name)
                (folder / f"{name}.input").write_bytes(data)
                (folder / f"{name}.txt").write_text(traceback.format_exc(), errors="backslashreplace")
                print(f"FAULT {name}: {str(error)[:200]!r}", flush=True)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)

    return attempt


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("seconds", type=int)
    arguments = parser.parse_args()
    folder = ROOT / "build" / "fuzz" / arguments.target
    (folder / "corpus").mkdir(parents=True, exist_ok=True)
    with atheris.instrument_imports(include=["epispec"], exclude=["epispec.numerics"]):  # Numba needs plain bytecode
        target = import_module(f"fuzz.{arguments.target}")
    os.chdir(folder)
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    for number, seed in enumerate(target.SEEDS):
        Path("corpus", f"seed-{number}").write_bytes(seed)
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    signal.signal(signal.SIGPROF, _interrupt)

    def mutate(data: bytes, most: int, seed: int) -> bytes:
        if seed % 5 == 0:
            return atheris.Mutate(data, most)
        return mutated(data, target.SEEDS, target.WORDS, seed)[:most]

    flags = [f"-max_total_time={arguments.seconds}", "-max_len=4096", "-len_control=0", "-print_final_stats=1"]
    atheris.Setup([sys.argv[0], "corpus", *flags], collecting(target.run, folder), custom_mutator=mutate)
    atheris.Fuzz()


main()
