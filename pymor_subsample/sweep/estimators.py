"""The batched form of an error estimator, and that of pyMOR's own estimators."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from pymor.models.interface import Model
from pymor.reductors.coercive import CoerciveRBEstimator, SimpleCoerciveRBEstimator
from pymor.reductors.parabolic import ParabolicRBEstimator
from pymor.reductors.residual import ImplicitEulerResidualOperator, ResidualOperator

from .coefficients import Batch, NotBatchableError
from .kernels import kernel_for
from .operators import BatchedOperator, norms


class BatchedEstimator(ABC):
    """Computes for a batch what a ROM's estimator computes for one parameter.

    Parameters
    ----------
    rom
        The ROM, with its estimator.
    outputs
        Whether to estimate the error of the outputs, or that of the state.
    """

    def __init__(self, rom: Model, outputs: bool) -> None:
        self.estimator, self.outputs = rom.error_estimator, outputs
        self.kernel = kernel_for(rom)
        self.chunk_size = self.kernel.chunk_size

    @abstractmethod
    def estimate(self, batch: Batch) -> tuple[np.ndarray, np.ndarray | None]:
        """The estimate's norm with axes (time, parameter); and how doubtful it is at each parameter, if known."""


def batched_estimator(rom: Model, outputs: bool) -> BatchedEstimator:
    """The batched form of `rom`'s estimator, or `NotBatchableError`. A subclass may differ, so it does not count."""
    kind = type(rom.error_estimator)
    twin = _TWINS.get(kind) or vars(kind).get("batched")
    if twin is None:
        raise NotBatchableError(f"{kind.__name__} has no batched form")
    return twin(rom, outputs)


def previous_states(Z: np.ndarray, last: np.ndarray | None) -> np.ndarray:
    """For a block of states, those one step earlier; `last` is the block before. Step 0 is its own predecessor."""
    return np.concatenate([Z[:1] if last is None else last[-1:], Z[:-1]])


class _ResidualBound(BatchedEstimator):
    """A bound for the state, which the dual norm of the output functional turns into one for the outputs."""

    def __init__(self, rom: Model, outputs: bool) -> None:
        super().__init__(rom, outputs)
        self.adjoint = BatchedOperator.of(self.estimator.projected_output_adjoint) if outputs else None

    def _coercivity(self, batch: Batch) -> np.ndarray:
        return batch.evaluate(self.estimator.coercivity_estimator or 1.0)

    def _result(self, bound: np.ndarray, batch: Batch) -> tuple[np.ndarray, None]:
        if self.adjoint is not None:
            bound = bound * np.linalg.norm(self.adjoint.at(batch).assemble(), axis=(1, 2))
        return bound, None


class _Coercive(_ResidualBound):
    def __init__(self, rom: Model, outputs: bool) -> None:
        residual = _of_type(rom.error_estimator.residual, ResidualOperator)
        super().__init__(rom, outputs)
        self.operator, self.rhs = self.kernel.operator(residual.operator), BatchedOperator.of(residual.rhs)

    def estimate(self, batch: Batch) -> tuple[np.ndarray, None]:
        ((_, Z),) = self.kernel.blocks(batch)
        residual = self.operator.at(batch).apply(Z) - self.rhs.at(batch).vectors()
        return self._result(norms(residual) / self._coercivity(batch), batch)


class _Parabolic(_ResidualBound):
    def __init__(self, rom: Model, outputs: bool) -> None:
        residual = _of_type(rom.error_estimator.residual, ImplicitEulerResidualOperator)
        initial = _of_type(rom.error_estimator.initial_residual, ResidualOperator)
        if rom.num_values not in (None, rom.time_stepper.nt + 1):
            raise NotBatchableError("not every step is stored")
        super().__init__(rom, outputs)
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
    def __init__(self, rom: Model, outputs: bool) -> None:
        super().__init__(rom, outputs)
        self.rhs, self.operator = (op.coefficients if op.parametric else [1.0] for op in (rom.rhs, rom.operator))

    def estimate(self, batch: Batch) -> tuple[np.ndarray, None]:
        def rows(coefficients: Any) -> np.ndarray:
            return np.vstack([np.broadcast_to(batch.evaluate(c), (1, batch.size)) for c in coefficients])

        def square(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
            return np.maximum(np.sum(vectors.conj() * (matrix @ vectors), axis=0).real, 0)

        estimator = self.estimator
        ((_, Z),) = self.kernel.blocks(batch)
        weights = np.vstack([rows(self.rhs), *(rows(self.operator)[:, np.newaxis] * Z)])
        bound = np.sqrt(square(estimator.estimator_matrix.matrix, weights))
        if self.outputs:
            thetas = rows(estimator.output_functional_coeffs)
            bound = bound * np.sqrt(square(np.sum(estimator.output_estimator_matrices, axis=0), thetas))
        return bound / batch.evaluate(estimator.coercivity_estimator or 1.0), None


def _of_type(op: Any, kind: type) -> Any:
    if type(op) is not kind:
        raise NotBatchableError("the residual is evaluated at full size")
    return op


_TWINS: dict[type, Any] = {
    CoerciveRBEstimator: _Coercive,
    ParabolicRBEstimator: _Parabolic,
    SimpleCoerciveRBEstimator: _SimpleCoercive,
}
