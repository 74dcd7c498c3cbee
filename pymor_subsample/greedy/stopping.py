"""When a run that has not converged must end, and what it tells the user."""

import math

import numpy as np

from ..reductors.diagnosis import Diagnosis
from .errors import GiveUpError
from .result import Iteration
from .training import Training

WINDOW = 10  # iterations without progress before the FOM solves are consulted
FLOOR_SHARE = 4  # a bound gets no nearer than this to its allowance for round-off
PROGRESS = 0.9  # a fall by less is the noise of changing subsamples
DIVERGENT = 30  # iterations in a row: a nonlinear ROM may diverge for long before its basis suffices
ROUND_OFF, STALLED = 1e-9, 15  # a relative error that stays below this for so many iterations has met its floor
YOUNG = 1e-3  # a basis with a larger relative error has hardly begun
SOLVER_ERROR = 1e-5  # the relative error that an iterative solver may leave
OVERESTIMATE = 3  # an estimate that stays less far above the tolerance may still get there


class StuckError(Exception):
    """The error has stopped falling. `explained` says so of the ROM that is returned."""


def stop_if_hopeless(training: Training) -> None:
    """Give up if the budget is spent, or if the error has stopped falling."""
    state, budget = training.state, training.settings.max_extensions
    errors = [iteration.max_err for iteration in state.history]
    if budget is not None and len(errors) > budget:
        raise GiveUpError("max_extensions", f"the budget of {budget} extensions is used up")
    if len(errors) >= DIVERGENT and min(errors[-DIVERGENT:]) == math.inf:
        raise StuckError
    flat = len(errors) > WINDOW and len(errors) % 2 and min(errors[-WINDOW:]) >= PROGRESS * min(errors[:-WINDOW])
    diagnosis = _diagnose(training, state.history[-2 * WINDOW : -1]) if flat else None
    if diagnosis is not None and _is_hopeless(diagnosis, training.tolerance()):
        raise StuckError
    best = min(errors[:-STALLED], default=math.inf)
    if best < ROUND_OFF * training.surrogate.scale(state.first_error or 0) and min(errors[-STALLED:]) > PROGRESS * best:
        raise StuckError("the tolerance is below round-off")


def explained(training: Training, cause: Exception, last: Iteration) -> GiveUpError:
    """The end of a run that is stuck. `last` is its largest ROM, which need not be the one that it returns."""
    history = training.state.history
    trained = history[-2 * WINDOW : -1] + ([] if isinstance(cause, StuckError) else [last])
    diagnosis, returned = _diagnose(training, trained), history[-1]
    if diagnosis is not None:
        return _from_diagnosis(diagnosis, training, last)
    if returned.max_err == math.inf:
        mu = training.points.mu(returned.index)
        return GiveUpError("non_finite", f"the estimate stays NaN or infinite, or the ROM diverges, at mu = {mu}")
    remedy = "loosen the tolerance, or leave the reductor to the default"
    return GiveUpError("stagnation", f"the estimate stays at {returned.max_err:.1e}, yet {cause}; {remedy}")


def _diagnose(training: Training, iterations: list[Iteration]) -> Diagnosis | None:
    """At the points of these extensions."""
    trained = np.unique([iteration.index for iteration in iterations])
    sizes = sorted({iteration.basis_size for iteration in training.state.history[-WINDOW - 3 : -WINDOW]})
    return training.surrogate.diagnose(training.points[trained], sizes, training.tolerance())


def _is_hopeless(diagnosis: Diagnosis, tol: float) -> bool:
    """A stable ROM on a basis that is still poor, as for transport, may show no gain for long. It will."""
    if diagnosis.error <= tol:
        return diagnosis.estimate > OVERESTIMATE * tol
    young = diagnosis.stable and diagnosis.approximation > YOUNG
    return diagnosis.error >= PROGRESS * diagnosis.earlier and not young


def _from_diagnosis(diagnosis: Diagnosis, training: Training, last: Iteration) -> GiveUpError:
    error, tol, size = diagnosis.error, training.tolerance(), training.surrogate.rom.order
    unit = " times the tolerance" if training.settings.tolerance.per_output else ""
    if tol < FLOOR_SHARE * diagnosis.floor < math.inf:
        facts = f"the bound must allow {diagnosis.floor:.1e}{unit} for round-off"
        return GiveUpError("round_off", f"{facts}; no tolerance below some four times that can be certified")
    facts = f"with {size} basis vectors, the true error at the solved parameters stays at {error:.1e}{unit}"
    if error == math.inf:
        facts = f"with {size} basis vectors, the ROM diverges at mu = {diagnosis.worst}, where the FOM does not"
    if size != last.basis_size:
        facts += f", and with {last.basis_size} it {'diverges' if last.max_err == math.inf else 'is worse'}"
    finite = all(map(math.isfinite, (error, diagnosis.estimate, last.max_err)))
    return GiveUpError("stagnation" if finite else "non_finite", f"{facts}; {_advice(diagnosis, training, unit)}")


def _advice(diagnosis: Diagnosis, training: Training, unit: str) -> str:
    """It states only what the diagnosis has measured."""
    if diagnosis.error <= training.tolerance():
        remedy = "Try another `estimator=` in GoalOrientedReductor, or check the ROM with `analyze`"
        return f"the estimator is at fault: it says {diagnosis.estimate:.1e} there. {remedy}"
    facts = "the ROM is at fault, and no further mode of the snapshots helps"
    scale = training.surrogate.scale(math.inf)
    if diagnosis.error < ROUND_OFF * scale:
        facts += ", for it has reached their round-off"
    if diagnosis.error < SOLVER_ERROR * scale:
        return (
            f"{facts}. Loosen the tolerance to about {3 * diagnosis.error:.0e}{unit}, or solve the FOM more accurately"
        )
    if not diagnosis.stable:
        facts += f": its basis holds their states to {diagnosis.approximation:.0e}, but its own are far worse"
    remedies = (
        "check the FOM's solver and time step, give an energy `product=`, or bring a structure-preserving reductor"
    )
    return f"{facts}. You could {remedies}"
