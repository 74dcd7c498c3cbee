"""When a run that has not converged must end."""

from __future__ import annotations

import math

from .errors import GiveUpError
from .training import Training


def stop_if_hopeless(training: Training) -> None:
    """Give up if the budget is spent, or the estimates have stopped falling."""
    state, budget = training.state, training.settings.max_extensions
    errors = [iteration.max_err for iteration in state.history]
    if budget is not None and len(errors) > budget:
        raise GiveUpError("max_extensions", f"the budget of {budget} extensions is used up")
    if len(errors) >= 30 and min(errors[-30:]) == math.inf:
        raise stuck(training, "")
    best = min(errors[:-15], default=math.inf)
    if best < 1e-9 * training.surrogate.scale(state.first_error or 0) and min(errors[-15:]) > 0.9 * best:
        raise GiveUpError("stagnation", f"the error stays near {best:.1e}; the tolerance is below round-off")


def stuck(training: Training, cause: str) -> GiveUpError:
    """The end of a run whose ROM cannot be extended."""
    last = training.state.history[-1]
    error, mu = last.max_err, training.points.mu(last.index)
    if error == math.inf:
        return GiveUpError("non_finite", f"the estimate stays NaN or infinite, or the ROM diverges, at mu = {mu}")
    return GiveUpError("stagnation", f"the error stays at {error:.1e}, yet {cause}")
