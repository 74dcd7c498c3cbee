"""`rb_greedy`, subsampled."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymor.models.interface import Model
from pymor.parallel.interface import WorkerPool
from pymor.tools.random import new_rng
from pymor.vectorarrays.interface import VectorArray

from .._tools.threads import own_context
from .._tools.timing import Stopwatch
from ..online.guard import unguarded
from ..parameters import Points
from ..reductors.goal_oriented import GoalOrientedReductor
from ..selectors.interface import FullSelector, ParameterSelector
from ..solving import Reductor
from ..sweep.pool import Sweeper
from .algorithm import SubsampledGreedy, parse_training_set, warn_if_stopped
from .run import Run
from .surrogates.trusted import TrustedSurrogate
from .switch import SwitchRule
from .tolerance import Tolerance


@own_context
def subsampled_rb_greedy(
    fom: Model,
    reductor: Reductor,
    training_set: Points,
    use_error_estimator: bool = True,
    error_norm: Callable[[VectorArray], np.ndarray] | None = None,
    atol: float | None = None,
    rtol: float | None = None,
    max_extensions: int | None = None,
    extension_params: dict[str, object] | None = None,
    pool: WorkerPool | None = None,
    *,
    selector: ParameterSelector | None = None,
    switch: SwitchRule | None = None,
) -> dict[str, Any]:
    """A replacement for `pymor.algorithms.greedy.rb_greedy`, with its arguments and their meaning.

    The error is that of the state, at its largest over time. A run that converges has checked the whole training
    set, so a rigorous estimator certifies the ROM there. `selector` and `switch` are as in `SubsampledGreedy`.

    Returns
    -------
    A dict with `rb_greedy`'s keys `rom`, `max_errs`, `max_err_mus`, `extensions` and `time`, and with `converged`
    and `stop_reason` as in `GreedyResult`. Unlike in `rb_greedy`, the last entry of `max_errs` is that of the
    returned ROM also when `max_extensions` ends the run, and a missed tolerance gives a warning.
    """
    if isinstance(reductor, GoalOrientedReductor):
        raise TypeError("GoalOrientedReductor controls the output error: use SubsampledGreedy().run(reductor=...)")
    settings = SubsampledGreedy(selector, switch)._settings(Tolerance.of(atol, rtol, "max", 0), max_extensions)
    with Stopwatch() as watch, new_rng(settings.seed):
        points = parse_training_set(fom, training_set)
        surrogate = TrustedSurrogate(
            fom,
            reductor,
            Sweeper(pool),
            points,
            as_stock=isinstance(selector, FullSelector),
            outputs=False,
            use_error_estimator=bool(use_error_estimator),
            error_norm=error_norm,
            extension_params=extension_params,
        )
        result = Run(settings, surrogate, points, watch).run()
    as_planned = atol is None and rtol is None and result.stop_reason in ("max_extensions", "stagnation")
    if not as_planned:
        warn_if_stopped(result)
    keys = ("rom", "max_errs", "max_err_mus", "extensions", "time", "converged", "stop_reason")
    return {key: getattr(result, key) for key in keys} | {"rom": unguarded(result.rom)}
