"""The surrogate of `GoalOrientedReductor`, whose estimates are checked against the full model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from pymor.core.exceptions import ExtensionError
from pymor.models.interface import Model
from pymor.parameters.base import Mu

from .._quiet import quiet
from .._timing import phase
from ..parameters import ParameterSet
from ..reductors import GoalOrientedReductor
from ..reductors.snapshots import Snapshot
from ..sweep.pool import Sweeper
from ..sweep.tasks import Measure
from .surrogate import Surrogate, Verdict

#: The share of the tolerance by which an estimate may be off at the points that are checked.
SLACK = 0.1


class AuditedSurrogate(Surrogate):
    margin = 0.5

    def __init__(self, fom: Model, reductor: GoalOrientedReductor, sweeper: Sweeper) -> None:
        if reductor.fom is not fom:
            raise ValueError("the reductor was made for another model than fom")
        self.known, self.trainer = reductor._snapshots, reductor._trainer
        self.measure, self.product = Measure(outputs=fom.dim_output > 0), reductor.product
        self.ranks_initially = self.trainer.ranks_empty_basis
        super().__init__(fom, reductor, sweeper)

    def refresh(self) -> None:
        self.reductor._last_rom = None  # pyMOR caches by basis size, but the estimator changes on its own too
        self._checked: dict[Snapshot, tuple[float, float]] = {}
        with quiet():
            super().refresh()

    @phase("reduction")
    def start(self, mu: Mu, points: ParameterSet) -> None:
        if not self.known.used:
            self.known.solve(mu)
            self.trainer.learn()
            self._feed(points, [])
            self.refresh()

    def scale(self, first_error: float) -> float:
        """The estimate could be too high, which would loosen the tolerance; true sizes cannot."""
        largest = max((snapshot.size for snapshot in self.known.in_use), default=0.0)
        return min(first_error, largest) if self.ranks_initially and first_error > SLACK * largest else largest

    @phase("reduction")
    def audit(self, verdict: Verdict, tol: float) -> Verdict:
        # The true error is at most the estimate plus the estimate's own error, so room below the tolerance is slack.
        slack = max(SLACK * tol, min(tol - verdict.error, verdict.error) / 2)
        for position in self._positions_to_check(verdict):
            snapshot = self.known.solve(verdict.points.mu(position))
            if snapshot not in self._checked:
                with quiet():
                    error = self.known.error(snapshot, self.model, self.known.coordinates)
                    self._checked[snapshot] = error, self.trainer.own_error(snapshot, self.model)
            error, own_error = self._checked[snapshot]
            if error > tol or own_error > slack:
                # The estimate may be as far off wherever the doubt is alike.
                alike = verdict.doubts * min(own_error, 1e100) > slack * verdict.doubts[position]
                alike[position] = False
                others = np.flatnonzero(alike)[np.argsort(-verdict.doubts[alike], kind="stable")]
                return replace(verdict, suspects=np.append(position, others), error=max(error, verdict.error))
        return verdict

    @phase("reduction")
    def extend(self, verdict: Verdict, tol: float, points: ParameterSet) -> None:
        if not self.trainer.enrich(self.known.solve(verdict.points.mu(verdict.worst)), self.model, tol):
            raise ExtensionError(
                "the basis holds the FOM's solution up to round-off: the tolerance is below what the solvers reach, "
                "or the Galerkin ROM is unstable, as for saddle point problems"
            )
        self._feed(points, [verdict.points.mu(position) for position in self._most_doubtful(verdict)])
        self.refresh()

    def kind(self) -> str:
        return f"GoalOrientedReductor with {type(self.reductor.estimator).__name__}"

    def state(self, points: ParameterSet) -> dict[str, Any]:
        return {"snapshots": self.known.state(points), "estimator": self.trainer.state()}

    def restore(self, state: dict[str, Any], points: ParameterSet) -> None:
        self.known.restore(state["snapshots"], points)
        self.trainer.restore(state["estimator"])
        self.refresh()

    def _positions_to_check(self, verdict: Verdict) -> Iterator[int]:
        """The most doubtful point that the ROM has not seen, the worst one, and all that cost no FOM solve."""
        yield from self._most_doubtful(verdict)
        yield verdict.worst
        if not (self.known.model.operator.linear and verdict.doubts.any()):
            # Without a doubt, or with only a spot check of DEIM behind it, look far from all that is known too.
            yield verdict.points.remotest([snapshot.mu for snapshot in self.known.in_use])
        found = (verdict.points.find(snapshot.mu) for snapshot in list(self.known.solved))
        yield from (position for position in found if position is not None)

    def _most_doubtful(self, verdict: Verdict) -> list[int]:
        for position in np.argsort(-verdict.doubts, kind="stable")[: np.count_nonzero(verdict.doubts)]:
            if self.known.find(verdict.points.mu(position)) not in self.known.in_use:
                return [int(position)]
        return []

    def _feed(self, points: ParameterSet, hints: list[Mu]) -> None:
        """Solve at more points while the estimator has too little to compare with, and while that brings news."""
        while before := self.trainer.shortfall:
            self.known.solve(hints.pop() if hints else points.mu(points.remotest([s.mu for s in self.known.solved])))
            self.trainer.learn()
            if self.trainer.shortfall >= before:
                return
