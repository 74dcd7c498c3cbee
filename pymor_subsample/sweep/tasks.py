"""What a sweep computes: one row of numbers per parameter, batched where possible and one by one otherwise."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as spla
from pymor.core.exceptions import InversionError
from pymor.models.interface import Model
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from .._quiet import quiet
from .._threads import blas_threads, granted_threads
from .._timing import phase
from ..parameters import ParameterSet
from .coefficients import Batch, NotBatchableError
from .estimators import batched_estimator
from .kernels import bounded, kernel_for

Batched = tuple[Callable[[Batch], np.ndarray], int]


class FOMError(Exception):
    """The full model could not be solved at a parameter; the cause is chained."""


@phase("fom")
def solve_fom(fom: Model, mu: Mu) -> VectorArray:
    """`fom.solve(mu)`, with every kind of failure as a `FOMError`."""
    try:
        with blas_threads(granted_threads()):
            U = fom.solve(mu)
    except Exception as error:
        raise FOMError(f"the FOM failed at mu = {mu}: {type(error).__name__}: {error}") from error
    if not np.isfinite(U.norm()).all():
        raise FOMError(f"the FOM failed at mu = {mu}: its solution holds NaN or inf")
    return U


@dataclass(frozen=True)
class Measure:
    """The error to control: of the outputs or of the state, and its mean or its maximum over time."""

    outputs: bool
    maximum: bool = False

    def __call__(self, norms: np.ndarray) -> Any:
        """Reduce the leading time axis. NaN, as from a diverged ROM, is an infinite error."""
        error = np.max(norms, axis=0) if self.maximum else np.mean(norms, axis=0)
        return np.where(np.isnan(error), np.inf, error)


class Task(ABC):
    """A computation per parameter. Tasks are pickled to the workers of a pool."""

    @abstractmethod
    def one(self, mu: Mu) -> np.ndarray:
        """The row for `mu`, through pyMOR."""

    def batched(self) -> Batched:
        """A function that gives the same rows for a `Batch`, and its preferred batch size."""
        raise NotBatchableError

    def run(self, points: ParameterSet, threads: int | None = None) -> np.ndarray:
        """All rows. `threads` defaults to as many as BLAS may use."""
        with quiet(), np.errstate(all="ignore"):
            try:
                return _in_chunks(*self.batched(), points, threads)
            except NotBatchableError:
                return stack([self.one(mu)[np.newaxis] for mu in points])


@dataclass(frozen=True)
class EstimateTask(Task):
    """Rows of two numbers: the estimated error, and how doubtful that estimate is (0 if unknown)."""

    rom: Model
    measure: Measure

    def one(self, mu: Mu) -> np.ndarray:
        rom, estimator, doubt = self.rom, self.rom.error_estimator, 0.0
        u = solve_rom(rom, mu)
        if u is None:
            return np.full(2, np.inf)
        if hasattr(estimator, "assess"):
            estimate, doubt = estimator.assess(u, mu, rom, self.measure.outputs)
        else:
            quantity = "output_error_estimate" if self.measure.outputs else "solution_error_estimate"
            estimate = rom.compute({"solution": u}, mu=mu, **{quantity: True})[quantity]
        # The reshape also turns SimpleCoerciveRBEstimator's transposed output estimate round.
        norms = np.linalg.norm(np.reshape(estimate, (rom.dim_output if self.measure.outputs else 1, -1)), axis=0)
        return np.array([self.measure(norms), np.inf if np.isnan(doubt) else doubt])

    def batched(self) -> Batched:
        estimator = batched_estimator(self.rom, self.measure.outputs)

        def rows(batch: Batch) -> np.ndarray:
            norms, doubts = estimator.estimate(batch)
            doubts = np.zeros(batch.size) if doubts is None else np.where(np.isnan(doubts), np.inf, doubts)
            return np.column_stack([self.measure(norms), doubts])

        return rows, estimator.chunk_size


@dataclass(frozen=True)
class TrueErrorTask(Task):
    """As `EstimateTask`, but from a FOM solve at each parameter."""

    rom: Model
    measure: Measure
    fom: Model
    reductor: Any
    norm: Callable[[VectorArray], np.ndarray] | None = None

    def one(self, mu: Mu) -> np.ndarray:
        U, u = solve_fom(self.fom, mu), solve_rom(self.rom, mu)
        if u is None:
            return np.array([np.inf, 0])
        if self.measure.outputs:
            norms = np.linalg.norm(output_of(self.fom, U, mu) - output_of(self.rom, u, mu), axis=0)
        else:
            difference = U - self.reductor.reconstruct(u)
            norms = difference.norm() if self.norm is None else np.atleast_1d(self.norm(difference))
        return np.array([self.measure(norms), 0])


@dataclass(frozen=True)
class SnapshotTask(Task):
    """Rows of the snapshot matrix: outputs or reduced states, at every `stride`-th stored time.

    Without a stride, at most 101 times are taken. Rows longer than `columns` are shortened by one fixed random
    projection, which nearly keeps lengths and angles. Where the ROM diverges, the row is zero.
    """

    rom: Model
    outputs: bool
    stride: int | None
    columns: int

    def one(self, mu: Mu) -> np.ndarray:
        u = solve_rom(self.rom, mu)
        if u is None:
            return np.zeros(0)
        values = output_of(self.rom, u, mu) if self.outputs else u.to_numpy()
        return self._shorten(values.T[:: self._stride(len(u))].reshape(1, -1))[0]

    def batched(self) -> Batched:
        kernel = kernel_for(self.rom)
        output = kernel.operator(self.rom.output_functional) if self.outputs else None
        stride = self._stride(len(kernel.steps))

        def rows(batch: Batch) -> np.ndarray:
            observe, parts = kernel.states if output is None else output.at(batch).apply, []
            for places, Z in kernel.blocks(batch):
                if (kept := places % stride == 0).any():
                    parts.append(observe(Z[kept]))
            return self._shorten(np.concatenate(parts).reshape(-1, batch.size).T)

        width = self.rom.dim_output if self.outputs else self.rom.order
        return rows, bounded(kernel.chunk_size, width * math.ceil(len(kernel.steps) / stride))

    def _stride(self, count: int) -> int:
        return self.stride or max(1, math.ceil((count - 1) / 100))

    def _shorten(self, rows: np.ndarray) -> np.ndarray:
        rows = np.where(np.isfinite(rows).all(axis=1, keepdims=True), rows, 0)
        if rows.shape[1] <= self.columns:
            return rows
        return spla.clarkson_woodruff_transform(rows.T, self.columns, rng=np.random.default_rng(0)).T


def solve_rom(rom: Model, mu: Mu) -> VectorArray | None:
    """`rom.solve(mu)`, or `None` if the ROM diverges there."""
    try:
        with quiet(), np.errstate(all="ignore"):
            u = rom.solve(mu)
            return u if np.isfinite(u.norm()).all() else None
    except (InversionError, np.linalg.LinAlgError):
        return None
    except ValueError as error:
        if "infs or NaNs" not in str(error):  # SciPy's complaint about a diverged right-hand side
            raise
        return None


def output_of(model: Model, U: VectorArray, mu: Mu) -> np.ndarray:
    """The model's output for its known solution `U`."""
    with quiet():
        return model.compute({"solution": U}, output=True, mu=mu)["output"]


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
            return np.vstack([chunk(indices) for indices in chunks])
        executor = ThreadPoolExecutor(threads)
        try:
            return np.vstack(list(executor.map(chunk, chunks)))
        finally:
            executor.shutdown(cancel_futures=True)
