"""What a sweep computes: one row of numbers per parameter, batched where possible and one by one otherwise."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
from pymor.parameters.base import Mu

from .._tools.quiet import quiet
from .._tools.threads import blas_threads, granted_threads
from .._tools.timing import note_progress
from .._tools.workload import workload
from ..local_models import PiecewiseModel
from ..parameters import ParameterSet
from .coefficients import Batch, NotBatchableError

Batched = tuple[Callable[[Batch], np.ndarray], int]


class Task(ABC):
    """A computation per parameter. Tasks are pickled to the workers of a pool."""

    @abstractmethod
    def one(self, mu: Mu) -> np.ndarray:
        """The row for `mu`, through pyMOR."""

    def batched(self) -> Batched:
        """A function that gives the same rows for a `Batch`, and its preferred batch size."""
        raise NotBatchableError

    def for_piece(self: Any, index: int) -> Any:
        """Of a dataclass whose `rom` is a `PiecewiseModel`: the same task for one of its pieces."""
        return replace(self, rom=self.rom.pieces[index])

    def run(self, points: ParameterSet, threads: int | None = None) -> np.ndarray:
        """All rows. `threads` defaults to as many as BLAS may use."""
        rom = getattr(self, "rom", None)
        if isinstance(rom, PiecewiseModel):
            owners = rom.owners(points)
            parts = [self.for_piece(i).run(points[np.flatnonzero(owners == i)], threads) for i in np.unique(owners)]
            return stack(parts)[np.argsort(np.argsort(owners, kind="stable"))]
        with quiet(), np.errstate(all="ignore"), workload(len(points)):
            try:
                return _in_chunks(*self.batched(), points, threads)
            except NotBatchableError:
                return stack(list(_tracked((self.one(mu)[np.newaxis] for mu in points), len(points))))


def stack(parts: list[np.ndarray]) -> np.ndarray:
    """Join blocks of rows. A block without columns, from a ROM that diverged, stands for zeros."""
    width = max(part.shape[1] for part in parts)
    return np.vstack([part if part.shape[1] else np.zeros((len(part), width)) for part in parts])


def _in_chunks(rows: Callable[[Batch], np.ndarray], size: int, points: ParameterSet, threads: int | None) -> np.ndarray:
    """Small matrices gain nothing from threads inside BLAS, so each thread takes whole chunks instead.

    The chunks do not depend on the number of threads, and so neither does the result.
    """

    def chunk(indices: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return rows(Batch.of(points[indices]))

    count = math.ceil(len(points) / size)
    chunks = np.array_split(np.arange(len(points)), count + count % 2 if len(points) > max(size // 2, 1) else 1)
    threads = min(threads or granted_threads(), len(chunks))
    with blas_threads(1):
        if threads == 1:
            return np.vstack(list(_tracked(map(chunk, chunks), len(points))))
        executor = ThreadPoolExecutor(threads)
        try:
            return np.vstack(list(_tracked(executor.map(chunk, chunks), len(points))))
        finally:
            executor.shutdown(cancel_futures=True)


def _tracked(parts: Iterable[np.ndarray], total: int) -> Iterator[np.ndarray]:
    done = 0
    for part in parts:
        done = done + len(part)
        note_progress(done, total)
        yield part
