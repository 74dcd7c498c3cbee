"""`validation=` for the pieces, and what their checks say together."""

import math
from collections.abc import Sequence
from functools import reduce

from ...estimators.estimates import Estimates
from ...parameters import ParameterSet
from ..result import Validation
from ..run import Run
from ..training import Training
from ..validation import RISK, Validator
from .regions import Region

DRAWS = 8  # batches to a round, since each piece gets only its share of them


class Batches:
    """The rounds that all pieces share. They are others than those that `source` has used."""

    def __init__(self, source: Validator, used: int) -> None:
        self.source, self._used = source, used + 1
        self._rounds: dict[int, ParameterSet] = {}

    def of(self, round_: int) -> ParameterSet:
        if round_ not in self._rounds:
            draws = range(1 if self.source.fixed else DRAWS)
            parts = [self.source.batch(self._used + round_ * DRAWS + draw) for draw in draws]
            self._rounds[round_] = reduce(ParameterSet.joined, parts)
        return self._rounds[round_]

    def outcome(self, runs: Sequence[Run], added: int) -> Validation | None:
        """Of the runs of all pieces, if each has passed.

        Where a share p of the distribution fails, N draws all pass with a chance below exp(-N p), however p is spread
        over the pieces. Each combination of rounds gets its part of the risk, as each round does for one ROM.
        """
        outcomes = [run.validator.outcome for run in runs if isinstance(run.validator, LocalValidator)]
        if len(outcomes) < len(runs) or None in outcomes:
            return None
        passed = len(self.of(0))

        rounds = [run.training.state.failed_rounds for run in runs]
        odds = -math.log(RISK) + sum(math.log((count + 1) * (count + 2)) for count in rounds)

        is_spent = self.source.fixed and added
        return Validation(passed, added, None if is_spent else min(odds / passed, 1))


class LocalValidator(Validator):
    """Tries what falls into `region`."""

    def __init__(self, batches: Batches, region: Region) -> None:
        self.batches, self.region, self.fixed = batches, region, batches.source.fixed
        self.outcome, self.passed = None, None

    def batch(self, round_: int) -> ParameterSet:
        points = self.batches.of(round_)
        return points[self.region.among(points, overlap=False)]

    def check(self, training: Training, passed: Estimates) -> Estimates:
        if len(self.batch(training.state.failed_rounds)):
            return super().check(training, passed)
        self.outcome = Validation(0, training.state.added, None)
        return passed
