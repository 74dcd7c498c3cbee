"""The surrogate of `GoalOrientedReductor`, whose estimates are checked against the full model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from pymor.core.exceptions import ExtensionError
from pymor.models.interface import Model
from pymor.parameters.base import Mu

from .._tools.quiet import quiet
from .._tools.timing import phase
from ..parameters import ParameterSet
from ..reduction.snapshots import Snapshot
from ..reductors.goal_oriented import GoalOrientedReductor
from ..solving import Measure
from ..sweep.pool import Sweeper
from .surrogate import Estimates, Surrogate

#: The share of the tolerance by which an estimate may be off at the points that are checked.
SLACK = 0.1


class CheckedSurrogate(Surrogate):
    margin = 0.5
    reductor: GoalOrientedReductor

    def __init__(self, fom: Model, reductor: GoalOrientedReductor, sweeper: Sweeper) -> None:
        if reductor.fom is not fom:
            raise ValueError("the reductor was made for another model than fom")
        self.known, self.offline = reductor.offline.snapshots, reductor.offline
        self.measure, self.product = Measure(outputs=fom.dim_output > 0), reductor.product
        self.ranks_initially = self.offline.ranks_empty_basis
        super().__init__(fom, reductor, sweeper)

    def refresh(self) -> None:
        self._checked: dict[Snapshot, tuple[float, float]] = {}
        with quiet():
            super().refresh()

    @phase("reduction")
    def start(self, mu: Mu, points: ParameterSet) -> None:
        if not self.known.used:
            self.known.solve(mu)
            self.offline.learn()
            self._feed(points, [])
            self.refresh()

    def scale(self, first_error: float) -> float:
        """The estimate could be too high, which would loosen the tolerance; true sizes cannot."""
        largest = max((snapshot.size for snapshot in self.known.in_use), default=0.0)
        return min(first_error, largest) if self.ranks_initially and first_error > SLACK * largest else largest

    @phase("reduction")
    def check_against_fom(self, estimates: Estimates, tol: float) -> Estimates:
        # The true error is at most the estimate plus the estimate's own error, so room below the tolerance is slack.
        slack = max(SLACK * tol, min(tol - estimates.error, estimates.error) / 2)
        for position in self._positions_to_check(estimates):
            snapshot = self.known.solve(estimates.points.mu(position))
            if snapshot not in self._checked:
                with quiet():
                    error = self.known.error(snapshot, self.model, self.known.coordinates)
                    self._checked[snapshot] = error, self.offline.own_error(snapshot, self.model)
            error, own_error = self._checked[snapshot]
            if error > tol or own_error > slack:
                # The estimate may be as far off wherever the residual is alike.
                alike = estimates.residuals * min(own_error, 1e100) > slack * estimates.residuals[position]
                alike[position] = False
                others = np.flatnonzero(alike)[np.argsort(-estimates.residuals[alike], kind="stable")]
                return replace(estimates, failing=np.append(position, others), error=max(error, estimates.error))
        return estimates

    @phase("reduction")
    def extend(self, estimates: Estimates, tol: float, points: ParameterSet) -> None:
        if not self.offline.enrich(self.known.solve(estimates.points.mu(estimates.worst)), self.model, tol):
            raise ExtensionError(
                "the basis holds the FOM's solution up to round-off: the tolerance is below what the solvers reach, "
                "or the Galerkin ROM is unstable, as for saddle point problems"
            )
        self._feed(points, [estimates.points.mu(position) for position in self._largest_residual(estimates)])
        self.refresh()

    def kind(self) -> str:
        return f"GoalOrientedReductor with {type(self.reductor.estimator).__name__}"

    def state(self, points: ParameterSet) -> dict[str, Any]:
        return {"snapshots": self.known.state(points), "estimator": self.offline.state()}

    def restore(self, state: dict[str, Any], points: ParameterSet) -> None:
        self.known.restore(state["snapshots"], points)
        self.offline.restore(state["estimator"])
        self.refresh()

    def _positions_to_check(self, estimates: Estimates) -> Iterator[int]:
        """The unseen point with the largest residual, the worst one, and all that cost no FOM solve."""
        yield from self._largest_residual(estimates)
        yield estimates.worst
        if not (self.known.model.operator.linear and estimates.residuals.any()):
            # Without a residual, or with only a spot check of DEIM behind it, look far from all that is known too.
            yield estimates.points.remotest([snapshot.mu for snapshot in self.known.in_use])
        found = (estimates.points.find(snapshot.mu) for snapshot in list(self.known.solved))
        yield from (position for position in found if position is not None)

    def _largest_residual(self, estimates: Estimates) -> list[int]:
        for position in np.argsort(-estimates.residuals, kind="stable")[: np.count_nonzero(estimates.residuals)]:
            if self.known.find(estimates.points.mu(position)) not in self.known.in_use:
                return [int(position)]
        return []

    def _feed(self, points: ParameterSet, hints: list[Mu]) -> None:
        """Solve at more points while the estimator has too little to compare with, and while that brings news."""
        while before := self.offline.shortfall:
            self.known.solve(hints.pop() if hints else points.mu(points.remotest([s.mu for s in self.known.solved])))
            self.offline.learn()
            if self.offline.shortfall >= before:
                return
