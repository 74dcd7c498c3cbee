"""A ROM at many parameters."""

import warnings
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from pymor.core.logger import getLogger
from pymor.models.interface import Model
from pymor.parallel.interface import WorkerPool
from pymor.tools.progress import add_task

from .._tools.checks import unknown_name
from .._tools.heartbeat import Heartbeat
from .._tools.threads import own_context
from .._tools.workload import workload
from ..estimators.estimator import estimate_method
from ..estimators.transfer_function import FrequencyEstimator, estimate_task
from ..operators.affine import standard_form
from ..operators.harmonic import FREQUENCY, check_frequencies, feedthrough, harmonic_form
from ..parameters import Input, ParameterSet, Points
from ..solving import Measure
from ..sweep.frequencies import OverFrequencies
from ..sweep.outputs import OutputTask
from ..sweep.pool import Sweeper
from ..sweep.tasks import Task
from .guard import range_of
from .time_grid import why_no_estimate

ENTRIES = 2**21  # of the outputs that are computed at a time

_logger = getLogger("pymor.subsample.evaluate")
FIRST_PORTION, LARGEST_PORTION = 256, 2**15  # parameters: to learn the size of a row, and to keep progress visible


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `evaluate` returns. Both arrays hold NaN for a parameter at which the ROM diverges.

    Attributes
    ----------
    outputs
        Of shape (N, outputs, times); in the frequency domain (N, frequencies, outputs, inputs), as from `freq_resp`.
    estimates
        For each parameter, the estimated error: the mean or the largest over time of the Euclidean norm, or the
        largest Frobenius norm over the frequencies. It is the state's error if there are no outputs. It is infinite
        if the estimator does not hold on the ROM's time grid, and `None` unless asked for.
    """

    outputs: np.ndarray
    estimates: np.ndarray | None


@own_context
def evaluate(
    rom: Model,
    parameters: Points,
    input: Input = None,
    estimates: bool = False,
    pool: WorkerPool | None = None,
    *,
    frequencies: ArrayLike | None = None,
    over_time: str = "mean",
) -> Evaluation:
    """The outputs of any pyMOR model at many parameters: in batches where its form allows, otherwise one by one.

    Parameters
    ----------
    parameters, input, pool
        As the training set, the input and the pool of `SubsampledGreedy.run`.
    estimates
        Whether to estimate the errors too.
    frequencies
        Evaluate a linear system's transfer function at these. A ROM that was trained on frequencies, and is given
        no input, takes those.
    over_time
        Whether an estimate is the `'mean'` or the `'max'` over time.
    """
    if not isinstance(rom, Model):
        raise TypeError(f"rom must be a pyMOR Model, such as result.rom, not a {type(rom).__name__}")
    if over_time not in ("mean", "max"):
        raise unknown_name("over_time", over_time, ("mean", "max"))
    w = frequencies_for(rom, input, frequencies)
    points = ParameterSet.parse(rom, parameters, input, "parameter set", needs_input=w is None)
    sweeper = Sweeper(pool)
    task = OutputTask(rom) if w is None else OverFrequencies(OutputTask(harmonic_form(rom)), w, _flat)
    estimator = _estimate_task(rom, w, over_time) if estimates else None
    _warn_outside(rom, points, w)
    outputs, errors = np.zeros((len(points), 0)), np.full(len(points), np.inf)
    sound, done, size = np.zeros(len(points), dtype=bool), 0, FIRST_PORTION * len(pool or [1])
    bar = add_task("Evaluating", len(points))
    heartbeat = Heartbeat(_logger, lambda: f"{done:,} of {len(points):,} parameters")
    with heartbeat, workload(len(points)), ExitStack() as cleanup:
        cleanup.callback(bar.finish)
        while done < len(points):
            indices = np.arange(done, min(done + size, len(points)))
            part = points[indices]
            rows = sweeper.run(task, part)
            if rows.size and rows[:, 0].any():
                if not sound.any():
                    outputs = np.empty((len(points), rows.shape[1] - 1), dtype=rows.dtype)
                outputs = outputs.astype(np.result_type(outputs, rows), copy=False)
                by_time = rows[:, 1:].reshape(len(rows), 1 if w is None else len(w), -1, rom.dim_output or 1)
                outputs[indices] = by_time.swapaxes(2, 3).reshape(len(rows), -1)
                sound[indices] = rows[:, 0] != 0
            if estimator is not None:
                errors[indices] = sweeper.run(estimator, part)[:, 0]
            done = done + len(part)
            size = max(size, min(ENTRIES // max(rows.shape[1], 1), LARGEST_PORTION))
            bar.update(done)
    if not sound.all():
        outputs = outputs if sound.any() else np.empty((len(points), _width(rom, w)))
        outputs[~sound] = errors[~sound] = np.nan
        message = f"The ROM diverges at {np.sum(~sound):,} of {len(points):,} parameters, which get NaN; the first is"
        warnings.warn(f"{message} {points.mu(int(np.argmin(sound)))}", RuntimeWarning, stacklevel=3)
    return Evaluation(_shaped(outputs, rom, points, w), errors if estimates else None)


def frequencies_for(rom: Model, input: Input, given: ArrayLike | None = None) -> np.ndarray | None:
    """Those at which `rom` is evaluated; `None` if it is in time."""
    if given is not None and input is not None:
        raise ValueError("give an input or frequencies, not both")
    if given is not None:
        return check_frequencies(given)
    own = getattr(rom.error_estimator, "frequencies", None) if input is None else None
    if own is None:
        standard_form(rom)  # names a missing time grid
    return own


def _warn_outside(rom: Model, points: ParameterSet, frequencies: np.ndarray | None) -> None:
    values = {name: points.values[:, place] for name, place in points.slices().items()}
    if frequencies is None:
        values["t"] = np.array(getattr(rom, "T", 0))
    else:
        values[FREQUENCY] = frequencies[:, np.newaxis]
    range_ = range_of(rom)
    if range_ is not None:
        range_.warn_outside(values, rom.error_estimator)


def _estimate_task(rom: Model, frequencies: np.ndarray | None, over_time: str) -> Task | None:
    method = estimate_method(rom)
    if not hasattr(rom.error_estimator, method):
        raise ValueError(f"{rom.name} has no error estimator with {method}, so there are no estimates")
    if isinstance(rom.error_estimator, FrequencyEstimator) != (frequencies is not None):
        raise ValueError("a ROM has estimates only in the domain, time or frequency, in which it was trained")
    reason = why_no_estimate(rom)
    if reason is not None:
        warnings.warn(reason, RuntimeWarning, stacklevel=4)
        return None
    return estimate_task(rom, Measure(rom.dim_output > 0, over_time if frequencies is None else "norm"), frequencies)


def _flat(rows: np.ndarray) -> np.ndarray:
    """One row for all frequencies, marked as sound if each is."""
    return np.hstack([rows[:, :, :1].all(axis=1), rows[:, :, 1:].reshape(len(rows), -1)]) + 0j


def _width(rom: Model, frequencies: np.ndarray | None) -> int:
    if frequencies is not None:
        return len(frequencies) * rom.dim_output * rom.dim_input
    return rom.dim_output * _times(rom)


def _times(rom: Model) -> int:
    """How many there are, where no output has shown it."""
    return getattr(rom, "num_values", None) or getattr(getattr(rom, "time_stepper", None), "nt", 0) + 1


def _shaped(outputs: np.ndarray, rom: Model, points: ParameterSet, frequencies: np.ndarray | None) -> np.ndarray:
    if frequencies is None:
        return outputs.reshape(len(points), rom.dim_output, -1 if rom.dim_output else _times(rom))
    H = outputs.reshape(len(points), len(frequencies), rom.dim_output, rom.dim_input)
    H += np.array([feedthrough(rom, mu) for mu in (points if rom.D.parametric else [points.mu(0)])])[:, np.newaxis]
    return H
