"""Sweeps on pyMOR's worker pools."""

import io
import traceback
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pickle import PicklingError
from typing import Any, TypeVar

import numpy as np
from pymor.bindings.scipy import ScipySpSolveSolver
from pymor.core.pickle import PROTOCOL, PyMORPickler, loads
from pymor.parallel.interface import RemoteObject, WorkerPool

from ..parameters import ParameterSet
from ..solving import FOMError
from .tasks import Task, stack

T = TypeVar("T")
Failure = tuple[bool, str, str]  # whether it is the FOM's, the message, and the traceback


class Sweeper:
    """Runs tasks in this process, or on the workers of `pool`.

    Everything travels as bytes, and every failure comes back as a value: under MPI, an exception on one rank,
    even one from unpickling, would leave the others waiting for ever.
    """

    def __init__(self, pool: WorkerPool | None = None) -> None:
        if pool is not None and not isinstance(pool, WorkerPool):
            raise TypeError(f"pool must be a pyMOR WorkerPool, not {type(pool).__name__}")
        self.pool: WorkerPool = pool or None
        self._shared: ParameterSet | None = None
        self._remote: RemoteObject | None = None
        self._sent: tuple[object, RemoteObject | None] | None = None

    def share(self, points: ParameterSet) -> None:
        """Send `points` to the workers once; subsets of it then travel as indices."""
        if self.pool:
            if self._remote is not None:
                self._remote.remove()
            self._shared, self._remote = points, self.pool.push({"bytes": _dumps(points)})

    def close(self) -> None:
        """Free what the workers hold."""
        for remote in (self._remote, self._sent and self._sent[1]):
            if remote is not None:
                remote.remove()
        self._shared = self._remote = self._sent = None

    def map(self, function: Callable[[Any, Any], T], large: object, items: Sequence[object]) -> list[T] | None:
        """`function(large, item)` on the workers, who get `large` once; `None` if there are none, or it cannot go."""
        if self.pool and (self._sent is None or self._sent[0] is not large):
            try:
                self._sent = large, self.pool.push({"bytes": _dumps(large)})
            except (PicklingError, TypeError, AttributeError) as error:
                self._sent = large, None
                warnings.warn(
                    f"The FOM cannot be pickled ({error}), so the pool only sweeps", RuntimeWarning, stacklevel=2
                )
        if self._sent is None or self._sent[1] is None:
            return None
        answers = self.pool.map(_call, list(map(_dumps, items)), job=_dumps(function), store=self._sent[1])
        return list(map(loads, _checked(answers)))

    def run(self, task: Task, points: ParameterSet) -> np.ndarray:
        """The rows of `task` for `points`."""
        if not self.pool:
            return task.run(points)
        parts = [points[indices] for indices in np.array_split(np.arange(len(points)), len(self.pool))]
        shares = [
            _dumps(part.origin[1] if part.origin and part.origin[0] is self._shared else replace(part, origin=None))
            for part in parts
        ]
        return stack(_checked(self.pool.map(_work, shares, task=_dumps(task), store=self._remote)))


def _checked(answers: list[Any]) -> list[Any]:
    for worker, answer in enumerate(answers):
        if isinstance(answer, tuple):
            from_fom, message, trace = answer
            error = (FOMError if from_fom else RuntimeError)(f"worker {worker} failed: {message}")
            error.add_note(trace)
            raise error
    return answers


def _work(share: bytes, task: bytes, store: dict[str, Any] | None) -> np.ndarray | Failure:
    try:
        points = loads(share)
        if store is not None and isinstance(points, np.ndarray):
            points = _unpacked(store)[points]
        return loads(task).run(points, threads=1) if len(points) else np.zeros((0, 0))
    except Exception as error:  # of the user's model; the caller raises it
        return _failure(error)


def _call(item: bytes, job: bytes, store: dict[str, Any]) -> bytes | Failure:
    try:
        return _dumps(loads(job)(_unpacked(store), loads(item)))
    except Exception as error:  # of the user's model; the caller raises it
        return _failure(error)


def _unpacked(store: dict[str, Any]) -> Any:
    if "bytes" in store:
        store["value"] = loads(store["bytes"])
        del store["bytes"]
    return store["value"]


def _failure(error: Exception) -> Failure:
    return isinstance(error, FOMError), f"{type(error).__name__}: {error}", traceback.format_exc()


class _Pickler(PyMORPickler):
    def reducer_override(self, obj: Any) -> Any:
        """pyMOR's sparse solver is unusable after plain pickling, so it is built anew."""
        if type(obj) is ScipySpSolveSolver:
            return ScipySpSolveSolver, (obj.check_finite, obj.permc_spec, obj.keep_factorization, obj.use_umfpack)
        return NotImplemented


def _dumps(obj: object) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer, PROTOCOL).dump(obj)
    return buffer.getvalue()
