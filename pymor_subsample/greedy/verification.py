"""The check of the whole training set, which the paper leaves out."""

from collections.abc import Callable, Iterator

import numpy as np

from ..estimators.estimates import Estimates
from .training import Training

WATCHED = 1000  # of the failures of one check, this many are rechecked before the next
WIDENING = 3  # from one part of the whole set to the next: a failure found early saves the rest of the sweep
COSTLY_ORDER = 100  # in time, the pilot is then dear enough to be swept in such parts too
WORST = 10  # and this many rejoin, whatever the selector says


def verify(training: Training) -> Estimates:
    """The estimates on the whole set, or on the first part of it that fails. Failures rejoin the subsample."""
    for indices, tolerance, ask_fom in _checks(training):
        estimates = training.sweep(indices, tolerance, ask_fom)
        if not estimates.passed:
            readmit(training, estimates)
            break
    return estimates


def readmit(training: Training, estimates: Estimates) -> None:
    """The worst failures, and those that the selector picks from all, join the parameters of stage 2."""
    state = training.state
    failed = estimates.points.indices[estimates.failing[:WATCHED]]
    outside = failed[~np.isin(failed, state.active)]
    joining = outside if len(outside) <= WORST else np.union1d(outside[:WORST], training.select(outside))
    state.failed, state.pilot = np.sort(failed), np.union1d(state.pilot, failed)
    state.active, state.outside_error = np.union1d(state.active, joining), estimates.error
    training.readmitted += len(joining)


def _checks(training: Training) -> Iterator[tuple[np.ndarray, Callable[[], float], bool]]:
    """Ever wider sets, each with its tolerance and whether the FOM is asked too. The last is the whole set."""
    state, count = training.state, len(training.points)
    yield np.union1d(state.failed, state.active), training.subsample_tolerance, False
    size = len(state.pilot)
    if training.surrogate.rom.order >= COSTLY_ORDER and not training.surrogate.stationary:
        order = training.points.outside_in(training.settings.seed)
        for part in (size // WIDENING**2, size // WIDENING):
            yield np.union1d(order[:part], state.active), training.pilot_tolerance, False
    if size < count:
        yield np.union1d(state.pilot, state.active), training.pilot_tolerance, True
        order = training.points.outside_in(training.settings.seed)
        while WIDENING * size < count:
            size *= WIDENING
            yield np.sort(order[:size]), training.tolerance, False
    yield training.everything, training.tolerance, True
