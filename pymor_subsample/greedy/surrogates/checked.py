"""The surrogate of `GoalOrientedReductor`, whose estimates are checked against the full model."""

from __future__ import annotations

import time
import warnings
from contextlib import suppress
from functools import partial
from typing import Any, cast

import numpy as np
from pymor.models.interface import Model
from pymor.parameters.base import Mu

from ..._tools.timing import phase, seconds_per_fom_solve
from ...estimators.estimates import Estimates, EstimateTask
from ...online.trained_range import TrainedRange
from ...parameters import ParameterSet
from ...reductors.diagnosis import Diagnosis
from ...reductors.goal_oriented import GoalOrientedReductor
from ...reductors.trainer import SLACK, StoredReductor
from ...solving import Measure
from ...sweep.coefficients import NotBatchableError
from ...sweep.pool import Sweeper
from ...sweep.selector_rows import snapshot_rows
from ..tolerance import Tolerance
from .surrogate import Surrogate

#: The margin where estimates are batched; and where they are not, since a larger basis then makes each dearer.
MARGIN, NARROW_MARGIN = 0.5, 0.9


class CheckedSurrogate(Surrogate):
    reductor: GoalOrientedReductor

    def __init__(
        self, fom: Model, reductor: GoalOrientedReductor, sweeper: Sweeper, batch: int, limit: int | None = None
    ) -> None:
        if reductor.fom is not fom:
            raise ValueError("the reductor was made for another model than fom")
        super().__init__(fom, reductor, sweeper, batch)
        self.trainer = reductor.trainer(self.frequencies, sweeper, batch, limit)
        self.limit = limit
        self.measure, self.product = Measure(outputs=fom.dim_output > 0), reductor.product
        self.ranks_initially, self.is_bound = self.trainer.ranks_empty_basis, self.trainer.is_bound
        self._earlier_range = reductor.trained_range
        self._has_warned = False

    @property
    def rom(self) -> Model:
        return self.trainer.rom

    @property
    def model(self) -> Model:
        return self.trainer.model

    @property
    def batched(self) -> bool:
        with suppress(NotBatchableError):
            return bool(EstimateTask(self.model, self.measure).batched())
        return False

    def part(self, chosen: np.ndarray, dual: bool, frequencies: np.ndarray | None) -> CheckedSurrogate:
        """For a part of the domain and of the frequencies, in which the `chosen` of `all_solved` lie."""
        return CheckedSurrogate(self.fom, self.reductor.part(chosen, dual), self.sweeper, self.batch, self.limit)

    def all_solved(self, points: ParameterSet) -> ParameterSet:
        """The `problems` that were solved in any part."""
        like = self.problems(points.first)
        return ParameterSet(like.parameters, np.array(list(map(like.row_of, self.trainer.all_solved))))

    @phase("sweep")
    def problem_rows(self, problems: ParameterSet, stride: int | None) -> np.ndarray:
        """Like `snapshots`, with a row for each of `problems`."""
        return snapshot_rows(self.model, problems, self.measure, stride, self.sweeper)

    def admit(self, points: ParameterSet) -> None:
        if self.is_bound:  # or else all pairs with a frequency would be formed for nothing
            self.trainer.admit(self.problems(points))

    def start(self, mu: Mu, points: ParameterSet, tolerance: Tolerance) -> None:
        self.control(tolerance)
        self.trainer.start(mu, points, partial(tolerance.for_output, self.measure.over_time))
        self.margin = MARGIN if self.batched else NARROW_MARGIN
        if self.reductor.whole is not None:
            self.trainer.begin_basis(self.margin * (1.0 if tolerance.per_output else float(tolerance.atol)))

    def control(self, tolerance: Tolerance) -> None:
        super().control(tolerance)
        self.trainer.control(self.measure)

    def prepare(self, tolerance: Tolerance, points: ParameterSet) -> None:
        super().prepare(tolerance, points)
        self.residual_limit = self.trainer.prepare(points, bool(tolerance.rtol.any()))

    def estimate(self, points: ParameterSet) -> np.ndarray:
        start = time.perf_counter()
        rows = super().estimate(points)
        seconds, fom = (time.perf_counter() - start) / len(points), seconds_per_fom_solve()
        if seconds > fom and not (self._has_warned or self.trainer.is_of_full_size or self.batched):
            self._has_warned = True
            facts = f"One error estimate takes {seconds:.2g} s, and one FOM solve only {fom:.2g} s"
            advice = "this model is swept one parameter at a time, so reducing it pays only on a finer mesh"
            warnings.warn(f"{facts}: {advice}", RuntimeWarning, stacklevel=2)
        return rows

    def output_sizes(self, over_time: str) -> np.ndarray:
        sizes = [Measure(True, over_time).in_time(np.abs(response).T) for response in self.trainer.responses]
        return np.max([np.zeros(self.fom.dim_output), *sizes], axis=0)

    def scale(self, first_error: float) -> float:
        """The estimate could be too high, which would loosen the tolerance; true sizes cannot."""
        largest = max(map(self.measure, self.trainer.responses), default=0.0)
        return min(first_error, largest) if self.ranks_initially and first_error > SLACK * largest else largest

    def cover(self, points: ParameterSet) -> bool:
        return self.trainer.cover(self.problems(points) if self.is_bound else points)

    def check_against_fom(self, estimates: Estimates, tol: float) -> Estimates:
        return self.trainer.check(estimates, tol)

    def extend(self, estimates: Estimates, tol: float, points: ParameterSet) -> None:
        self.trainer.extend(estimates, tol, points)

    def diagnose(self, trained: ParameterSet, sizes: list[int], tol: float) -> Diagnosis:
        return self.trainer.diagnose(trained, sizes, tol)

    def add_spare_modes(self, tol: float) -> bool:
        return self.trainer.add_spare_modes(tol)

    def fall_back(self, sizes: list[int]) -> bool:
        return self.trainer.fall_back(sizes)

    def trained_rom(self, range_: TrainedRange) -> Model:
        self.reductor.trained_range = range_.joined(self._earlier_range)
        return super().trained_rom(self.reductor.trained_range)

    def kind(self) -> str:
        return f"GoalOrientedReductor with {type(self.reductor.estimator).__name__}"

    def state(self, points: ParameterSet) -> StoredReductor:
        return self.trainer.state(self.problems(points.first))

    def restore(self, state: dict[str, Any], points: ParameterSet) -> None:
        self.trainer.restore(cast(StoredReductor, state), self.problems(points.first))
