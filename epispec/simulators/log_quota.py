"""The limit on the rows of an event log. All the threads of a simulation draw on one quota."""

import threading

from epispec.errors import ComputationError
from epispec.support.memory import room_for_a_result

_MOST_ROWS = 50_000_000
_ROW_BYTES = 40  # with the copies that sorting and joining make


class LogQuota:
    def __init__(self, remedy: str, threads: int = 0) -> None:
        self.remedy = remedy
        self.most = self.left = min(_MOST_ROWS, int(room_for_a_result(threads) / _ROW_BYTES))
        self._lock = threading.Lock()

    def take(self, rows: int) -> None:
        with self._lock:
            self.left -= rows
            if self.left < 0:
                raise self.refusal()

    def refusal(self) -> ComputationError:
        message = f"the event log would have more than {self.most:,} rows"
        if self.most < _MOST_ROWS:
            message += ", and the memory has no room for more"
        return ComputationError("E304", message, self.remedy)
