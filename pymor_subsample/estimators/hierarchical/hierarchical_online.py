"""The hierarchical estimator, online: for one parameter through pyMOR, and for many at once."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from pymor.core.base import ImmutableObject
from pymor.models.interface import Model
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ...operators.timestepping import on_grid_of
from ...solving import Measure, norms, output_of, solve_rom
from ...sweep.coefficients import Batch, NotBatchableError
from ...sweep.kernels import kernel_for
from ...sweep.operators import BatchedOperator
from ...vectorarrays.coordinates import padded
from ..batched import BatchedEstimator
from ..enrichment import UNTRAINED

STATES = 12  # show the residual of an equation that does not change in time


class ResidualSketch(NamedTuple):
    """The full model's equation on the richer space, tested against a few random vectors.

    Its residual shows where the richer ROM is itself least accurate. It is never part of an estimate; it says where
    to check against the full model. For a stationary model it is taken relative to the right-hand side.
    """

    operator: Operator
    rhs: Operator
    initial: Operator | None

    def places(self, count: int, functions: Iterable[str]) -> tuple[np.ndarray, np.ndarray]:
        """Which of `count` stored states to look at, and their times as fractions of the end time.

        A dozen do, unless the equation depends on time, through `t` or these `functions`: a pulse must not be missed.
        """
        varies = any(name in op.parameters for op in (self.operator, self.rhs) for name in ("t", *functions))
        places = np.unique(np.linspace(min(1, count - 1), count - 1, count if varies else STATES).astype(int))
        return places, places / max(count - 1, 1)


class _Batched(BatchedEstimator):
    def __init__(self, rom: Model, measure: Measure) -> None:
        fine, sketch = rom.error_estimator.fine, rom.error_estimator.sketch
        if fine is None:
            raise NotBatchableError("there is no richer ROM yet")
        super().__init__(rom, measure)
        self.fine = kernel_for(on_grid_of(fine, rom))
        self.chunk_size = min(self.chunk_size, self.fine.chunk_size)
        self.T: float | None = getattr(rom, "T", None)
        if measure.outputs:
            self.output = self.kernel.operator(rom.output_functional)
            self.fine_output = self.fine.operator(fine.output_functional)
        self.operator = self.fine.operator(sketch.operator)
        self.rhs = BatchedOperator.of(sketch.rhs)
        self.initial = None if sketch.initial is None else BatchedOperator.of(sketch.initial)

    def estimate(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        sampled, fractions = self.estimator.sketch.places(len(self.fine.steps), batch.functions)
        turn = np.full(len(self.fine.steps), -1)
        turn[sampled] = np.arange(len(sampled))
        operator, rhs = (
            op.at(batch, None if self.T is None else fractions * self.T) for op in (self.operator, self.rhs)
        )
        if self.measure.outputs:
            output, fine_output = self.output.at(batch), self.fine_output.at(batch)
        errors, residual = [], np.zeros(batch.size)
        for (places, Z), (_, fine) in zip(self.kernel.blocks(batch), self.fine.blocks(batch), strict=True):
            if self.measure.outputs:
                errors.append(self.measure.norms(fine_output.apply(fine) - output.apply(Z)))
            else:
                difference = np.array(self.fine.states(fine), dtype=np.result_type(Z, fine))
                difference[:, : Z.shape[1]] -= self.kernel.states(Z)
                errors.append(self.measure.norms(self.estimator.in_norm(difference)))
            if self.T is None:
                right = rhs.assemble().T
                residual = _relative(norms(operator.apply(fine) - right), norms(right)).max(axis=0)
            elif turn[places].max() >= 0:
                wanted = turn[places] >= 0
                steps = turn[places[wanted]]
                residual += norms(operator.apply(fine[wanted], steps) - rhs.vectors(steps)).sum(axis=0) / len(sampled)
        if self.initial is not None and self.T is not None:
            residual = self.T * residual + norms(self.initial.at(batch, np.zeros(1)).vectors())[0]
        return np.vstack(errors), residual


class HierarchicalROMEstimator(ImmutableObject):
    """The difference to the ROM `fine`, whose basis begins with that of the estimated ROM.

    Where `fine` diverges, or before there is one, the estimate is infinite. `|norm @ u|` is the norm of a state of
    `fine`; `None` stands for the identity.
    """

    batched = _Batched

    def __init__(self, fine: Model | None, sketch: ResidualSketch | None, norm: np.ndarray | None = None) -> None:
        self.fine, self.sketch, self.norm = fine, sketch, norm

    def in_norm(self, states: np.ndarray) -> np.ndarray:
        return states if self.norm is None else self.norm @ states

    def estimate_error(self, U: VectorArray, mu: Mu, m: Model) -> np.ndarray:
        """`|u_W - u_V|` in the reductor's product, for each time."""
        if self.fine is None:  # pyMOR's greedies ask this first, and would never end
            raise ValueError(UNTRAINED)
        return self._difference(U, self._solve(mu, m), mu, m, outputs=False)

    def estimate_output_error(self, U: VectorArray, mu: Mu, m: Model) -> np.ndarray:
        """`|y_W - y_V|`, for each output and time."""
        return self._difference(U, self._solve(mu, m), mu, m, outputs=True)

    def assess(self, U: VectorArray, mu: Mu, m: Model, measure: Measure) -> tuple[np.ndarray, float]:
        """The estimate, and the residual of `ResidualSketch`."""
        fine, residual = self._solve(mu, m), np.inf
        if fine is not None and self.sketch is not None:
            operator, rhs, initial = self.sketch
            if initial is None:
                right = rhs.as_range_array(mu)
                residual = _relative((operator.apply(fine, mu) - right).norm(), right.norm()).max()
            else:
                places, fractions = self.sketch.places(len(fine), mu.time_dependent_values)
                pairs = zip(places.tolist(), map(mu.at_time, fractions * m.T), strict=True)
                mean = np.mean([(operator.apply(fine[i], at) - rhs.as_range_array(at)).norm() for i, at in pairs])
                residual = m.T * mean + initial.as_range_array(mu.at_time(0.0)).norm()[0]
        return self._difference(U, fine, mu, m, measure.outputs), residual

    def _solve(self, mu: Mu, m: Model) -> VectorArray | None:
        return None if self.fine is None else solve_rom(on_grid_of(self.fine, m), mu)

    def _difference(self, U: VectorArray, fine: VectorArray | None, mu: Mu, m: Model, outputs: bool) -> np.ndarray:
        if fine is None:
            return np.full((m.dim_output, len(U)) if outputs else len(U), np.inf)
        if outputs:
            coarse = m.output_functional if hasattr(m, "output_functional") else m.C
            return np.abs(output_of(self.fine, fine, mu) - coarse.apply(U, mu=mu).to_numpy())
        return np.linalg.norm(self.in_norm(fine.to_numpy() - padded(U.to_numpy(), fine.dim)), axis=0)


def _relative(residual: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    return residual / np.where(rhs > 0, rhs, 1)
