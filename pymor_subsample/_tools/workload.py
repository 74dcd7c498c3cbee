"""How many parameters the kernels chosen now will solve."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_workload: ContextVar[int | None] = ContextVar("workload", default=None)


@contextmanager
def workload(count: int) -> Iterator[None]:
    """Kernels chosen in the block will solve at least so many parameters. Outside any block, a user asks for one."""
    token = _workload.set(max(count, _workload.get() or 0))
    try:
        yield
    finally:
        _workload.reset(token)


def expected_solves() -> int | None:
    return _workload.get()
