"""The training set under the present ROM: sweeps of its parts, selection, and the tolerance."""

import math
from collections.abc import Callable

import numpy as np

from .._tools.timing import phase
from ..estimators.estimates import Estimates
from ..parameters import ParameterSet
from ..selectors.interface import FullSelector, checked_selection
from .result import Iteration
from .state import LoopState, Settings
from .surrogates.surrogate import Surrogate
from .switch import ShortFirstStage

PACE = 0.25  # of the last wider error, see `subsample_tolerance`
DENSE, DENSE_MARGIN = 100, 0.9  # between so many points along each axis, the error hardly exceeds theirs
SMALL_PILOT = 8  # points per parameter, and as many more


class Training:
    """What the stages and the checks share.

    Attributes
    ----------
    evaluations, readmitted
        The parameters that were estimated, and that rejoined the subsample, with the present ROM.
    """

    def __init__(self, settings: Settings, surrogate: Surrogate, points: ParameterSet, state: LoopState) -> None:
        self.settings, self.surrogate, self.points, self.state = settings, surrogate, points, state
        surrogate.control(settings.tolerance)
        self.forget()

    def forget(self) -> None:
        """Drop the estimates, because the ROM has changed."""
        self._rows = np.full((len(self.points), 2), np.nan)
        self.evaluations = self.readmitted = 0

    @property
    def everything(self) -> np.ndarray:
        return np.arange(len(self.points))

    def shrink_pilot(self) -> None:
        """Make fewer estimates where each is costly, unless the user has chosen a switch rule or a full sweep."""
        settings, state, size = self.settings, self.state, SMALL_PILOT * (1 + self.points.parameters.dim)
        chosen = not isinstance(settings.switch, ShortFirstStage) or isinstance(settings.selector, FullSelector)
        if not chosen and len(self.points) > 3 * size:
            state.active = state.pilot = np.sort(self.points.outside_in(settings.seed)[:size])

    def tolerance(self) -> float:
        """What the errors are held to: the absolute tolerance, or 1 if each output's own is its unit."""
        return 1.0 if self.settings.tolerance.per_output else float(self.absolute_tolerance())

    def absolute_tolerance(self) -> float | np.ndarray:
        tolerance, first = self.settings.tolerance, self.state.first_error
        units = self.surrogate.measure.units
        if units is not None:
            return units
        return float(tolerance.absolute(0.0 if first is None or not tolerance.rtol else self.surrogate.scale(first)))

    def pilot_tolerance(self) -> float:
        """The tolerance, less a margin where a failed check of the whole set would be costly."""
        pilot = len(self.state.pilot)
        if not (self.settings.verify and pilot < len(self.points)):
            return self.tolerance()
        is_dense = pilot ** (1 / max(self.points.parameters.dim, 1)) >= DENSE
        return self.tolerance() * max(self.surrogate.margin, DENSE_MARGIN * is_dense)

    def subsample_tolerance(self) -> float:
        """The error on the subsample at which to look beyond it.

        A stationary ROM is exact wherever it has a snapshot, so it would use up the whole subsample while far
        larger errors wait outside; and without a tolerance nothing else would end stage 2.
        """
        state, tol = self.state, self.pilot_tolerance()
        paced = state.stage == 2 and self.settings.verify and (self.surrogate.stationary or tol == 0)
        return max(tol, PACE * state.outside_error) if paced and math.isfinite(state.outside_error) else tol

    def sweep(self, indices: np.ndarray, tolerance: Callable[[], float], ask_fom: bool = False) -> Estimates:
        """The estimates at these training parameters. None is estimated twice with one ROM."""
        if ask_fom:
            self.cover(self.points[indices])
        new = indices[np.isnan(self._rows[indices, 0])]
        if new.size:
            self._rows[new] = self.surrogate.estimate(self.points[new])
            self.evaluations += len(new)
        if not self.state.history:  # only now is there something for `rtol` to be relative to
            errors = self._rows[:, 0]
            self.state.first_error = float(errors[np.isfinite(errors)].max(initial=0))
        tol = tolerance()
        estimates = self.surrogate.judge(self.points[indices], self._rows[indices], tol)
        return self.surrogate.check_against_fom(estimates, tol) if ask_fom and estimates.passed else estimates

    def cover(self, points: ParameterSet) -> bool:
        """Get the ROM ready for a check at `points`; tell whether it changed, which voids all estimates."""
        changed = self.surrogate.cover(points)
        if changed:
            self._rows[:] = np.nan
        return changed

    def select(self, indices: np.ndarray) -> np.ndarray:
        """Those of `indices` that the selector picks from the present ROM's outputs."""
        snapshots = self.surrogate.snapshots(self.points[indices], self.settings.stride)
        with phase("selection"):
            return indices[checked_selection(self.settings.selector, snapshots)]

    def adopt(self, estimates: Estimates) -> Estimates:
        """Add the failing points of another set to the training set, and return their estimates."""
        failing = estimates.failing
        count = len(self.points)
        order = np.arange(len(estimates.failing))
        rows = np.column_stack([estimates.errors, estimates.residuals])[failing]
        self.points = self.points.joined(estimates.points[failing])
        self._rows = np.vstack([self._rows, rows])
        self.surrogate.sweeper.share(self.points)
        return Estimates(self.points[count + order], rows[:, 0], rows[:, 1], order, estimates.error)

    def iteration(self, stage: int, estimates: Estimates) -> Iteration:
        """The record of the present ROM."""
        index, size = int(estimates.points.indices[estimates.worst]), self.surrogate.rom.order
        return Iteration(stage, size, estimates.error, index, self.evaluations, self.readmitted)
