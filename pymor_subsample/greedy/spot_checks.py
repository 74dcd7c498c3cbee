"""Where the FOM is asked before a run converges."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..parameters import ParameterSet
from ..reduction.snapshots import Snapshots
from .surrogate import Estimates

#: A snapshot of this novelty marks a model whose solutions move; one below the second ends the search for others.
TRANSPORT, FAMILIAR = 0.4, 0.1


def positions_to_check(known: Snapshots, estimates: Estimates) -> Iterator[int]:
    """The unseen point with the largest residual, the worst one, and all that cost no FOM solve."""
    points = estimates.points
    yield from largest_residual(known, estimates)
    yield estimates.worst
    if not (known.model.operator.linear and estimates.residuals.any()):
        # Without a residual, or with only a spot check of DEIM behind it, look far from all that is known too.
        yield points.remotest([snapshot.mu for snapshot in known.in_use])
    if max((snapshot.novelty for snapshot in known.solved[2:]), default=0) > TRANSPORT:
        yield from _unexplored(known, points)
    found = (points.find(snapshot.mu) for snapshot in list(known.solved))
    yield from (position for position in found if position is not None)


def largest_residual(known: Snapshots, estimates: Estimates) -> list[int]:
    """The position of that among the points which the ROM does not rest on, if there is one."""
    for position in np.argsort(-estimates.residuals, kind="stable")[: np.count_nonzero(estimates.residuals)]:
        if known.find(estimates.points.mu(position)) not in known.in_use:
            return [int(position)]
    return []


def _unexplored(known: Snapshots, points: ParameterSet) -> Iterator[int]:
    """The points farthest from all solved ones, until the solution at one is familiar.

    Where each solution lives in a place of its own, all snapshots so far may have missed the sensor.
    """
    while not known.find(mu := points.mu(position := points.remotest([snapshot.mu for snapshot in known.solved]))):
        yield position
        if known.solve(mu).novelty <= FAMILIAR:
            return
