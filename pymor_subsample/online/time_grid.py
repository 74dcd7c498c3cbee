"""What is left of a ROM's estimate when the user gives it another end time or other steps."""

import math

import numpy as np
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.models.interface import Model

from ..local_models import PiecewiseModel
from ..operators.affine import terms
from ..operators.interpolated import InterpolatedOperator
from ..operators.timestepping import IMEXEulerTimeStepper, source_times

SAME_TIME = 1e-9  # of the end time


def why_no_estimate(rom: Model) -> str | None:
    """The reason, if the estimator of `rom` does not hold on its time grid."""
    if isinstance(rom, PiecewiseModel):
        return next(filter(None, map(why_no_estimate, rom.pieces)), None)
    estimator = rom.error_estimator

    dt = getattr(estimator, "dt", None) or getattr(getattr(estimator, "residual", None), "dt", None)
    if dt is not None:
        is_euler = type(rom.time_stepper) in (ImplicitEulerTimeStepper, IMEXEulerTimeStepper)
        count = getattr(rom.time_stepper, "nt", 0)
        if not (is_euler and math.isclose(rom.T, count * dt) and rom.num_values in (None, count + 1)):
            return f"The ROM has no error estimate on this time grid, only for all implicit Euler steps of {dt:g}"
    richer = getattr(estimator, "fine", None)
    if richer is not None and _is_expanded_in_time(richer) and not _are_among(source_times(rom), source_times(richer)):
        return "The ROM has no error estimate on this time grid: its data are interpolated only at the trained times"
    return None


def _is_expanded_in_time(model: Model) -> bool:
    parts = (op for _, op in terms(model.operator) + terms(model.rhs))
    return any(isinstance(op, InterpolatedOperator) and op.parameters.keys() & {"t", "input"} for op in parts)


def _are_among(times: np.ndarray, known: np.ndarray) -> bool:
    known, slack = np.sort(known), SAME_TIME * np.abs(known).max()
    return bool((np.searchsorted(known, times - slack) < np.searchsorted(known, times + slack)).all())
