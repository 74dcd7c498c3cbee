"""Where the FOM is asked before a run converges."""

import itertools
from collections.abc import Iterator

import numpy as np
from pymor.models.basic import InstationaryModel

from ..basis.snapshots import Snapshots
from ..estimators.estimates import Estimates
from ..operators.timestepping import is_implicit
from ..parameters import ParameterSet

#: A snapshot of this novelty marks a model whose solutions move; one below the second ends the search for others.
TRANSPORT, FAMILIAR = 0.4, 0.1
#: A solve within this share of the points from a corner stands for it; for a linear model, also from an end.
NEAR = 0.03
#: With more parameter components, the corners are too many: only the lowest and the highest are asked.
ALL_CORNERS = 3
#: A bound is brought within this factor of the largest error, unless its excess is below that share of the tolerance.
SHARP, NEGLIGIBLE = 1.8, 0.02


def positions_to_check(snapshots: Snapshots, estimates: Estimates) -> Iterator[int]:
    """The unseen point with the largest residual, the worst one, the edges, and all that cost no FOM solve."""
    points = estimates.points
    yield from largest_residual(snapshots, estimates)
    yield estimates.worst
    if not (snapshots.model.operator.linear and estimates.residuals.any()):
        # Without a residual, or with only a spot check of DEIM behind it, look far from all that is known too.
        yield points.remotest([snapshot.mu for snapshot in snapshots.in_use])
    if max((snapshot.novelty for snapshot in snapshots.solved[2:]), default=0) > TRANSPORT:
        yield from _unexplored(snapshots, points)
    yield from _edges(snapshots, points)
    yield from solved_positions(snapshots, points)


def largest_residual(snapshots: Snapshots, estimates: Estimates) -> list[int]:
    """The position of that among the points which the ROM does not rest on, if there is one."""
    for position in np.argsort(-estimates.residuals, kind="stable")[: np.count_nonzero(estimates.residuals)]:
        if snapshots.find(estimates.points.mu(position)) not in snapshots.in_use:
            return [int(position)]
    return []


def solved_positions(snapshots: Snapshots, points: ParameterSet) -> list[int]:
    found = (points.find(snapshot.mu) for snapshot in snapshots.solved)
    return [position for position in found if position is not None]


def loose_bounds(snapshots: Snapshots, estimates: Estimates, tol: float) -> np.ndarray:
    """Where a bound that passes is far above the largest error, and a solve would bring it down; the worst first."""
    errors, residuals = estimates.errors, estimates.residuals
    is_loose = (errors > SHARP * (errors - residuals).max()) & (residuals > NEGLIGIBLE * tol)
    values = estimates.points.values
    for position in solved_positions(snapshots, estimates.points):
        is_loose &= (values != values[position]).any(axis=1)  # a point may stand more than once

    return np.flatnonzero(is_loose)[np.argsort(-errors[is_loose], kind="stable")]


def _edges(snapshots: Snapshots, points: ParameterSet) -> Iterator[int]:
    """The ends of each component's range, unless the FOM has been there.

    A nonlinear model, or explicit steps, can run away from a seed that no ROM or residual shows. Such a model is
    asked at the very ends, and at the corners too.
    """
    model, ranks = snapshots.model, points.ranks()
    is_tame = model.operator.linear and (not isinstance(model, InstationaryModel) or is_implicit(model.time_stepper))
    size = ranks.shape[1]
    corners = itertools.product((1, -1), repeat=size) if size <= ALL_CORNERS else [[1] * size, [-1] * size]
    solved = solved_positions(snapshots, points)
    for direction in [*([] if is_tame else corners), *np.eye(size), *-np.eye(size)]:
        heights = ranks @ direction
        components = np.count_nonzero(direction)
        slack = NEAR * components if is_tame or components > 1 else 0
        if heights[solved].max(initial=-np.inf) < heights.max() - slack:
            top = np.flatnonzero(heights == heights.max())
            solved.append(int(top[points[top].remotest([points.mu(position) for position in solved])]))
            yield solved[-1]


def _unexplored(snapshots: Snapshots, points: ParameterSet) -> Iterator[int]:
    """The points farthest from all solved ones, until the solution at one is familiar.

    Where each solution lives in a place of its own, all snapshots so far may have missed the sensor.
    """
    while True:
        position = points.remotest([snapshot.mu for snapshot in snapshots.solved])
        if snapshots.find(points.mu(position)):
            return
        yield position
        if snapshots.solve(points.mu(position)).novelty <= FAMILIAR:
            return
