"""Runs blocks of work on a Dask cluster. Dask waits for ever by design, so every wait here is watched."""

import itertools
import logging
import pickle
import re
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import Any, TypeVar

from epispec.errors import ComputationError, EpispecError, InputError, quoted
from epispec.support.extras import require_extra
from epispec.version import __version__

Outcome = TypeVar("Outcome")

# A worker runs its tasks on threads. They hold this around whatever a local run does on one thread only.
ONE_THREAD = threading.Lock()

_ADDRESS = re.compile(r"(?:(?:tcp|tls|wss?)://)?(?:[\w-]{1,63}(?:\.[\w-]{1,63})*\.?|\[[\da-fA-F:.]+\]):(\d{1,5})")
_AHEAD = 3  # blocks in hand for each thread: enough to keep it busy, and a bound on the memory
# In seconds:
_GLANCE = 0.1
_PULSE = 1.0
_FIRST_ANSWER = 3.0
_LATER_ANSWER = 30.0  # a busy scheduler is slow, and by now there is work to lose
_WITHOUT_WORKERS = 10.0


@contextmanager
def connected(scheduler: Any) -> Iterator["Cluster | None"]:
    """The cluster behind an address or a client; None for None. Only a client made here is closed here."""
    if scheduler is None or isinstance(scheduler, Cluster):
        yield scheduler
        return
    if isinstance(scheduler, str) and not ((found := _ADDRESS.fullmatch(scheduler)) and 0 < int(found[1]) < 2**16):
        raise _bad_address(scheduler)
    distributed = require_extra("distributed", "cluster")
    with ExitStack() as stack:
        if isinstance(scheduler, str):
            stack.enter_context(_quiet())
            client = _client_at(distributed, scheduler)
            stack.callback(_at_most, _FIRST_ANSWER, client.close)
        elif isinstance(scheduler, distributed.Client) and not scheduler.asynchronous:
            client = scheduler
        else:
            raise _bad_address(scheduler)
        cluster = Cluster(client)
        stack.callback(cluster.cancel)
        yield cluster


class Cluster:
    """A scheduler that answers, with at least one worker, and all of them on this release."""

    def __init__(self, client: Any) -> None:
        self.client, self.threads = client, 0
        self._futures: deque[Any] = deque()
        self._asked = self._staffed = time.monotonic()
        while not self._count_threads(_FIRST_ANSWER):
            time.sleep(_GLANCE)
        # A worker that is slow to answer, or joins later, is checked by its first task.
        releases = _at_most(_FIRST_ANSWER, partial(client.run, _on_worker(), on_error="ignore"))
        for address, (release, _) in (releases or {}).items():
            _check_release(release, f"the worker {address}")

    def map(self, task: Callable[[range], Outcome], blocks: Iterable[range]) -> Iterator[Outcome]:
        """`task` on each block. Outcomes come in order, and wait on the workers until they are asked for."""
        # As bytes, so that a scheduler needs no epispec, and each block gets a copy that no other thread sees.
        packed, blocks = require_extra("cloudpickle", "cluster").dumps(partial(_attempt, task)), iter(blocks)
        with self._answering(), warnings.catch_warnings():
            # Scattered data would be lost with its worker. A task's result is made again.
            warnings.filterwarnings("ignore", "Sending large graph")
            self._futures.append(shared := self._submit(bytes, packed))
        while True:
            with self._answering():
                for block in itertools.islice(blocks, max(0, _AHEAD * max(self.threads, 1) + 1 - len(self._futures))):
                    self._futures.append(self._submit(_on_worker(), shared, block))
            if len(self._futures) == 1:
                return self.cancel()
            release, answer = self._result(self._futures[1])
            del self._futures[1]
            _check_release(release, "a worker")
            if isinstance(outcome := pickle.loads(answer), EpispecError):
                raise outcome
            yield outcome

    def cancel(self) -> None:
        futures, self._futures = list(self._futures), deque()
        if futures and self.client.status == "running":
            _at_most(_FIRST_ANSWER, partial(self.client.cancel, futures))

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.client.submit(function, *arguments, key=f"epispec-{uuid.uuid4().hex}")

    def _result(self, future: Any) -> Any:
        fetched = _in_background(future.result)
        while not wait([fetched], _GLANCE).done:
            if time.monotonic() - self._asked > _PULSE:
                self._count_threads(_LATER_ANSWER)
        self._staffed = time.monotonic()
        try:
            return fetched.result()
        except require_extra("distributed", "cluster").KilledWorker:
            hint = "See the workers' logs; they may have run out of memory."
            raise _failure("every worker that took one block of the work died", hint) from None
        except (CancelledError, OSError):
            raise _lost() from None
        except Exception:
            if self.client.status != "running":  # a client that closes under a wait raises errors of many kinds
                raise _lost() from None
            raise

    def _count_threads(self, patience: float) -> int:
        answer, deadline = _in_background(self.client.nthreads), time.monotonic() + patience
        while not wait([answer], _GLANCE).done:
            if self.client.status != "running" or time.monotonic() > deadline:
                raise _lost()
        with self._answering():
            self.threads, self._asked = sum(answer.result().values()), time.monotonic()
        if self.threads:
            self._staffed = self._asked
        elif self._asked - self._staffed > _WITHOUT_WORKERS:
            message = f"the cluster has had no workers for {_WITHOUT_WORKERS:g} seconds"
            raise _failure(message, "Start some with 'dask worker ADDRESS', or see their logs for why they ended.")
        return self.threads

    @contextmanager
    def _answering(self) -> Iterator[None]:
        if self.client.status != "running":
            raise _lost()
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                raise _lost() from None
            raise


def _on_worker() -> Callable[..., tuple[str | None, bytes]]:
    """A nested function is pickled whole, so it runs even where epispec is missing."""
    wanted = __version__

    def run(packed: bytes = b"", block: range | None = None) -> tuple[str | None, bytes]:
        try:
            release = import_module("epispec").__version__  # the worker's own
        except ImportError:
            return None, b""
        return release, pickle.dumps(pickle.loads(packed)(block)) if packed and release == wanted else b""

    return run


def _attempt(task: Callable[[range], Outcome], block: range) -> Outcome | EpispecError:
    """The user's errors are returned, since a worker would log a raised one as a crash."""
    try:
        return task(block)
    except EpispecError as error:
        return error


def _check_release(release: str | None, worker: str) -> None:
    if release != __version__:
        has = "no epispec" if release is None else f"epispec {release}"
        hint = f"Install epispec {__version__} with its cluster extra on every worker, and start it again."
        raise _failure(f"{worker} has {has}, and this is epispec {__version__}", hint)


def _client_at(distributed: Any, address: str) -> Any:
    made = _in_background(partial(distributed.Client, address, timeout=_FIRST_ANSWER, set_as_default=False))
    try:
        client = made.result(_FIRST_ANSWER)
    except Exception as error:  # what listens there may be no scheduler, and may say anything
        made.add_done_callback(lambda late: late.exception() or late.result().close())
        cause = "" if isinstance(error, OSError) else f" ({quoted(error, 200)})"
        hint = "Check the address, and that 'dask scheduler' is running there."
        raise _failure(f"no Dask scheduler answers at {address}{cause}", hint) from None
    client.rpc.timeout = _LATER_ANSWER  # for the connections that it opens from now on
    return client


def _in_background(call: Callable[[], Outcome]) -> Future[Outcome]:
    """On a daemon thread, so that a call which never returns holds up neither Ctrl-C nor the exit."""
    future: Future[Outcome] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def _at_most(seconds: float, call: Callable[[], Outcome]) -> Outcome | None:
    """For a call whose failure must not hide the result, or the error that came first."""
    with suppress(Exception):
        return _in_background(call).result(seconds)
    return None


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each failure that is reported here in a line."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, ("distributed", "distributed.client", "tornado.application")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield


def _bad_address(given: Any) -> InputError:
    hint = "Give an address such as tcp://host:8786, or in Python a distributed.Client that is not asynchronous."
    return InputError("E200", f"scheduler cannot be {quoted(given)}", hint)


def _lost() -> ComputationError:
    return _failure("the scheduler stopped answering, or cancelled the work", "See its log, and run this again.")


def _failure(message: str, hint: str) -> ComputationError:
    return ComputationError("E320", message, hint)
