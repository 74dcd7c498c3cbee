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

from .._tools.timing import phase
from ..estimators.tasks import EstimateTask
from ..operators.affine import standard_form
from ..parameters import ParameterSet
from ..solving import Measure, Reductor
from ..sweep.pool import Sweeper
from ..sweep.snapshots import snapshot_rows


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

    @classmethod
    def of(cls, points: ParameterSet, rows: np.ndarray, tol: float) -> Estimates:
        errors, residuals = rows.T
        failing = np.flatnonzero(errors > tol)
        return cls(points, errors, residuals, failing[np.argsort(-errors[failing], kind="stable")], float(errors.max()))

    @property
    def passed(self) -> bool:
        return not len(self.failing)

    @property
    def worst(self) -> int:
        return int(np.argmax(self.errors) if self.passed else self.failing[0])


class Surrogate(ABC):
    """A reductor with its present ROM, in the spirit of pyMOR's `WeakGreedySurrogate`."""

    measure: Measure
    product: Operator | None
    #: Whether a sweep with the initial ROM is worth its cost. If not, the run starts at a random parameter.
    ranks_initially = True
    #: The share of the tolerance to aim at before a large set is checked, so that one check is mostly enough.
    margin = 1.0

    def __init__(self, fom: Model, reductor: Reductor, sweeper: Sweeper) -> None:
        self.fom, self.reductor, self.sweeper = fom, reductor, sweeper
        self.stationary = isinstance(fom, StationaryModel)
        self.refresh()

    @phase("reduction")
    def refresh(self) -> None:
        rom = self.reductor.reduce()
        self.rom, self.model = rom, standard_form(rom)

    @phase("sweep")
    def estimate(self, points: ParameterSet) -> np.ndarray:
        """For each point, the estimated error and the sketched residual."""
        return self.sweeper.run(EstimateTask(self.model, self.measure), points)

    @phase("sweep")
    def snapshots(self, points: ParameterSet, stride: int | None) -> np.ndarray:
        """The matrix that selectors see."""
        return snapshot_rows(self.model, points, self.measure.outputs, stride, self.sweeper)

    def start(self, mu: Mu, points: ParameterSet) -> None:  # noqa: B027
        """Prepare the first estimate; `mu` is a random one of `points`."""

    def scale(self, first_error: float) -> float:
        """What `rtol` is relative to, given the initial ROM's largest estimate."""
        return first_error

    @abstractmethod
    def check_against_fom(self, estimates: Estimates, tol: float) -> Estimates:
        """Check estimates that passed against the full model, and return them, or ones that fail."""

    @abstractmethod
    def extend(self, estimates: Estimates, tol: float, points: ParameterSet) -> None:
        """Improve the ROM at the worst point, or raise `ExtensionError`. More can be learned at `points`."""

    @abstractmethod
    def kind(self) -> str:
        """The kind of reductor and estimator, for a checkpoint to recognise."""

    @abstractmethod
    def state(self, points: ParameterSet) -> dict[str, Any]:
        """Plain data from which `restore` rebuilds the reductor."""

    @abstractmethod
    def restore(self, state: dict[str, Any], points: ParameterSet) -> None:
        """Take over a `state`."""
