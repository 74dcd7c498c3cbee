"""The estimated errors of a ROM at many parameters; or the true ones, where there is no estimator."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pymor.models.interface import Model
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ..fom.solver import solve_fom
from ..parameters import ParameterSet
from ..solving import Measure, Reductor, output_of, solve_rom
from ..sweep.coefficients import Batch, NotBatchableError
from ..sweep.tasks import Batched, Task
from .batched import BatchedEstimator
from .pymor_bounds import BATCHED_BOUNDS

CANDIDATES = 1000  # of each kind, among which a batch is spread
WEIGHTS = (1e-100, 1e100)  # keep errors of zero and infinity comparable
ROUND_OFF = 1e-9  # of an estimate: so far below zero it is not negative


@dataclass(frozen=True)
class Estimates:
    """How one ROM does on some points."""

    points: ParameterSet
    #: The estimate at each point; and the residual of its richer ROM: sketched, or as a part of a bound, or 0.
    errors: np.ndarray
    residuals: np.ndarray
    failing: np.ndarray  #: The positions of the points that fail, the most urgent first.
    error: float  #: The largest known error.

    @property
    def passed(self) -> bool:
        return not len(self.failing)

    @property
    def worst(self) -> int:
        return int(np.argmax(self.errors) if self.passed else self.failing[0])

    def spread(self, count: int, tol: float) -> list[int]:
        """Up to `count` positions to extend at: the worst, then others above `tol` with large errors far from those."""
        above = np.setdiff1d(np.flatnonzero(self.errors > tol), self.failing)
        candidates, chosen = np.r_[self.worst, self.failing[1:CANDIDATES], above[:CANDIDATES]], [self.worst]
        if count > 1 and len(candidates) > 1:
            places, distance = self.points.ranks()[candidates], np.full(len(candidates), np.inf)
            weights = np.clip(self.errors[candidates], *WEIGHTS) if self.errors.any() else 1
            best = 0
            while len(chosen) < count:
                distance = np.minimum(distance, np.linalg.norm(places - places[best], axis=1))
                best = int(np.argmax(weights * distance))
                if not distance[best]:
                    break
                chosen.append(int(candidates[best]))
        return chosen


@dataclass(frozen=True)
class EstimateTask(Task):
    """Rows of two numbers: the estimated error, and how large the sketched residual is (0 if unknown).

    An estimate that is negative for any output or time stays negative.
    """

    rom: Model
    measure: Measure

    def one(self, mu: Mu) -> np.ndarray:
        rom, estimator, residual = self.rom, self.rom.error_estimator, 0.0
        u = solve_rom(rom, mu)
        if u is None:
            return np.full(2, np.inf)
        if hasattr(estimator, "assess"):
            estimate, residual = estimator.assess(u, mu, rom, self.measure)
        else:
            quantity = "output_error_estimate" if self.measure.outputs else "solution_error_estimate"
            estimate = rom.compute({"solution": u}, mu=mu, **{quantity: True})[quantity]
        # The reshape also turns SimpleCoerciveRBEstimator's transposed output estimate round.
        estimate = np.reshape(estimate, (rom.dim_output if self.measure.outputs else 1, -1))
        lowest = 0 if np.iscomplexobj(estimate) else estimate.min(initial=0)
        return np.array([_signed(self.measure(estimate), lowest), np.inf if np.isnan(residual) else residual])

    def batched(self) -> Batched:
        estimator = batched_estimator(self.rom, self.measure)

        def rows(batch: Batch) -> np.ndarray:
            norms, residuals = estimator.estimate(batch)
            residuals = np.zeros(batch.size) if residuals is None else np.where(np.isnan(residuals), np.inf, residuals)
            return np.column_stack([_signed(self.measure.total(abs(norms)), norms.min(axis=(0, 1))), residuals])

        return rows, estimator.chunk_size


@dataclass(frozen=True)
class TrueErrorTask(Task):
    """As `EstimateTask`, but from a FOM solve at each parameter."""

    rom: Model
    measure: Measure
    fom: Model
    reductor: Reductor
    norm: Callable[[VectorArray], np.ndarray] | None = None

    def one(self, mu: Mu) -> np.ndarray:
        U, u = solve_fom(self.fom, mu), solve_rom(self.rom, mu)
        if u is None:
            return np.array([np.inf, 0])
        if self.measure.outputs:
            errors = output_of(self.fom, U, mu) - output_of(self.rom, u, mu)
        else:
            difference = U - self.reductor.reconstruct(u)
            errors = np.atleast_2d(difference.norm() if self.norm is None else self.norm(difference))
        return np.array([self.measure(errors), 0])


def batched_estimator(rom: Model, measure: Measure) -> BatchedEstimator:
    """The batched form of `rom`'s estimator, or `NotBatchableError`. A subclass may differ, so it does not count."""
    kind = type(rom.error_estimator)
    twin = BATCHED_BOUNDS.get(kind) or vars(kind).get("batched")
    if twin is None:
        raise NotBatchableError(f"{kind.__name__} has no batched form")
    return twin(rom, measure)


def _signed(error: np.ndarray | float, lowest: np.ndarray | float) -> np.ndarray:
    """Round-off below zero does not count."""
    return np.where(lowest < -ROUND_OFF * error, -error, error)
