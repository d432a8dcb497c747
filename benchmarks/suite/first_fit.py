"""The `fit` command with an empty cache, and then with a model that this cache has not seen."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import command, outbreaks
from benchmarks.rows import Row, at_most, holds
from benchmarks.timing import timed

_ROUNDS = 2


def measure(folder: Path) -> Iterator[Row]:
    first, second = (outbreaks.fit_arguments(example, folder) for example in ("sir", "seir"))
    empty_cache, new_model, announced = [], [], True
    for turn in range(_ROUNDS):
        cache = folder / f"cache{turn}"
        seconds, done = timed(partial(command.run, *first, cache=cache))
        empty_cache.append(seconds)
        announced &= "compiling" in done.stderr
        new_model.append(timed(partial(command.run, *second, cache=cache))[0])
    yield at_most("`fit` command, new model", min(new_model), "s", 5)
    yield at_most("`fit` command, empty cache", min(empty_cache), "s", 20)
    yield holds("`fit` command, empty cache: says that it is compiling", announced)
