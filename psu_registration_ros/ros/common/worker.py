"""The one thread that serves scans, behind a queue that drops the oldest."""

import threading
import traceback
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Worker(Generic[Item]):
    def __init__(
        self, serve: Callable[[Item], object], size: int, report: Callable[[str], None]
    ) -> None:
        """`report` gets the traceback when `serve` raises, and the next item is served."""
        self._serve, self._report = serve, report
        self._queue: deque[Item] = deque(maxlen=size)
        self._changed = threading.Condition()
        self._stopping = False
        self.dropped = self.failed = 0
        self.fault = ""
        """What the last item raised. Empty if it was served."""
        self._dropped_by_turn = deque([0] * 3, maxlen=3)  # As each of the last items was taken.
        self._thread = threading.Thread(target=self._run, name="psu-worker", daemon=True)
        self._thread.start()

    @property
    def is_behind(self) -> bool:
        """Whether items were dropped just before the one in hand, and before the one before it.

        One stall does not do that, only a load that lasts.
        """
        first, second, third = self._dropped_by_turn
        return first < second < third

    def put(self, item: Item) -> bool:
        """Never blocks. Returns whether an older item had to go."""
        with self._changed:
            full = len(self._queue) == self._queue.maxlen
            self.dropped += full
            self._queue.append(item)
            self._changed.notify()
        return full

    def clear(self) -> None:
        with self._changed:
            self._queue.clear()

    def stop(self) -> None:
        """Finish the item in hand, and leave the rest."""
        with self._changed:
            self._stopping = True
            self._changed.notify()
        self._thread.join()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._stopping)
                if self._stopping:
                    return
                item = self._queue.popleft()
                self._dropped_by_turn.append(self.dropped)
            try:
                self._serve(item)
                self.fault = ""
            except Exception as error:
                self.failed, self.fault = self.failed + 1, cause_of(error)
                self._report(traceback.format_exc())


def cause_of(error: Exception) -> str:
    return str(error) or type(error).__name__
