"""The greedy loop: the paper's two stages, and the checks that follow them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pymor.core.exceptions import ExtensionError

from .._timing import phase
from ..parameters import ParameterSet
from ..selectors import FullSelector, ParameterSelector
from ..selectors.interface import checked_selection
from .result import Iteration, Validation
from .state import LoopState
from .surrogate import StopError, Surrogate, Verdict
from .switch import FirstStage, SwitchRule
from .validation import Validator

WATCHED = 1000  # of the failures of one check, this many are rechecked before the next
WORST = 10  # and this many rejoin, whatever the selector says
PACE = 0.25


@dataclass(frozen=True)
class Settings:
    selector: ParameterSelector
    switch: SwitchRule
    verify: bool
    seed: int
    stride: int | None
    atol: float | None
    rtol: float | None
    max_extensions: int | None


@dataclass
class Loop:
    """One run. `before` and `after` are called at the ends of each iteration; `after` may raise `StopError`."""

    settings: Settings
    surrogate: Surrogate
    points: ParameterSet
    validator: Validator | None
    state: LoopState
    before: Callable[[], None]
    after: Callable[[], None]
    validation: Validation | None = None
    _rows: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    _evaluations: int = 0
    _readmitted: int = 0

    def run(self) -> None:
        """Return once the tolerance is met; any other end is a `StopError`."""
        state = self.state
        while True:
            self._begin()
            stage, verdict = state.stage, self._search()
            if stage == 1 and self._switch_is_due(verdict):
                self._subsample(verdict)
            if verdict.passed and self.settings.verify:
                verdict = self._verify()
            self._record(stage, verdict)
            if verdict.passed:
                return
            try:
                self._stop_if_hopeless()
                self._extend(verdict)
            except StopError:
                if self._last_look():
                    return
                raise

    def tolerance(self) -> float:
        """The absolute tolerance that the run is held to."""
        settings, first = self.settings, self.state.first_error
        relative = settings.rtol * self.surrogate.scale(first) if settings.rtol and first is not None else 0
        return max(settings.atol or 0.0, relative if math.isfinite(relative) else 0.0)

    # Estimating

    def _begin(self) -> None:
        self.before()
        self._rows = np.full((len(self.points), 2), np.nan)
        self._evaluations = self._readmitted = 0

    def _examine(self, indices: np.ndarray, tol: Callable[[], float] | float, audit: bool = False) -> Verdict:
        """Judge the present ROM on these training parameters. None is estimated twice with one ROM."""
        if (new := indices[np.isnan(self._rows[indices, 0])]).size:
            self._rows[new] = self.surrogate.estimate(self.points[new])
            self._evaluations += len(new)
        if not self.state.history:
            errors = self._rows[:, 0]
            self.state.first_error = float(errors[np.isfinite(errors)].max(initial=0))
        bound = tol() if callable(tol) else tol
        verdict = Verdict.of(self.points[indices], self._rows[indices], bound)
        return self.surrogate.audit(verdict, bound) if audit and verdict.passed else verdict

    def _search(self) -> Verdict:
        """Sweep the fine set in stage 1, and the subsample in stage 2."""
        state = self.state
        if not (state.history or self.surrogate.ranks_initially or self.surrogate.rom.order):
            verdict = self._examine(np.array([state.first]), self._goal)
            if not verdict.passed:
                return verdict
        return self._examine(state.active, self._goal)

    def _aim(self) -> float:
        """The tolerance, less a margin where a failed check of the whole set would be costly."""
        large = self.settings.verify and len(self.state.screen) < len(self.points)
        return self.tolerance() * (self.surrogate.margin if large else 1)

    def _goal(self) -> float:
        """The error on the subsample at which to look beyond it.

        A stationary ROM is exact wherever it has a snapshot, so it would use up the whole subsample while far
        larger errors wait outside; and without a tolerance nothing else would end stage 2.
        """
        state, aim = self.state, self._aim()
        paced = state.stage == 2 and self.settings.verify and (self.surrogate.stationary or aim == 0)
        return max(aim, PACE * state.outside_error) if paced and math.isfinite(state.outside_error) else aim

    # Subsampling

    def _select(self, indices: np.ndarray) -> np.ndarray:
        snapshots = self.surrogate.snapshots(self.points[indices], self.settings.stride)
        with phase("selection"):
            return indices[checked_selection(self.settings.selector, snapshots)]

    def _switch_is_due(self, verdict: Verdict) -> bool:
        state, size = self.state, self.surrogate.rom.order
        if not size or isinstance(self.settings.selector, FullSelector):
            return False
        errors = [iteration.max_err for iteration in state.history] + [verdict.error]
        stage = FirstStage(errors, size, state.selection, lambda: self._select(state.active))
        due = verdict.passed or self.settings.switch.ready(stage)
        state.selection = vars(stage).get("selection")
        return due

    def _subsample(self, verdict: Verdict) -> None:
        state, everything = self.state, np.arange(len(self.points))
        at_hand = state.selection if len(state.active) == len(everything) else None
        state.subsample = self._select(everything) if at_hand is None else at_hand
        labels = np.array(getattr(self.settings.selector, "labels", None))
        state.labels = labels if labels.dtype.kind in "iu" and labels.shape == everything.shape else None
        state.stage, state.active, state.outside_error = 2, np.sort(state.subsample), verdict.error

    # Verifying

    def _verify(self) -> Verdict:
        for indices, tol, audit in self._checks():
            verdict = self._examine(indices, tol, audit)
            if not verdict.passed:
                self._readmit(verdict)
                return verdict
        return verdict if self.validator is None else self._validate(self.validator, verdict)

    def _checks(self) -> Iterator[tuple[np.ndarray, float, bool]]:
        """Ever wider sets, each with its tolerance and whether the FOM is asked too. The last is the whole set."""
        state, count = self.state, len(self.points)
        yield np.union1d(state.failed, state.active), self._goal(), False
        if (size := len(state.screen)) < count:
            yield np.union1d(state.screen, state.active), self._aim(), True
            order = self.points.outside_in(self.settings.seed)
            while (size := 3 * size) < count:  # a failure found early saves the rest of the sweep
                yield np.sort(order[:size]), self.tolerance(), False
        yield np.arange(count), self.tolerance(), True

    def _readmit(self, verdict: Verdict) -> None:
        state = self.state
        failed = _indices(verdict)[verdict.suspects[:WATCHED]]
        outside = failed[~np.isin(failed, state.active)]
        joining = outside if len(outside) <= WORST else np.union1d(outside[:WORST], self._select(outside))
        state.failed, state.screen = np.sort(failed), np.union1d(state.screen, failed)
        state.active, state.outside_error = np.union1d(state.active, joining), verdict.error
        self._readmitted += len(joining)

    def _validate(self, validator: Validator, passed: Verdict) -> Verdict:
        state, tol = self.state, self.tolerance()
        batch = validator.batch(state.failed_rounds)
        verdict = Verdict.of(batch, self.surrogate.estimate(batch), tol)
        self._evaluations += len(batch)
        if verdict.passed and (verdict := self.surrogate.audit(verdict, tol)).passed:
            self.validation = validator.report(len(batch), state.added, state.failed_rounds)
            return passed
        joining, count = verdict.suspects, len(self.points)
        rows = np.column_stack([verdict.errors, verdict.doubts])[joining]
        self.points, self._rows = self.points.joined(batch[joining]), np.vstack([self._rows, rows])
        self.surrogate.sweeper.share(self.points)
        state.added, state.failed_rounds = state.added + len(joining), state.failed_rounds + 1
        order = np.arange(len(joining))
        verdict = Verdict(self.points[count + order], rows[:, 0], rows[:, 1], order, verdict.error)
        self._readmit(verdict)
        return verdict

    def _last_look(self) -> bool:
        """Before giving up, report the ROM's error on the whole set. Without the margin, it may even pass."""
        if not self.settings.verify:
            return False
        verdict = self._examine(np.arange(len(self.points)), self.tolerance(), audit=True)
        if verdict.passed and self.validator is not None:
            verdict = self._validate(self.validator, verdict)
        entry = self._entry(self.state.history[-1].stage, verdict)
        self.state.history[-1] = replace(entry, readmitted=0)
        return verdict.passed

    # Extending

    def _entry(self, stage: int, verdict: Verdict) -> Iteration:
        index = int(_indices(verdict)[verdict.worst])
        return Iteration(stage, self.surrogate.rom.order, verdict.error, index, self._evaluations, self._readmitted)

    def _record(self, stage: int, verdict: Verdict) -> None:
        self.state.history.append(self._entry(stage, verdict))
        try:
            self.after()
        except StopError:
            if not verdict.passed:
                raise

    def _stop_if_hopeless(self) -> None:
        budget, errors = self.settings.max_extensions, [iteration.max_err for iteration in self.state.history]
        if budget is not None and len(errors) > budget:
            raise StopError("max_extensions", f"the budget of {budget} extensions is used up")
        if len(errors) >= 30 and min(errors[-30:]) == math.inf:
            raise self._non_finite()
        best = min(errors[:-15], default=math.inf)
        if best < 1e-9 * self.surrogate.scale(self.state.first_error or 0) and min(errors[-15:]) > 0.9 * best:
            raise StopError("stagnation", f"the error stays near {best:.1e}; the tolerance is below round-off")

    def _extend(self, verdict: Verdict) -> None:
        try:
            self.surrogate.extend(verdict, self._aim(), self.points[self.state.screen])
        except ExtensionError as error:
            if verdict.error == math.inf:
                raise self._non_finite() from error
            raise StopError("stagnation", f"the error stays at {verdict.error:.1e}, yet {error}") from error

    def _non_finite(self) -> StopError:
        mu = self.points.mu(self.state.history[-1].index)
        return StopError("non_finite", f"the estimate stays NaN or infinite, or the ROM diverges, at mu = {mu}")


def _indices(verdict: Verdict) -> Any:
    """The training indices of a verdict's points."""
    return verdict.points.origin and verdict.points.origin[1]
