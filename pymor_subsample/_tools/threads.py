"""Threads: how many BLAS uses, and what a run must not leave behind in its own or in others."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import copy_context
from functools import cache, wraps
from typing import Generic, ParamSpec, TypeVar

from threadpoolctl import LibController, ThreadpoolController

P = ParamSpec("P")
T = TypeVar("T")

#: Held around every call of a user's function or operator in a sweep: they may keep state.
USER_CODE = threading.RLock()


class SharedSetting(Generic[T]):
    """A process-wide setting that blocks in several threads change. The last to leave restores what the first found."""

    def __init__(self, read: Callable[[], T], write: Callable[[T], None]) -> None:
        self._read, self._write, self._lock = read, write, threading.RLock()
        self._values: dict[object, T] = {}  # what was found, then the value of each open block

    def original(self) -> T:
        with self._lock:
            return self._values[None] if self._values else self._read()

    @contextmanager
    def changed(self, change: Callable[[T], T]) -> Iterator[None]:
        """Inside the block, the setting is `change(original)`."""
        with self._lock:
            self._values.setdefault(None, self.original())
            key, before = object(), self._latest()
            self._values[key] = change(self._values[None])
            self._switch(before)
        try:
            yield
        finally:
            with self._lock:
                before = self._latest()
                del self._values[key]
                self._switch(before)
                if len(self._values) == 1:
                    self._values.clear()

    def _latest(self) -> T:
        return next(reversed(self._values.values()))

    def _switch(self, before: T) -> None:
        if self._latest() != before:  # writing is slow
            self._write(self._latest())


@cache
def _libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(counts: list[int]) -> None:
    for library, count in zip(_libraries(), counts, strict=True):
        library.set_num_threads(count)


_blas = SharedSetting(lambda: [library.num_threads for library in _libraries()], _set_threads)


def granted_threads() -> int:
    """The threads that the caller lets BLAS use, as set by OMP_NUM_THREADS or threadpoolctl."""
    return max(_blas.original(), default=1)


def present_threads() -> int:
    """The threads that BLAS uses now."""
    return max((library.num_threads for library in _libraries()), default=1)


def blas_threads(count: int) -> AbstractContextManager[None]:
    """Set the threads of BLAS inside the block."""
    return _blas.changed(lambda counts: [count] * len(counts))


def own_context(function: Callable[P, T]) -> Callable[P, T]:
    """Run in a copy of the context. Where a thread had no RNG, pyMOR's `new_rng` would leave it a broken one."""

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        return copy_context().run(function, *args, **kwargs)

    return wrapper
