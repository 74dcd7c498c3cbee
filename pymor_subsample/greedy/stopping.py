"""When a run that has not converged must end, and what it tells the user."""

import math

import numpy as np

from ..reductors.diagnosis import Diagnosis
from .errors import GiveUpError
from .training import Training

WINDOW = 10  # iterations without progress before the FOM solves are consulted
FLOOR_SHARE = 4  # a bound gets no nearer than this to its allowance for round-off
PROGRESS = 0.9  # a fall by less is the noise of changing subsamples
DIVERGENT = 30  # iterations in a row: a nonlinear ROM may diverge for long before its basis suffices
ROUND_OFF, STALLED = 1e-9, 15  # a relative error that stays below this for so many iterations has met its floor
YOUNG = 1e-3  # a basis with a larger relative error has hardly begun
SOLVER_ERROR = 1e-5  # the relative error that an iterative solver may leave
OVERESTIMATE = 3  # an estimate that stays less far above the tolerance may still get there


def stop_if_hopeless(training: Training) -> None:
    """Give up if the budget is spent, or if the error has stopped falling."""
    state, budget = training.state, training.settings.max_extensions
    errors = [iteration.max_err for iteration in state.history]
    if budget is not None and len(errors) > budget:
        raise GiveUpError("max_extensions", f"the budget of {budget} extensions is used up")
    if len(errors) >= DIVERGENT and min(errors[-DIVERGENT:]) == math.inf:
        raise stuck(training, "")
    flat = len(errors) > WINDOW and len(errors) % 2 and min(errors[-WINDOW:]) >= PROGRESS * min(errors[:-WINDOW])
    diagnosis = _diagnose(training) if flat else None
    if diagnosis is not None and _is_hopeless(diagnosis, training.tolerance()):
        raise _give_up(diagnosis, training)
    best = min(errors[:-STALLED], default=math.inf)
    if best < ROUND_OFF * training.surrogate.scale(state.first_error or 0) and min(errors[-STALLED:]) > PROGRESS * best:
        raise stuck(training, "the tolerance is below round-off")


def stuck(training: Training, cause: str) -> GiveUpError:
    """The end of a run whose ROM cannot be extended."""
    diagnosis = _diagnose(training, latest=True)
    if diagnosis is not None:
        return _give_up(diagnosis, training)
    last = training.state.history[-1]
    if last.max_err == math.inf:
        mu = training.points.mu(last.index)
        return GiveUpError("non_finite", f"the estimate stays NaN or infinite, or the ROM diverges, at mu = {mu}")
    remedy = "loosen the tolerance, or leave the reductor to the default"
    return GiveUpError("stagnation", f"the estimate stays at {last.max_err:.1e}, yet {cause}; {remedy}")


def _diagnose(training: Training, latest: bool = False) -> Diagnosis | None:
    """At the points of the last extensions; with `latest` also at the one that has just failed."""
    history = training.state.history
    trained = np.unique([iteration.index for iteration in history[-2 * WINDOW : None if latest else -1]])
    sizes = sorted({iteration.basis_size for iteration in history[-WINDOW - 3 : -WINDOW]})
    return training.surrogate.diagnose(training.points[trained], sizes, training.tolerance())


def _is_hopeless(diagnosis: Diagnosis, tol: float) -> bool:
    """A stable ROM on a basis that is still poor, as for transport, may show no gain for long. It will."""
    if diagnosis.error <= tol:
        return diagnosis.estimate > OVERESTIMATE * tol
    young = diagnosis.stable and diagnosis.approximation > YOUNG
    return diagnosis.error >= PROGRESS * diagnosis.earlier and not young


def _give_up(diagnosis: Diagnosis, training: Training) -> GiveUpError:
    error, tol = diagnosis.error, training.tolerance()
    unit = " times the tolerance" if training.settings.tolerance.per_output else ""
    if tol < FLOOR_SHARE * diagnosis.floor < math.inf:
        facts = f"the bound must allow {diagnosis.floor:.1e}{unit} for round-off"
        return GiveUpError("round_off", f"{facts}; no tolerance below some four times that can be certified")
    facts = f"the true error at the solved parameters stays at {error:.1e}{unit}"
    if error <= tol:
        advice = (
            f"the estimator is at fault: it says {diagnosis.estimate:.1e} there. Try another `estimator=` in "
            "GoalOrientedReductor, or check the ROM with `analyze`"
        )
    elif error < SOLVER_ERROR * training.surrogate.scale(math.inf):
        advice = (
            "the ROM is at fault: it has reached round-off, or the accuracy of the FOM's solver. Loosen the tolerance "
            f"to about {3 * error:.0e}{unit}, or solve the FOM more accurately"
        )
    else:
        advice = (
            "the ROM is at fault: it is unstable, or the FOM's solutions do not satisfy its equation to this accuracy. "
            "Check the FOM's solver and time step, give an energy `product=`, or bring a structure-preserving reductor"
        )
    finite = math.isfinite(error) and math.isfinite(diagnosis.estimate)
    return GiveUpError("stagnation" if finite else "non_finite", f"{facts}; {advice}")
