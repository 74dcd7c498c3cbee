"""What surrounds the loop: resuming, saving, reporting, and making a result of every way to end."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from typing import Any

import numpy as np

from .._tools.threads import blas_threads, granted_threads
from .._tools.timing import Stopwatch
from .._tools.workload import workload
from ..online.trained_range import TrainedRange
from ..parameters import ParameterSet
from ..selectors.interface import FullSelector
from ..solving import FOMError
from .checkpoints.checkpoint import Checkpoint
from .errors import TOO_LARGE, StopError
from .loop import Loop
from .progress import Progress
from .result import GreedyResult
from .state import LoopState, Settings
from .surrogates.surrogate import Surrogate
from .training import Training
from .validation import Validator

# On shorter vectors, threads inside BLAS cost more than they gain. FOM solves and sweeps use them all the same.
THREADED_ORDER = 50_000


class Run:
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
        surrogate.control(settings.tolerance)
        resumed = self.checkpoint and self.checkpoint.load()
        state, points = resumed or (LoopState.initial(points, settings.switch.pilot, settings.seed), points)
        if isinstance(settings.selector, FullSelector):
            state.active = state.pilot = state.subsample = np.arange(len(points))
        self.training, self.validator = Training(settings, surrogate, points, state), validator
        self.progress = Progress(settings.max_extensions, watch)
        self._restart: tuple[dict[str, Any], ParameterSet] | None = None

    def run(self) -> GreedyResult:
        try:
            return ending(self._iterate, self.result)
        finally:
            self.progress.close()
            self.surrogate.sweeper.close()

    def _iterate(self) -> tuple[str, str]:
        training, state = self.training, self.training.state
        self.surrogate.sweeper.share(training.points)
        with self.working():
            self.surrogate.admit(training.points)
            first, pilot = training.points.mu(state.first), training.points[state.pilot]
            self.surrogate.start(first, pilot, training.settings.tolerance)
            if not (state.history or self.surrogate.batched):
                training.shrink_pilot()
            try:
                Loop(training, self.validator, self._before, self._after).run()
                reason, message = self.success(len(training.points))
            except StopError as stop:
                reason, message = stop.reason, str(stop)
        self.save()  # keeps the FOM solves of the last checks
        if reason != TOO_LARGE:
            self.surrogate.conclude(training.points)
        return reason, message

    @contextmanager
    def working(self) -> Iterator[None]:
        threads = 1 if self.surrogate.fom.order < THREADED_ORDER else granted_threads()
        with self.progress.heartbeat, blas_threads(threads), workload(1):
            yield

    def success(self, count: int) -> tuple[str, str]:
        """The stop reason and the message, if the tolerance is met for so many training parameters."""
        if self.training.settings.verify:
            proof = "proven " if self.surrogate.is_bound else ""
            return "converged", f"{proof}within the tolerance on all {count:,} training parameters"
        return "unverified", "within the tolerance on the subsample; neither the other parameters nor the FOM checked"

    def _before(self) -> None:
        """A run resumes at the start of an iteration, so that it repeats what an uninterrupted one does."""
        self._restart = self.training.state.to_data(), self.training.points
        self.save()

    def save(self) -> None:
        if self.checkpoint is not None and self._restart is not None:
            try:
                self.checkpoint.save(*self._restart)
            except (OSError, ValueError, MemoryError) as error:  # a full disk is no reason to lose the run too
                message = f"The checkpoint {self.checkpoint.path} was not written ({error}); the run goes on"
                warnings.warn(message, RuntimeWarning, stacklevel=2)

    def _after(self) -> None:
        self.progress.show(self.training.state.history)
        if self.callback is not None and is_yes(self.callback(self.result("running", "the run is not finished"))):
            raise StopError("callback", "the callback asked to stop")

    def _range(self) -> TrainedRange:
        """That of the training set, and of the batch that validated the ROM."""
        points = self.training.points
        if self.validator and self.validator.passed:
            points = points.joined(self.validator.passed)
        return TrainedRange.of(points, getattr(self.surrogate.fom, "T", None), self.surrogate.frequencies)

    def result(self, reason: str, message: str, error: BaseException | None = None) -> GreedyResult:
        training, state = self.training, self.training.state
        values, subsample = training.points.values.view(), state.subsample.view()
        values.flags.writeable = subsample.flags.writeable = False
        return GreedyResult(
            rom=self.surrogate.trained_rom(self._range()),
            reductor=self.surrogate.reductor,
            stop_reason=reason,
            message=message,
            tolerance=training.absolute_tolerance(),
            training_set=values,
            subsample=subsample,
            labels=state.labels,
            history=list(state.history),
            max_err_mus=[training.points.mu(iteration.index) for iteration in state.history],
            phase_times=self.watch.read(),
            validation=self.validator.outcome if self.validator else None,
            error=error,
            over_time=training.settings.tolerance.over_time,
            frequencies=self.surrogate.frequencies,
            fom_solves=self.watch.fom_solves,
            certified=reason == "converged" and self.surrogate.is_bound,
        )


def is_yes(answer: object) -> bool:
    """A callback may return anything else by accident."""
    return isinstance(answer, bool | np.bool_) and bool(answer)


def ending(work: Callable[[], tuple[str, str]], result: Callable[..., GreedyResult]) -> GreedyResult:
    """The `result` for the stop reason and the message of `work`, however that ends."""
    try:
        return result(*work())
    except StopError as stop:
        return result(stop.reason, str(stop), stop.error)
    except FOMError as error:
        return result("fom_failure", str(error), error.__cause__ or error)
    except MemoryError as error:
        return result("fom_failure", f"out of memory: {error}", error)
    except KeyboardInterrupt:
        return result("interrupted", "interrupted by the user")
    except Exception as error:  # of the user's selector, estimator or callback: it goes on, with the ROM
        if "result" not in vars(error):
            error.add_note("The ROM built so far is in this exception's attribute `result`.")
        vars(error)["result"] = result("error", f"{type(error).__name__}: {error}")
        raise
