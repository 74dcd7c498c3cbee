"""The surrogate of a run in the frequency domain."""

import math
import warnings
from dataclasses import replace
from typing import cast

import numpy as np
from pymor.models.interface import Model
from pymor.parameters.base import Mu

from ..._tools.timing import phase
from ...estimators.estimates import Estimates, EstimateTask
from ...operators.harmonic import FREQUENCY, harmonic_form, with_frequencies
from ...parameters import ParameterSet
from ...reductors.diagnosis import Diagnosis
from ...reductors.goal_oriented import GoalOrientedReductor
from ...reductors.systems import spurious_pole
from ...sweep.frequencies import OverFrequencies, largest, response_rows
from ...sweep.outputs import MOST_TIMES, OutputTask
from ...sweep.pool import Sweeper
from ..tolerance import Tolerance
from .checked import CheckedSurrogate

CANDIDATES = 3  # parameters with the largest residuals, at all of whose frequencies the check looks
FEW_FREQUENCIES = 8  # with more, one parameter's estimate is as costly as one that is not batched
OUTLYING = 32  # parameters at which resonances and peaks are looked for
RECENT = 20  # pairs at which a run without progress is diagnosed


class FrequencySurrogate(CheckedSurrogate):
    """To the loop, a parameter's error is the largest over the frequencies. The FOM is solved at single pairs."""

    frequencies: np.ndarray

    def __init__(
        self,
        fom: Model,
        reductor: GoalOrientedReductor,
        sweeper: Sweeper,
        batch: int,
        frequencies: np.ndarray,
        limit: int | None = None,
    ) -> None:
        self.frequencies = frequencies
        self._trained: list[Mu] = []
        super().__init__(fom, reductor, sweeper, batch, limit)

    @property
    def batched(self) -> bool:
        return len(self.frequencies) < FEW_FREQUENCIES and super().batched

    def part(self, chosen: np.ndarray, dual: bool, frequencies: np.ndarray | None) -> CheckedSurrogate:
        reductor, band = self.reductor.part(chosen, dual), cast(np.ndarray, frequencies)
        return FrequencySurrogate(self.fom, reductor, self.sweeper, self.batch, band, self.limit)

    @phase("sweep")
    def problem_rows(self, problems: ParameterSet, stride: int | None) -> np.ndarray:
        """The states: a few outputs at one frequency say little."""
        return self.sweeper.run(OutputTask(self.model, outputs=False), problems)[:, 1:]

    def form(self, model: Model) -> Model:
        return harmonic_form(model)

    def problems(self, points: ParameterSet) -> ParameterSet:
        return with_frequencies(points, self.frequencies)

    def control(self, tolerance: Tolerance) -> None:
        super().control(replace(tolerance, over_time="norm"))

    def prepare(self, tolerance: Tolerance, points: ParameterSet) -> None:
        super().prepare(tolerance, self.problems(points[points.outside_in(0)[:OUTLYING]]))

    def start(self, mu: Mu, points: ParameterSet, tolerance: Tolerance) -> None:
        middle = np.sort(self.frequencies)[len(self.frequencies) // 2]
        super().start(mu.with_(**{FREQUENCY: middle}), self.problems(points), tolerance)

    def scale(self, first_error: float) -> float:
        return super().scale(np.inf)  # the empty ROM's error lacks the feedthrough

    @phase("sweep")
    def estimate(self, points: ParameterSet) -> np.ndarray:
        task = OverFrequencies(EstimateTask(self.model, self.measure), self.frequencies, largest)
        return self.sweeper.run(task, points)

    @phase("sweep")
    def snapshots(self, points: ParameterSet, stride: int | None) -> np.ndarray:
        frequencies = self.frequencies[:: stride or math.ceil(len(self.frequencies) / MOST_TIMES)]
        return response_rows(self.model, points, frequencies, self.measure.units, self.sweeper)

    def check_against_fom(self, estimates: Estimates, tol: float) -> Estimates:
        """At all frequencies of the most suspect parameters, and at all pairs that have been solved."""
        points = estimates.points
        suspects = np.union1d(np.argsort(-estimates.residuals)[:CANDIDATES], [estimates.worst])
        pairs = self.problems(points[suspects])
        owners = np.repeat(suspects, len(self.frequencies)).tolist()
        for pair in self.trainer.solved:
            owner = points.find(Mu({name: pair[name] for name in points.parameters}))
            if owner is not None:
                pairs = replace(pairs, values=np.vstack([pairs.values, pairs.row_of(pair)]))
                owners.append(owner)
        checked = super().check_against_fom(self._at_pairs(pairs, np.inf), tol)
        if checked.passed:
            return estimates
        return replace(estimates, failing=np.array([owners[checked.worst]]), error=max(checked.error, estimates.error))

    def extend(self, estimates: Estimates, tol: float, points: ParameterSet) -> None:
        """At the worst frequency; if the estimates pass there, at the pair where the FOM contradicted them."""
        pairs = self._at_pairs(self.problems(estimates.points[np.array(estimates.spread(self.batch, tol))]), tol)
        mu = self.trainer.least_accurate
        if pairs.passed and mu is not None:
            pairs = self._at_pairs(replace(pairs.points, values=pairs.points.row_of(mu)[np.newaxis]), tol)
        self._trained.append(pairs.points.mu(pairs.worst))
        super().extend(pairs, tol, self.problems(points))

    def diagnose(self, trained: ParameterSet, sizes: list[int], tol: float) -> Diagnosis:
        pairs, mus = self.problems(trained), self._trained[-RECENT:] or self.trainer.solved[-1:]
        return super().diagnose(replace(pairs, values=np.array([pairs.row_of(mu) for mu in mus])), sizes, tol)

    @phase("sweep")
    def conclude(self, points: ParameterSet) -> None:
        found = spurious_pole(self.form(self.fom), self.model, points, np.abs(self.frequencies).max() or 1)
        if found:
            place = f"an unstable pole, {found[1]:.3g}, at mu = {points.mu(found[0])}"
            advice = "its transfer function holds on the frequencies, but it is not fit for time stepping"
            warnings.warn(f"The ROM has {place}: {advice}", RuntimeWarning, stacklevel=5)

    @phase("sweep")
    def _at_pairs(self, pairs: ParameterSet, tol: float) -> Estimates:
        estimates = self.judge(pairs, EstimateTask(self.model, self.measure).run(pairs), tol)
        return estimates if tol < np.inf else replace(estimates, failing=estimates.failing[:0])
