"""How many threads BLAS uses."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

from threadpoolctl import ThreadpoolController

_granted: ContextVar[int | None] = ContextVar("threads", default=None)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def granted_threads() -> int:
    """The threads that the caller lets BLAS use, as set by OMP_NUM_THREADS or threadpoolctl."""
    return _granted.get() or max((library["num_threads"] for library in _blas().info()), default=1)


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Set the threads of BLAS inside the block, and remember what the caller had granted."""
    token = _granted.set(granted_threads())
    try:
        with _blas().limit(limits=count):
            yield
    finally:
        _granted.reset(token)
