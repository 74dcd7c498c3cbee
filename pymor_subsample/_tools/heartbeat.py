"""A line every now and then, while a long phase gives none."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from contextvars import ContextVar

SOON, LATER = 5.0, 15.0  # seconds of silence

#: Where the lines go besides pyMOR's log; the command sets it.
listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


class Heartbeat:
    """Inside the block, says `activity()` with the elapsed time whenever nothing has been said for long."""

    def __init__(self, logger: logging.Logger, activity: Callable[[], str]) -> None:
        self.logger, self.activity, self.listener = logger, activity, listener.get()
        self._logs = logger.isEnabledFor(logging.INFO)  # now, since inner loops silence pyMOR's loggers
        self._start, self._done = time.monotonic(), threading.Event()
        self._due = self._start + SOON

    def __enter__(self) -> Heartbeat:
        self._thread = threading.Thread(target=self._beat, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        self._thread.join()

    def postpone(self) -> None:
        self._due = time.monotonic() + LATER

    def _beat(self) -> None:
        while not self._done.wait(max(self._due - time.monotonic(), 0)):
            if time.monotonic() >= self._due:
                self.postpone()
                line = f"{self.activity()}, after {time.monotonic() - self._start:.0f} s"
                if self._logs:
                    self.logger.handle(self.logger.makeRecord(self.logger.name, logging.INFO, "", 0, line, (), None))
                if self.listener is not None:
                    self.listener(line)
