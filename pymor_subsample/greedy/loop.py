"""The two stages of Algorithms 3.1 and 3.2 in Chellappa, Feng and Benner's paper."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from pymor.core.exceptions import ExtensionError

from ..estimators.estimates import Estimates
from ..selectors.interface import FullSelector
from ..solving import BasisFullError
from .errors import TOO_LARGE, GiveUpError, StopError
from .stopping import StuckError, explained, stop_if_hopeless
from .switch import FirstStage
from .training import Training
from .validation import Validator
from .verification import verify


class Loop:
    """`before` and `after` are called at the ends of each iteration; `after` may raise `StopError`.

    All progress is in `training.state`, so a run resumes in either stage.
    """

    def __init__(
        self, training: Training, validator: Validator | None, before: Callable[[], None], after: Callable[[], None]
    ) -> None:
        self.training, self.validator, self.before, self.after = training, validator, before, after
        self.settings, self.surrogate, self.state = training.settings, training.surrogate, training.state

    def run(self) -> None:
        """Return once the tolerance is met; any other end is a `StopError`."""
        while self.state.stage == 1:  # on the fine set
            estimates = self._estimate()
            if self._switch_is_due(estimates):  # the two algorithms differ only in this rule
                self._subsample(estimates)
            if not self._extend(1, estimates):
                return
        while self._extend(2, self._estimate()):  # on the subsample
            pass

    def _estimate(self) -> Estimates:
        """`Delta(mu)` on the active set. The paper's first parameter is a random one."""
        self.before()
        training, state = self.training, self.state
        training.forget()
        self.surrogate.prepare(self.settings.tolerance, training.points[state.pilot])
        if not (state.history or self.surrogate.ranks_initially or self.surrogate.rom.order):
            estimates = training.sweep(np.array([state.first]), training.subsample_tolerance)
            if not estimates.passed:
                return estimates
        return training.sweep(state.active, training.subsample_tolerance)

    def _switch_is_due(self, estimates: Estimates) -> bool:
        state, size = self.state, self.surrogate.rom.order
        if not size or isinstance(self.settings.selector, FullSelector):
            return False
        errors = [iteration.max_err for iteration in state.history] + [estimates.error]
        stage = FirstStage(errors, size, state.selection, lambda: self.training.select(state.active))
        due = estimates.passed or self.settings.switch.ready(stage)
        state.selection = vars(stage).get("selection")
        return due

    def _subsample(self, estimates: Estimates) -> None:
        """Pivoted QR, DEIM or a variant, on the coarse ROM's outputs for the whole fine set."""
        state, everything = self.state, self.training.everything
        at_hand = state.selection if len(state.active) == len(everything) else None
        state.subsample = self.training.select(everything) if at_hand is None else at_hand
        labels = np.array(getattr(self.settings.selector, "labels", None))
        state.labels = labels if labels.dtype.kind in "iu" and labels.shape == everything.shape else None
        state.stage, state.active, state.outside_error = 2, np.sort(state.subsample), estimates.error

    def _extend(self, stage: int, estimates: Estimates) -> bool:
        """Solve the FOM at `argmax Delta(mu)`, and enrich the basis. False if the tolerance is met instead."""
        training = self.training
        if estimates.passed and self.settings.verify:  # the paper stops here
            estimates = self._validated(verify(training))
        self._record(stage, estimates)
        if estimates.passed:
            return False
        try:
            return self._grow(estimates)
        except BasisFullError as error:
            if estimates.error > training.tolerance():
                raise StopError(TOO_LARGE, str(error)) from None
            return self._give_up(GiveUpError(TOO_LARGE, str(error)))

    def _grow(self, estimates: Estimates) -> bool:
        training = self.training
        try:
            stop_if_hopeless(training)
            self.surrogate.extend(estimates, training.pilot_tolerance(), training.points[self.state.pilot])
        except (ExtensionError, StuckError) as error:
            return self.surrogate.add_spare_modes(training.tolerance()) or self._give_up(error)
        except GiveUpError as stop:
            return self._give_up(stop)
        return True

    def _validated(self, estimates: Estimates) -> Estimates:
        return self.validator.check(self.training, estimates) if self.validator and estimates.passed else estimates

    def _record(self, stage: int, estimates: Estimates) -> None:
        self.state.history.append(self.training.iteration(stage, estimates))
        try:
            self.after()
        except StopError:
            if not estimates.passed:
                raise

    def _give_up(self, stop: GiveUpError | StuckError | ExtensionError) -> bool:
        """Report the best ROM's error on the whole set. Without the pilot's margin, it may even pass."""
        training, history = self.training, self.state.history
        last, is_stuck = history[-1], not isinstance(stop, GiveUpError)
        if self.surrogate.fall_back([iteration.basis_size for iteration in history]) or is_stuck:
            training.forget()
        if self.settings.verify or self.surrogate.rom.order != last.basis_size:
            estimates = self._validated(training.sweep(training.everything, training.tolerance, ask_fom=True))
            history[-1] = replace(training.iteration(last.stage, estimates), readmitted=0)
            if estimates.passed:
                return False
        raise explained(training, stop, last) if is_stuck else stop
