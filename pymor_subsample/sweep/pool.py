"""Sweeps on pyMOR's worker pools."""

from __future__ import annotations

import io
import traceback
from dataclasses import replace
from typing import Any

import numpy as np
from pymor.bindings.scipy import ScipySpSolveSolver
from pymor.core.pickle import PROTOCOL, PyMORPickler, loads
from pymor.parallel.interface import RemoteObject, WorkerPool

from ..parameters import ParameterSet
from ..solving import FOMError
from .tasks import Task, stack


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

    def share(self, points: ParameterSet) -> None:
        """Send `points` to the workers once; subsets of it then travel as indices."""
        if self.pool:
            self.close()
            self._shared, self._remote = points, self.pool.push({"bytes": _dumps(points)})

    def close(self) -> None:
        """Free the workers' copy of the shared points."""
        if self._remote is not None:
            self._remote.remove()
        self._shared = self._remote = None

    def run(self, task: Task, points: ParameterSet) -> np.ndarray:
        """The rows of `task` for `points`."""
        if not self.pool:
            return task.run(points)
        parts = [points[indices] for indices in np.array_split(np.arange(len(points)), len(self.pool))]
        shares = [
            _dumps(part.origin[1] if part.origin and part.origin[0] is self._shared else replace(part, origin=None))
            for part in parts
        ]
        answers = self.pool.map(_work, shares, task=_dumps(task), store=self._remote)
        for worker, answer in enumerate(answers):
            if isinstance(answer, tuple):
                from_fom, message, trace = answer
                error = (FOMError if from_fom else RuntimeError)(f"worker {worker} failed: {message}")
                error.add_note(trace)
                raise error
        return stack(answers)


def _work(share: bytes, task: bytes, store: dict[str, Any] | None) -> np.ndarray | tuple[bool, str, str]:
    try:
        points = loads(share)
        if store is not None and isinstance(points, np.ndarray):
            if "bytes" in store:
                store["points"] = loads(store.pop("bytes"))
            points = store["points"][points]
        return loads(task).run(points, threads=1) if len(points) else np.zeros((0, 0))
    except Exception as error:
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
