"""What surrounds the loop: resuming, saving, reporting, and making a result of every way to end."""

from __future__ import annotations

from collections.abc import Callable
from os import PathLike
from typing import Any

import numpy as np

from .._threads import blas_threads, granted_threads
from .._timing import Stopwatch
from ..parameters import ParameterSet
from ..selectors import FullSelector
from ..sweep.tasks import FOMError
from .checkpoint import Checkpoint
from .loop import Loop, Settings
from .progress import Progress
from .result import GreedyResult
from .state import LoopState
from .surrogate import StopError, Surrogate
from .validation import Validator

# On shorter vectors, threads inside BLAS cost more than they gain. FOM solves and sweeps use them all the same.
THREADED_ORDER = 50_000


class Session:
    def __init__(
        self,
        settings: Settings,
        surrogate: Surrogate,
        points: ParameterSet,
        watch: Stopwatch,
        validator: Validator | None = None,
        callback: Callable[[GreedyResult], bool | None] | None = None,
        checkpoint: str | PathLike[str] | None = None,
    ) -> None:
        self.surrogate, self.watch, self.callback = surrogate, watch, callback
        self.checkpoint = None if checkpoint is None else Checkpoint(checkpoint, surrogate, points)
        resumed = self.checkpoint and self.checkpoint.load()
        state, points = resumed or (LoopState.initial(points, settings.switch.pilot, settings.seed), points)
        if isinstance(settings.selector, FullSelector):
            state.active = state.screen = state.subsample = np.arange(len(points))
        self.loop = Loop(settings, surrogate, points, validator, state, self._before, self._after)
        self.progress = Progress(settings.max_extensions)
        self._restart: tuple[dict[str, Any], ParameterSet] | None = None

    def run(self) -> GreedyResult:
        loop, state = self.loop, self.loop.state
        try:
            self.surrogate.sweeper.share(loop.points)
            with blas_threads(1 if self.surrogate.fom.order < THREADED_ORDER else granted_threads()):
                self.surrogate.start(loop.points.mu(state.first), loop.points[state.screen])
                reason, message = self._iterate()
            self._save()  # keeps the FOM solves of the last checks
            return self._result(reason, message)
        except FOMError as error:
            return self._result("fom_failure", str(error), error.__cause__ or error)
        except KeyboardInterrupt:
            return self._result("interrupted", "interrupted by the user")
        except Exception as error:
            vars(error)["result"] = self._result("error", f"{type(error).__name__}: {error}")
            error.add_note("The ROM built so far is in this exception's attribute `result`.")
            raise
        finally:
            self.progress.close()
            self.surrogate.sweeper.close()

    def _iterate(self) -> tuple[str, str]:
        try:
            self.loop.run()
        except StopError as stop:
            return stop.reason, str(stop)
        if self.loop.settings.verify:
            return "converged", f"within the tolerance on all {len(self.loop.points):,} training parameters"
        return "unverified", "within the tolerance on the subsample; neither the other parameters nor the FOM checked"

    def _before(self) -> None:
        """A run resumes at the start of an iteration, so that it repeats what an uninterrupted one does."""
        self._restart = self.loop.state.to_data(), self.loop.points
        self._save()

    def _save(self) -> None:
        if self.checkpoint is not None and self._restart is not None:
            self.checkpoint.save(*self._restart)

    def _after(self) -> None:
        self.progress.show(self.loop.state.history)
        if self.callback is not None:
            answer = self.callback(self._result("running", "the run is not finished"))
            if isinstance(answer, bool | np.bool_) and answer:
                raise StopError("callback", "the callback asked to stop")

    def _result(self, reason: str, message: str, error: BaseException | None = None) -> GreedyResult:
        loop, state = self.loop, self.loop.state
        values, subsample = loop.points.values.view(), state.subsample.view()
        values.flags.writeable = subsample.flags.writeable = False
        return GreedyResult(
            rom=self.surrogate.rom,
            reductor=self.surrogate.reductor,
            stop_reason=reason,
            message=message,
            tolerance=loop.tolerance(),
            training_set=values,
            subsample=subsample,
            labels=state.labels,
            history=list(state.history),
            max_err_mus=[loop.points.mu(iteration.index) for iteration in state.history],
            phase_times=self.watch.read(),
            validation=loop.validation,
            error=error,
        )
