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
from ..estimators.transfer_function import estimate_task
from ..io.tables.curves import read_input
from ..operators.affine import standard_form
from ..operators.harmonic import FREQUENCY, check_frequencies, harmonic_form
from ..parameters import Input, ParameterSet, Points
from ..solving import Measure, Reductor
from ..sweep.frequencies import OverFrequencies
from ..sweep.gradients import GradientTask
from ..sweep.operators import matrices_at
from ..sweep.outputs import OutputTask
from ..sweep.pool import Sweeper
from ..sweep.slopes import derivatives
from ..sweep.tasks import Task
from .guard import basis_of, ends_of, range_of
from .states import Basis
from .time_grid import why_no_estimate

ENTRIES = 2**21  # of the outputs that are computed at a time

_logger = getLogger("pymor.subsample.evaluate")
FIRST_PORTION, LARGEST_PORTION = 256, 2**15  # parameters: to learn the size of a row, and to keep progress visible


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `evaluate` returns. The arrays hold NaN for a parameter at which the ROM diverges.

    Attributes
    ----------
    outputs
        Of shape (N, outputs, times); in the frequency domain (N, frequencies, outputs, inputs), as from `freq_resp`.
    estimates
        For each parameter, the estimated error: the mean or the largest over time of the Euclidean norm, or the
        largest Frobenius norm over the frequencies. It is the state's error if there are no outputs. It is infinite
        if the estimator does not hold on the ROM's time grid, and `None` unless asked for.
    gradients
        The derivatives of `outputs`, with one more axis for the parameter components; `None` unless asked for.
    states
        As `outputs`, with the chosen DOFs in place of the outputs; `None` unless asked for.
    """

    outputs: np.ndarray
    estimates: np.ndarray | None
    gradients: np.ndarray | None = None
    states: np.ndarray | None = None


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
    gradients: bool = False,
    states: bool | ArrayLike | None = None,
    reductor: Reductor | None = None,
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
    gradients
        Whether to differentiate the outputs by the parameters too.
    states, reductor
        A list of the full model's DOFs whose values are wanted, or `True` for all. The basis is that of `reductor`,
        or else the one that the ROM's file held.
    """
    if not isinstance(rom, Model):
        raise TypeError(f"rom must be a pyMOR Model, such as result.rom, not a {type(rom).__name__}")
    if over_time not in ("mean", "max"):
        raise unknown_name("over_time", over_time, ("mean", "max"))
    w = frequencies_for(rom, input, frequencies)
    points = ParameterSet.parse(rom, parameters, read_input(input), "parameter set", needs_input=w is None)
    basis = None if states is None or states is False else basis_for(rom, reductor).rows(states)
    model, layers = rom if w is None else harmonic_form(rom), 1 + gradients * points.parameters.dim
    tasks: dict[str, Task] = {"outputs": GradientTask(model, ends_of(rom)) if gradients else OutputTask(model)}
    is_few = basis is not None and len(basis) <= rom.solution_space.dim  # whichever is smaller is kept until the end
    tasks |= {} if basis is None else {"states": OutputTask(model, outputs=False, combined=basis if is_few else None)}
    tasks = tasks if w is None else {name: OverFrequencies(task, w, _flat) for name, task in tasks.items()}
    estimator = _estimate_task(rom, w, over_time) if estimates else None
    _warn_outside(rom, points, w)
    rows = _swept(tasks | ({} if estimator is None else {"estimates": estimator}), points, Sweeper(pool))
    is_sound = rows["outputs"][:, :1].any(axis=1)
    if not is_sound.all():
        message = (
            f"The ROM diverges at {np.sum(~is_sound):,} of {len(points):,} parameters, which get NaN; the first is"
        )
        warnings.warn(f"{message} {points.mu(int(np.argmin(is_sound)))}", RuntimeWarning, stacklevel=3)
    values = _shaped(rows["outputs"], rom, w, layers, rom.dim_output)
    if w is not None:
        values += _feedthrough(rom, points, gradients)[:, np.newaxis]
    errors = np.where(is_sound, rows["estimates"][:, 0] if estimator else np.inf, np.nan) if estimates else None
    fields = None if basis is None else _shaped(rows["states"], rom, w, 1, min(basis.shape))[..., 0]
    fields = fields if is_few or basis is None else basis @ fields
    return Evaluation(values[..., 0], errors, values[..., 1:] if gradients else None, fields)


def _swept(tasks: dict[str, Task], points: ParameterSet, sweeper: Sweeper) -> dict[str, np.ndarray]:
    """The rows of each task. They are computed in portions, so that only the result takes much memory."""
    results = {name: np.zeros((len(points), 0)) for name in tasks}
    done, size, bar = 0, FIRST_PORTION * len(sweeper.pool or [1]), add_task("Evaluating", len(points))
    heartbeat = Heartbeat(_logger, lambda: f"{done:,} of {len(points):,} parameters")
    with heartbeat, workload(len(points)), ExitStack() as cleanup:
        cleanup.callback(bar.finish)
        while done < len(points):
            indices = np.arange(done, min(done + size, len(points)))
            for name, task in tasks.items():
                rows = sweeper.run(task, points[indices])
                if rows.shape[1] > results[name].shape[1]:  # rows of a ROM that diverged may be too short
                    results[name] = np.zeros((len(points), rows.shape[1]), dtype=rows.dtype)
                results[name] = results[name].astype(np.result_type(results[name], rows), copy=False)
                results[name][indices, : rows.shape[1]] = rows
            done = done + len(indices)
            size = max(size, min(ENTRIES // max(1, *(rows.shape[1] for rows in results.values())), LARGEST_PORTION))
            bar.update(done)
    return results


def basis_for(rom: Model, reductor: Reductor | None) -> Basis:
    basis = basis_of(rom) if reductor is None else Basis.of(rom, reductor)
    if basis is None:
        raise ValueError("states need the basis: pass reductor=, or save the ROM with its reductor, or by --keep-basis")
    return basis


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
    if (getattr(rom.error_estimator, "frequencies", None) is not None) != (frequencies is not None):
        raise ValueError("a ROM has estimates only in the domain, time or frequency, in which it was trained")
    reason = why_no_estimate(rom)
    if reason is not None:
        warnings.warn(reason, RuntimeWarning, stacklevel=4)
        return None
    return estimate_task(rom, Measure(rom.dim_output > 0, over_time if frequencies is None else "norm"), frequencies)


def _flat(rows: np.ndarray) -> np.ndarray:
    """One row for all frequencies, marked as sound if each is."""
    return np.hstack([rows[:, :, :1].all(axis=1), rows[:, :, 1:].reshape(len(rows), -1)]) + 0j


def _shaped(rows: np.ndarray, rom: Model, frequencies: np.ndarray | None, layers: int, width: int) -> np.ndarray:
    """With the axes (parameter, component, time, layer), or (parameter, frequency, component, input, layer)."""
    is_sound, leading = rows[:, :1].any(axis=1), (len(rows),) if frequencies is None else (len(rows), len(frequencies))
    if rows.shape[1] <= 1:  # nothing has shown how many times there are
        times = getattr(rom, "num_values", None) or getattr(getattr(rom, "time_stepper", None), "nt", 0) + 1
        shape = (*leading, width, times if frequencies is None else rom.dim_input, layers)
        return np.full(shape, np.nan if frequencies is None else complex(np.nan))
    rows[~is_sound] = np.nan
    return rows[:, 1:].reshape(*leading, layers, -1, width).swapaxes(-1, -3)


def _feedthrough(rom: Model, points: ParameterSet, gradients: bool) -> np.ndarray:
    """Which the harmonic form leaves out; with its derivatives as further layers."""
    slopes = derivatives(rom.D, points.parameters, ends_of(rom)) if gradients else []
    return np.stack([matrices_at(op, points) for op in (rom.D, *slopes)], axis=-1)
