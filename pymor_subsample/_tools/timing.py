"""Time per phase of a run."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

PHASES = ("fom", "reduction", "sweep", "selection", "other")
_running: ContextVar[Stopwatch | None] = ContextVar("stopwatch", default=None)


class Stopwatch:
    """Books every second inside its `with` block to the innermost `phase`, and counts the FOM solves."""

    def __init__(self) -> None:
        self.fom_solves, self.detail = 0, ""
        self._seconds = dict.fromkeys(PHASES, 0.0)
        self._phase, self._since = "other", time.perf_counter()

    def __enter__(self) -> Stopwatch:
        self._token = _running.set(self)
        return self

    def __exit__(self, *exception: object) -> None:
        _running.reset(self._token)

    def switch(self, name: str) -> str:
        """Begin the phase `name`, and return the one that ends."""
        now, ended = time.perf_counter(), self._phase
        self._seconds[ended] += now - self._since
        self._phase, self._since = name, now
        return ended

    def activity(self) -> str:
        """What the run is doing, for a person who waits."""
        words = {"fom": f"solving the FOM ({self.fom_solves} so far)", "sweep": f"sweeping {self.detail}".strip()}
        return words.get(self._phase, "selecting" if self._phase == "selection" else "reducing")

    def read(self) -> dict[str, float]:
        self.switch(self._phase)
        return dict(self._seconds)


@contextmanager
def phase(name: str) -> Iterator[None]:
    """Book the block, or the decorated function, to `name` if a stopwatch is running."""
    watch = _running.get() or Stopwatch()
    outer = watch.switch(name)
    try:
        yield
    finally:
        watch.switch(outer)


def note_progress(done: int, total: int) -> None:
    watch = _running.get()
    if watch is not None:
        watch.detail = f"({done:,} of {total:,})" if done < total else ""


def count_fom_solve() -> None:
    watch = _running.get()
    if watch is not None:
        watch.fom_solves += 1


def seconds_per_fom_solve() -> float:
    """The mean in the present run; infinite before the first."""
    watch = _running.get()
    return watch.read()["fom"] / watch.fom_solves if watch and watch.fom_solves else float("inf")
