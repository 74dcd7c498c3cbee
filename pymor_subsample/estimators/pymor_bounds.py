"""The batched forms of pyMOR's error bounds."""

from collections.abc import Callable, Sequence

import numpy as np
from pymor.models.interface import Model
from pymor.operators.interface import Operator
from pymor.reductors.coercive import CoerciveRBEstimator, SimpleCoerciveRBEstimator
from pymor.reductors.parabolic import ParabolicRBEstimator
from pymor.reductors.residual import ImplicitEulerResidualOperator, ResidualOperator

from ..operators.affine import Coefficient
from ..solving import Measure, norms
from ..sweep.coefficients import Batch, NotBatchableError
from ..sweep.operators import BatchedOperator
from .batched import BatchedEstimator, previous_states


class _ResidualBound(BatchedEstimator):
    """A bound for the state, which the dual norm of the output functional turns into one for the outputs."""

    def __init__(self, rom: Model, measure: Measure) -> None:
        super().__init__(rom, measure)
        self.adjoint = BatchedOperator.of(self.estimator.projected_output_adjoint) if measure.outputs else None

    def _coercivity(self, batch: Batch) -> np.ndarray:
        return batch.evaluate(self.estimator.coercivity_estimator or 1.0)

    def _result(self, bound: np.ndarray, batch: Batch) -> tuple[np.ndarray, None]:
        if self.adjoint is None:
            return bound[:, np.newaxis], None
        dual_norms = np.linalg.norm(self.adjoint.at(batch).assemble(), axis=1).T
        return bound[:, np.newaxis] * self.measure.norms(dual_norms[np.newaxis]), None


class _Coercive(_ResidualBound):
    def __init__(self, rom: Model, measure: Measure) -> None:
        residual = _of_type(rom.error_estimator.residual, ResidualOperator)
        super().__init__(rom, measure)
        self.operator = self.kernel.operator(residual.operator)
        self.rhs = BatchedOperator.of(residual.rhs)

    def estimate(self, batch: Batch) -> tuple[np.ndarray, None]:
        ((_, Z),) = self.kernel.blocks(batch)
        residual = self.operator.at(batch).apply(Z) - self.rhs.at(batch).vectors()
        return self._result(norms(residual) / self._coercivity(batch), batch)


class _Parabolic(_ResidualBound):
    def __init__(self, rom: Model, measure: Measure) -> None:
        residual = _of_type(rom.error_estimator.residual, ImplicitEulerResidualOperator)
        initial = _of_type(rom.error_estimator.initial_residual, ResidualOperator)
        if rom.num_values not in (None, rom.time_stepper.nt + 1):
            raise NotBatchableError("not every step is stored")
        super().__init__(rom, measure)
        self.dt = residual.dt
        self.acting = [self.kernel.operator(op) for op in (residual.operator, residual.mass, initial.operator)]
        self.vectors = [BatchedOperator.of(op) for op in (residual.rhs, initial.rhs)]

    def estimate(self, batch: Batch) -> tuple[np.ndarray, None]:
        operator, mass, embedding, rhs, initial = (op.at(batch, self.kernel.times) for op in self.acting + self.vectors)
        coercivity, squares, last = self._coercivity(batch), [], None
        for steps, Z in self.kernel.blocks(batch):
            slope = (Z - previous_states(Z, last)) / self.dt
            residual = operator.apply(Z, steps) + mass.apply(slope, steps) - rhs.vectors(steps)
            squares.append(norms(residual) ** 2 * (self.dt / coercivity**2))
            if last is None:
                squares[0][:1] = norms(embedding.apply(Z[:1]) - initial.vectors()) ** 2 / coercivity
            last = Z
        return self._result(np.sqrt(np.cumsum(np.vstack(squares), axis=0)), batch)


class _SimpleCoercive(BatchedEstimator):
    def __init__(self, rom: Model, measure: Measure) -> None:
        super().__init__(rom, measure)
        self.rhs, self.operator = (op.coefficients if op.parametric else [1.0] for op in (rom.rhs, rom.operator))

    def estimate(self, batch: Batch) -> tuple[np.ndarray, None]:
        def rows(coefficients: Sequence[Coefficient]) -> np.ndarray:
            return np.vstack([np.broadcast_to(batch.evaluate(c), (1, batch.size)) for c in coefficients])

        def square(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
            return np.maximum(np.sum(vectors.conj() * (matrix @ vectors), axis=0).real, 0)

        estimator = self.estimator
        ((_, Z),) = self.kernel.blocks(batch)
        weights = np.vstack([rows(self.rhs), *(rows(self.operator)[:, np.newaxis] * Z)])
        bound = np.sqrt(square(estimator.estimator_matrix.matrix, weights))
        bound = (bound / batch.evaluate(estimator.coercivity_estimator or 1.0))[:, np.newaxis]
        if not self.measure.outputs:
            return bound, None
        thetas = rows(estimator.output_functional_coeffs)
        dual_norms = np.sqrt([square(matrix, thetas) for matrix in estimator.output_estimator_matrices])
        return bound * self.measure.norms(dual_norms[np.newaxis]), None


def _of_type(op: Operator, kind: type) -> Operator:
    if type(op) is not kind:
        raise NotBatchableError("the residual is evaluated at full size")
    return op


BATCHED_BOUNDS: dict[type, Callable[[Model, Measure], BatchedEstimator]] = {
    CoerciveRBEstimator: _Coercive,
    ParabolicRBEstimator: _Parabolic,
    SimpleCoerciveRBEstimator: _SimpleCoercive,
}
