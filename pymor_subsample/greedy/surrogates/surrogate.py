"""What the greedy loop needs of a reductor, whoever wrote it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from pymor.models.basic import StationaryModel
from pymor.models.interface import Model
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu

from ..._tools.timing import phase
from ...estimators.estimates import Estimates, EstimateTask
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

ROUND_OFF = 1e-6  # of the largest estimate: pyMOR's bounds from a Gram matrix lose half of the digits


class Surrogate(ABC):
    """A reductor with its present ROM, in the spirit of pyMOR's `WeakGreedySurrogate`."""

    measure: Measure
    product: Operator | None
    #: Whether a sweep with the initial ROM is worth its cost. If not, the run starts at a random parameter.
    ranks_initially = True
    #: The share of the tolerance to aim at before a large set is checked, so that one check is mostly enough.
    margin = 1.0

    #: Whether the estimate is known to be a proven bound.
    is_bound = False
    frequencies: np.ndarray | None = None
    #: Where the sketched residual is above this, the estimate does not count.
    residual_limit = np.inf

    def __init__(self, fom: Model, reductor: Reductor, sweeper: Sweeper, batch: int) -> None:
        """`batch` is the number of FOM solves per extension."""
        self.fom, self.reductor, self.sweeper, self.batch = fom, reductor, sweeper, batch
        self.stationary = isinstance(fom, StationaryModel)

    @property
    @abstractmethod
    def rom(self) -> Model: ...

    @property
    def model(self) -> Model:
        return self.form(self.rom)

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

    def admit(self, points: ParameterSet) -> None:  # noqa: B027
        """Refuse a training set that the estimator cannot serve, before any solve."""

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
        if errors.min() < -ROUND_OFF * max(tol, errors.max()):
            place = f"{errors.min():.1e} at mu = {points.mu(int(errors.argmin()))}"
            raise StopError(
                "negative_estimate", f"the estimate is negative, {place}; is the coercivity bound negative?"
            )
        large = np.flatnonzero(errors > tol)
        blind = np.flatnonzero((errors <= tol) & (residuals > self.residual_limit))
        large, blind = (at[np.argsort(-key[at], kind="stable")] for at, key in ((large, errors), (blind, residuals)))
        return Estimates(points, errors, residuals, np.concatenate([large, blind]), float(errors.max()))

    def add_spare_modes(self, tol: float) -> bool:
        """Add more modes of the snapshots at hand, if those are known to help; tell whether it did."""
        return False

    def fall_back(self, sizes: list[int]) -> bool:
        """Return to the ROM of one of these basis sizes, if it is known to be better; tell whether it did."""
        return False

    @abstractmethod
    def output_sizes(self, over_time: str) -> np.ndarray:
        """For each output, the largest size that a FOM solve has shown."""

    def diagnose(self, trained: ParameterSet, sizes: list[int], tol: float) -> Diagnosis | None:
        """How the ROM does where it was `trained`, beside the ROMs of earlier basis `sizes`; if FOM solves are kept."""
        return None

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
    def state(self, points: ParameterSet) -> Mapping[str, object]:
        """Plain data from which `restore` rebuilds the reductor."""

    @abstractmethod
    def restore(self, state: dict[str, Any], points: ParameterSet) -> None:
        """Take over a `state`."""
