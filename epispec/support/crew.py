"""Does one task for each of many members, on threads, processes or a cluster, with the same outcomes on all."""

import pickle
import uuid
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

from epispec.support.cluster import ONE_THREAD, Cluster
from epispec.support.processes import over_numbers
from epispec.support.progress import progress, silenced

Member = TypeVar("Member")
Outcome = TypeVar("Outcome")

_BLOCKS_FOR_A_THREAD = 6  # so that none waits long for another

_kept: dict[str, "Crew"] = {}  # in a worker: the last that it served, with all that its members have built


class Crew(Generic[Member]):
    """A task takes a member and an argument. It may build things in the member, but must not depend on earlier tasks.

    The arguments are by the members' numbers, and the outcomes come in their order.
    """

    def __init__(self, members: Sequence[Member], workers: int = 1, cluster: Cluster | None = None) -> None:
        self.members, self.workers, self.cluster, self._key = members, workers, cluster, uuid.uuid4().hex

    @cached_property
    def _packed(self) -> bytes:
        import cloudpickle

        return cloudpickle.dumps(self.members)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self._key, self._packed)

    def each(
        self, task: Callable[[Member, Any], Outcome], arguments: Mapping[int, Any], label: str = ""
    ) -> list[Outcome]:
        """For tasks that spend their time in kernels."""
        work, count, outcomes = partial(_on_block, self, task, list(arguments.items())), len(arguments), list[Outcome]()
        size = 1 + count // (self.cluster.threads + 1 if self.cluster else self.workers * _BLOCKS_FOR_A_THREAD)
        blocks = [range(first, min(first + size, count)) for first in range(0, count, size)]
        if not self.cluster and not label and min(self.workers, len(blocks)) < 2:
            return work(range(count))
        pool = ThreadPoolExecutor(self.workers)
        try:
            with progress(label) as show:
                is_local = self.cluster is None
                for found in (pool if is_local else self.cluster).map(partial(_quietly, work, is_local), blocks):  # type: ignore[union-attr]
                    outcomes += found
                    if label:
                        show(len(outcomes) / count)
        finally:
            pool.shutdown(cancel_futures=True)
        return outcomes

    def each_apart(
        self,
        task: Callable[[Member, Any], Outcome],
        arguments: Mapping[int, Any],
        label: str,
        outcomes: list[Outcome] | None = None,
    ) -> list[Outcome]:
        """For tasks that spend it in Python. After Ctrl-C, `outcomes` holds the first ones."""
        outcomes, work = [] if outcomes is None else outcomes, partial(_on_block, self, task, list(arguments.items()))
        over_numbers(work, len(arguments), outcomes, self.workers, label, self.cluster)
        return outcomes


def _on_block(
    crew: Crew, task: Callable[[Any, Any], Outcome], jobs: list[tuple[int, Any]], block: range
) -> list[Outcome]:
    return [task(crew.members[number], argument) for number, argument in jobs[block.start : block.stop]]


def _quietly(work: Callable[[range], list[Outcome]], is_local: bool, block: range) -> list[Outcome]:
    """A cluster's worker may be given the same member twice at once, for two commands or after a failure."""
    if is_local:
        with silenced():
            return work(block)
    with ONE_THREAD, silenced():
        return work(block)


def _unpacked(key: str, packed: bytes) -> Crew:
    if (crew := _kept.get(key)) is None:
        crew = Crew(pickle.loads(packed))
        _kept.clear()
        _kept[key] = crew
    return crew
