"""What the greedy loop needs of a reductor, whoever wrote it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymor.models.basic import StationaryModel
from pymor.models.interface import Model
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu

from ..._tools.timing import phase
from ...estimators.estimates import EstimateTask
from ...online.guard import guard
from ...online.trained_range import TrainedRange
from ...operators.affine import standard_form
from ...parameters import ParameterSet
from ...reductors.diagnosis import Diagnosis
from ...solving import Measure, Reductor
from ...sweep.pool import Sweeper
from ...sweep.selector_rows import snapshot_rows
from ..errors import StopError
from ..tolerance import Tolerance


@dataclass(frozen=True)
class Estimates:
    """How one ROM does on some points.

    Attributes
    ----------
    errors, residuals
        The estimate at each point, and the sketched residual of its richer ROM (0 if it has none).
    failing
        The positions of the points that fail, the most urgent first.
    error
        The largest known error.
    """

    points: ParameterSet
    errors: np.ndarray
    residuals: np.ndarray
    failing: np.ndarray
    error: float

    @property
    def passed(self) -> bool:
        return not len(self.failing)

    @property
    def worst(self) -> int:
        return int(np.argmax(self.errors) if self.passed else self.failing[0])

    def spread(self, count: int, tol: float) -> list[int]:
        """Up to `count` positions to extend at: the worst, then others above `tol` with large errors far from those."""
        above = np.setdiff1d(np.flatnonzero(self.errors > tol), self.failing)
        candidates, chosen = np.r_[self.worst, self.failing[1:1000], above[:1000]], [self.worst]
        if count > 1 and len(candidates) > 1:
            places, distance = self.points.ranks()[candidates], np.full(len(candidates), np.inf)
            weights = np.clip(self.errors[candidates], 1e-100, 1e100) if self.errors.any() else 1
            best = 0
            while len(chosen) < count:
                distance = np.minimum(distance, np.linalg.norm(places - places[best], axis=1))
                if not distance[best := int(np.argmax(weights * distance))]:
                    break
                chosen.append(int(candidates[best]))
        return chosen


class Surrogate(ABC):
    """A reductor with its present ROM, in the spirit of pyMOR's `WeakGreedySurrogate`."""

    measure: Measure
    product: Operator | None
    #: Whether a sweep with the initial ROM is worth its cost. If not, the run starts at a random parameter.
    ranks_initially = True
    #: The share of the tolerance to aim at before a large set is checked, so that one check is mostly enough.
    margin = 1.0
    #: The FOM solves per extension.
    batch = 1
    frequencies: np.ndarray | None = None
    #: Where the sketched residual is above this, the estimate does not count.
    residual_limit = np.inf

    def __init__(self, fom: Model, reductor: Reductor, sweeper: Sweeper) -> None:
        self.fom, self.reductor, self.sweeper = fom, reductor, sweeper
        self.stationary = isinstance(fom, StationaryModel)
        self.refresh()

    @phase("reduction")
    def refresh(self) -> None:
        rom = self.reductor.reduce()
        self.rom, self.model = rom, self.form(rom)

    def form(self, model: Model) -> Model:
        """The FOM or a ROM, as the stationary or instationary model that is solved."""
        return standard_form(model)

    def problems(self, points: ParameterSet) -> ParameterSet:
        """The parameters of that model which belong to `points`."""
        return points

    def trained_rom(self, range_: TrainedRange) -> Model:
        """The ROM for the user, which knows that it was trained on `range_`."""
        return guard(self.rom, range_)

    def conclude(self, points: ParameterSet) -> None:  # noqa: B027
        """Warn of what is amiss with the returned ROM, apart from its error."""

    @phase("sweep")
    def estimate(self, points: ParameterSet) -> np.ndarray:
        """For each point, the estimated error and the sketched residual."""
        return self.sweeper.run(EstimateTask(self.model, self.measure), points)

    @phase("sweep")
    def snapshots(self, points: ParameterSet, stride: int | None) -> np.ndarray:
        """The matrix that selectors see."""
        return snapshot_rows(self.model, points, self.measure, stride, self.sweeper)

    def start(self, mu: Mu, points: ParameterSet, tolerance: Tolerance) -> None:  # noqa: B027
        """Prepare the first estimate; `mu` is a random one of `points`."""

    @property
    def batched(self) -> bool:
        """False if each estimate is known to be costly."""
        return True

    def control(self, tolerance: Tolerance) -> None:
        """Measure errors as `tolerance` asks."""
        units = tolerance.absolute(self.output_sizes(tolerance.over_time)) if tolerance.per_output else None
        self.measure = Measure(self.measure.outputs, tolerance.over_time, units)

    def prepare(self, tolerance: Tolerance, points: ParameterSet) -> None:
        """Take in what the last extension has shown, before `points` and others are swept."""
        self.control(tolerance)

    def cover(self, points: ParameterSet) -> bool:
        """Make all approximations in the ROM's operators hold at `points`; tell whether that changed the ROM."""
        return False

    def judge(self, points: ParameterSet, rows: np.ndarray, tol: float) -> Estimates:
        """Which of `points` fail, given the `rows` of `estimate`."""
        errors, residuals = rows.T
        if errors.min() < -1e-6 * max(tol, errors.max()):
            place = f"{errors.min():.1e} at mu = {points.mu(int(errors.argmin()))}"
            raise StopError(
                "negative_estimate", f"the estimate is negative, {place}; is the coercivity bound negative?"
            )
        large, blind = np.flatnonzero(errors > tol), np.flatnonzero((errors <= tol) & (residuals > self.residual_limit))
        large, blind = (at[np.argsort(-key[at], kind="stable")] for at, key in ((large, errors), (blind, residuals)))
        return Estimates(points, errors, residuals, np.concatenate([large, blind]), float(errors.max()))

    def fall_back(self, sizes: list[int]) -> bool:
        """Return to the ROM of one of these basis sizes, if it is known to be better; tell whether it did."""
        return False

    @abstractmethod
    def output_sizes(self, over_time: str) -> np.ndarray:
        """For each output, the largest size that a FOM solve has shown."""

    @abstractmethod
    def diagnose(self, trained: ParameterSet, sizes: list[int], tol: float) -> Diagnosis | None:
        """How the ROM does at the points that it was `trained` on, beside the ROMs of earlier basis `sizes`."""

    def scale(self, first_error: float) -> float:
        """What `rtol` is relative to, given the initial ROM's largest estimate."""
        return first_error

    @abstractmethod
    def check_against_fom(self, estimates: Estimates, tol: float) -> Estimates:
        """Check estimates that passed against the full model, and return them, or ones that fail."""

    @abstractmethod
    def extend(self, estimates: Estimates, tol: float, points: ParameterSet) -> None:
        """Improve the ROM at the worst points, or raise `ExtensionError`. More can be learned at `points`."""

    @abstractmethod
    def kind(self) -> str:
        """The kind of reductor and estimator, for a checkpoint to recognise."""

    @abstractmethod
    def state(self, points: ParameterSet) -> dict[str, Any]:
        """Plain data from which `restore` rebuilds the reductor."""

    @abstractmethod
    def restore(self, state: dict[str, Any], points: ParameterSet) -> None:
        """Take over a `state`."""
