"""The surrogate of `GoalOrientedReductor`, whose estimates are checked against the full model."""

from __future__ import annotations

import time
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pymor.core.exceptions import ExtensionError
from pymor.models.interface import Model
from pymor.parameters.base import Mu

from ..._tools.quiet import quiet
from ..._tools.timing import phase, seconds_per_fom_solve
from ...basis.snapshots import Snapshot
from ...estimators.estimates import EstimateTask
from ...online.trained_range import TrainedRange
from ...parameters import ParameterSet
from ...reductors.diagnosis import Diagnosis, better_size, diagnose
from ...reductors.goal_oriented import GoalOrientedReductor
from ...reductors.spot_checks import largest_residual, positions_to_check
from ...solving import Measure
from ...sweep.coefficients import NotBatchableError
from ...sweep.pool import Sweeper
from ..tolerance import Tolerance
from .surrogate import Estimates, Surrogate

#: The share of the tolerance by which an estimate may be off at the points that are checked.
SLACK = 0.1


class CheckedSurrogate(Surrogate):
    margin = 0.5
    _warned = False
    reductor: GoalOrientedReductor

    def __init__(self, fom: Model, reductor: GoalOrientedReductor, sweeper: Sweeper) -> None:
        if reductor.fom is not fom:
            raise ValueError("the reductor was made for another model than fom")
        reductor.prepare(self.frequencies)
        self.known, self.offline = reductor.offline.snapshots, reductor.offline
        self.measure, self.product = Measure(outputs=fom.dim_output > 0), reductor.product
        self._earlier_range = reductor.trained_range
        self.ranks_initially = self.offline.ranks_empty_basis
        super().__init__(fom, reductor, sweeper)

    def refresh(self) -> None:
        self._checked: dict[Snapshot, tuple[float, float]] = {}
        with quiet():
            super().refresh()

    @phase("reduction")
    def start(self, mu: Mu, points: ParameterSet, tolerance: Tolerance) -> None:
        summands, new = self.known.galerkin.summands, not self.known.used
        if self.offline.stabilisation.centre is None:
            self.offline.stabilisation.centre = points.mu(points.central())
        self.control(tolerance)
        share = self.known.begin_run(
            mu, partial(tolerance.for_output, self.measure.over_time), self.offline.wants_adjoint, self.offline.loosest
        )
        expanded = summands.expand(points, np.clip(share, 1e-10, 1e-2) / 10 if share else 1e-7)
        summands.warn_if_costly()
        if new or expanded:
            self.offline.learn()
            self._feed(points, [])
            self.refresh()
        self.margin = self.margin if self.batched else 0.9  # a larger basis makes each of these estimates dearer

    def control(self, tolerance: Tolerance) -> None:
        super().control(tolerance)
        self.known.measure = self.measure

    @phase("reduction")
    def prepare(self, tolerance: Tolerance, points: ParameterSet) -> None:
        super().prepare(tolerance, points)
        revision, self.residual_limit = self.offline.revision, self.offline.residual_limit(points)
        if revision != self.offline.revision:
            self.refresh()

    @phase("reduction")
    def cover(self, points: ParameterSet) -> bool:
        if not self.known.galerkin.summands.cover(points):
            return False
        self.offline.catch_up()
        self.refresh()
        return True

    def output_sizes(self, over_time: str) -> np.ndarray:
        sizes = [Measure(True, over_time).in_time(np.abs(self._size(s)).T) for s in self.known.in_use]
        return np.max([np.zeros(self.fom.dim_output), *sizes], axis=0)

    def _size(self, snapshot: Snapshot) -> np.ndarray:
        """What `rtol` is relative to, at one snapshot."""
        return self.known.change(snapshot)

    def estimate(self, points: ParameterSet) -> np.ndarray:
        start = time.perf_counter()
        rows = super().estimate(points)
        seconds, fom = (time.perf_counter() - start) / len(points), seconds_per_fom_solve()
        if seconds > fom and not (self._warned or self.known.galerkin.summands.costly or self.batched):
            self._warned = True
            message = (
                f"One error estimate takes {seconds:.2g} s, and one FOM solve only {fom:.2g} s: this model is swept"
            )
            advice = "one parameter at a time, so reducing it pays only on a finer mesh"
            warnings.warn(f"{message} {advice}", RuntimeWarning, stacklevel=2)
        return rows

    @property
    def batched(self) -> bool:
        with suppress(NotBatchableError):
            return bool(EstimateTask(self.model, self.measure).batched())
        return False

    def scale(self, first_error: float) -> float:
        """The estimate could be too high, which would loosen the tolerance; true sizes cannot."""
        largest = max((self.measure(self._size(snapshot)) for snapshot in self.known.in_use), default=0.0)
        return min(first_error, largest) if self.ranks_initially and first_error > SLACK * largest else largest

    @phase("reduction")
    def check_against_fom(self, estimates: Estimates, tol: float) -> Estimates:
        # The true error is at most the estimate plus the estimate's own error, so room below the tolerance is slack.
        slack = max(SLACK * tol, min(tol - estimates.error, estimates.error) / 2)
        if self.batch > 1:
            first = {*largest_residual(self.known, estimates), estimates.worst}
            self.known.prefetch(
                [estimates.points.mu(position) for position in first], self.offline.wants_adjoint, self.sweeper
            )
        for position in positions_to_check(self.known, estimates):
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
        solved = self.known.find(estimates.points.mu(estimates.worst)) is not None  # then a whole batch is still free
        positions = estimates.spread(self.batch + (solved and self.batch > 1), tol)
        mus, grown = [estimates.points.mu(position) for position in positions], False
        for i, mu in enumerate(self.known.prefetch(mus, self.offline.wants_adjoint, self.sweeper)):
            if i:  # each snapshot adds only what the ROM still lacks
                self.refresh()
            grown |= self.offline.enrich(self.known.solve(mu, self.offline.wants_adjoint), self.model, tol)
        if not (grown or self.offline.learn(failed=True)):
            raise ExtensionError("the basis holds the FOM's solution up to round-off")
        self._feed(points, [estimates.points.mu(position) for position in largest_residual(self.known, estimates)])
        self.refresh()

    @phase("reduction")
    def diagnose(self, trained: ParameterSet, sizes: list[int], tol: float) -> Diagnosis:
        return diagnose(self.offline, self.model, trained, sizes, tol)

    @phase("reduction")
    def fall_back(self, sizes: list[int]) -> bool:
        if (size := better_size(self.offline, self.model, sizes)) is not None:
            with quiet():
                self.rom = self.reductor.reduce(size)
            self.model, self._checked = self.form(self.rom), {}
        return size is not None

    def trained_rom(self, range_: TrainedRange) -> Model:
        self.reductor.trained_range = range_.joined(self._earlier_range)
        return super().trained_rom(self.reductor.trained_range)

    def kind(self) -> str:
        return f"GoalOrientedReductor with {type(self.reductor.estimator).__name__}"

    def state(self, points: ParameterSet) -> dict[str, Any]:
        points = self.problems(points[np.zeros(1, dtype=int)])
        projection = self.offline.stabilisation.state(points)
        return {"snapshots": self.known.state(points), "projection": projection, "estimator": self.offline.state()}

    def restore(self, state: dict[str, Any], points: ParameterSet) -> None:
        points = self.problems(points[np.zeros(1, dtype=int)])
        self.known.restore(state["snapshots"], points)
        self.offline.stabilisation.restore(state["projection"], points)
        self.offline.restore(state["estimator"])
        self.refresh()

    def _feed(self, points: ParameterSet, hints: list[Mu]) -> None:
        """Solve at more points while the estimator has too little to compare with, and while that brings news."""
        while before := self.offline.shortfall:
            mus = hints[: self.batch]
            while len(mus) < min(self.batch, max(len(points) - len(self.known.solved), 1)):
                mus.append(points.mu(points.remotest([snapshot.mu for snapshot in self.known.solved] + mus)))
            for mu in self.known.prefetch(mus, self.offline.wants_adjoint, self.sweeper):
                self.known.solve(mu, self.offline.wants_adjoint)
            hints = []
            self.offline.learn()
            if self.offline.shortfall >= before:
                return
