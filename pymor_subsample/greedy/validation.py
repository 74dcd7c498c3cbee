"""Parameters beyond the training set, on which a converged ROM is tried."""

from collections.abc import Callable
from typing import TypeAlias

from pymor.models.interface import Model
from pymor.parameters.base import Mu, ParameterSpace
from pymor.tools.random import new_rng

from ..estimators.estimates import Estimates
from ..parameters import ParameterSet, Points, parameters_of
from ..sampling import Sampler
from .result import Validation
from .training import Training
from .verification import readmit, verify

BATCH = 500  # so many passes show a failure rate below 1%
ValidationSource: TypeAlias = ParameterSpace | Sampler | Callable[[int], Points] | Points
RISK = 0.05  # that the stated failure rate is too low
PATIENCE = 100_000  # rejections in a row: a few seconds


class Validator:
    """Tries batches from a `ParameterSpace`, a `Sampler`, a function of a count, or a fixed set."""

    def __init__(self, source: ValidationSource, fom: Model, training: ParameterSet, seed: int) -> None:
        if isinstance(source, ParameterSpace | Sampler) and source.parameters != parameters_of(fom):
            raise ValueError(f"validation has the parameters {source.parameters}, but the model {parameters_of(fom)}")
        self.source, self.fom, self.seed = source, fom, seed
        self.training = training
        self.outcome: Validation | None = None
        self.passed: ParameterSet | None = None
        self.fixed = not (isinstance(source, ParameterSpace | Sampler) or callable(source))
        self._first = self._draw(0)  # a bad source is refused before the run, not after it

    def check(self, training: Training, passed: Estimates) -> Estimates:
        """`passed` if a batch passes too; otherwise the estimates of its failures, which join the training set."""
        state, surrogate, tol = training.state, training.surrogate, training.tolerance()
        batch = self.batch(state.failed_rounds)
        while training.cover(batch):  # the ROM has changed, and has learned from this batch
            state.failed_rounds += 1
            passed = verify(training)
            if not passed.passed:
                return passed
            batch = self.batch(state.failed_rounds)
        estimates = surrogate.judge(batch, surrogate.estimate(batch), tol)
        training.evaluations += len(batch)
        if estimates.passed:
            estimates = surrogate.check_against_fom(estimates, tol)
        if estimates.passed:
            self.passed = batch
            self.outcome = self._report(len(batch), state.added, state.failed_rounds)
            return passed
        state.added, state.failed_rounds = state.added + len(estimates.failing), state.failed_rounds + 1
        estimates = training.adopt(estimates)
        readmit(training, estimates)
        return estimates

    def _report(self, passed: int, added: int, failed_rounds: int) -> Validation:
        """Round k may err with probability 0.05 / (k (k + 1)), which sums to 0.05 however many rounds there are."""
        risk = RISK / ((failed_rounds + 1) * (failed_rounds + 2))
        return Validation(passed, added, None if self.fixed and failed_rounds else 1 - risk ** (1 / passed))

    def batch(self, round_: int) -> ParameterSet:
        return self._first if self.fixed or not round_ else self._draw(round_)

    def _draw(self, round_: int) -> ParameterSet:
        source, seed = self.source, [self.seed, round_, 1]
        with new_rng(seed):
            if isinstance(source, ParameterSpace):
                source = _with_patience(source).sample_randomly(BATCH)
            elif isinstance(source, Sampler):
                source = source.sample(BATCH, seed)
            elif callable(source):
                source = source(BATCH)
        return ParameterSet.parse(self.fom, source, what="validation set", like=self.training)


def _with_patience(space: ParameterSpace) -> ParameterSpace:
    """pyMOR would draw for ever from a space whose constraints exclude everything."""
    if space.constraints is None:
        return space
    misses = 0

    def constraints(mu: Mu) -> bool:
        nonlocal misses
        misses = 0 if space.constraints(mu) else misses + 1
        if misses > PATIENCE:
            raise ValueError(
                f"the constraints of the validation space rejected {PATIENCE:,} random parameters in a row"
            )
        return not misses

    return ParameterSpace(space.parameters, dict(space.ranges), constraints=constraints)
