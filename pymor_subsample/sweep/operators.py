"""Reduced operators, applied for many parameters at once.

States come as arrays with the axes (time, component, parameter).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from pymor.operators.ei import ProjectedEmpiricalInterpolatedOperator
from pymor.operators.interface import Operator
from pymor.vectorarrays.numpy import NumpyVectorArray, NumpyVectorArrayImpl, NumpyVectorSpace

from .._tools.threads import USER_CODE
from ..operators.affine import Coefficient, terms
from ..operators.matrices import dense_matrix
from .coefficients import Batch, NotBatchableError

FIRST = np.zeros(1, dtype=int)


@dataclass(frozen=True)
class Interpolant:
    """The DEIM term `spread @ restricted(lift @ z)`."""

    lift: np.ndarray
    restricted: Operator
    spread: np.ndarray

    def __call__(self, Z: np.ndarray) -> np.ndarray:
        """Evaluate on the columns of `Z`, in one call of the restricted operator."""
        U = NumpyVectorArray(self.restricted.source, NumpyVectorArrayImpl(self.lift @ Z))  # make_array is slow
        with USER_CODE:
            return self.spread @ self.restricted.apply(U).to_numpy()

    def scaled(self, factor: complex) -> Interpolant:
        return replace(self, spread=factor * self.spread)


@dataclass(frozen=True)
class BatchedOperator:
    """`fixed z + sum(coefficients[q] matrices[q] z) + sum(c interpolant(z))`."""

    fixed: np.ndarray
    coefficients: list[Coefficient]
    matrices: np.ndarray
    interpolants: list[tuple[Coefficient, Interpolant]]

    @classmethod
    def of(cls, op: Operator) -> BatchedOperator:
        if not isinstance(op.source, NumpyVectorSpace) or not isinstance(op.range, NumpyVectorSpace):
            raise NotBatchableError(f"{op.name} does not act on NumPy vectors")
        fixed = np.zeros((op.range.dim, op.source.dim))
        coefficients, matrices, interpolants = [], [], []
        for term in terms(op):
            if not term.affine:
                interpolants.append(_interpolant(*term))
            elif callable(term.coefficient):
                coefficients.append(term.coefficient)
                matrices.append(dense_matrix(term.operator))
            else:
                fixed = fixed + term.coefficient * dense_matrix(term.operator)
        return cls(fixed, coefficients, np.reshape(matrices, (len(matrices), *fixed.shape)), interpolants)

    @property
    def linear(self) -> BatchedOperator:
        return replace(self, interpolants=[])

    def transformed(self, left: np.ndarray | None, right: np.ndarray | None) -> BatchedOperator:
        """`z -> left @ op(right @ z)`, where `None` is the identity."""

        def before(matrix: np.ndarray) -> np.ndarray:
            return matrix if right is None else matrix @ right

        def after(matrix: np.ndarray) -> np.ndarray:
            return matrix if left is None else left @ matrix

        interpolants = [(c, Interpolant(before(i.lift), i.restricted, after(i.spread))) for c, i in self.interpolants]
        return BatchedOperator(after(before(self.fixed)), self.coefficients, after(before(self.matrices)), interpolants)

    def at(self, batch: Batch, times: np.ndarray | None = None) -> BoundOperator:
        return BoundOperator(self, batch, times)


class BoundOperator:
    """A `BatchedOperator` with its coefficients evaluated. A step is a position in the `times` that were given."""

    def __init__(self, op: BatchedOperator, batch: Batch, times: np.ndarray | None) -> None:
        self.op = op
        self.thetas = [batch.evaluate(c, times) for c in op.coefficients]
        self.weights = [batch.evaluate(c, times) for c, _ in op.interpolants]
        self.varies = any(len(theta) > 1 for theta in self.thetas)
        self._has_fixed = bool(op.fixed.any()) or not self.thetas

    def apply(self, Z: np.ndarray, steps: np.ndarray = FIRST) -> np.ndarray:
        """The operator on states of shape (len(steps), r, N)."""
        op = self.op
        if self.thetas:
            scaled = [Z] * self._has_fixed + [Z * _rows(theta, steps) for theta in self.thetas]
            result = np.hstack([op.fixed] * self._has_fixed + list(op.matrices)) @ np.concatenate(scaled, axis=1)
        else:
            result = op.fixed @ Z
        for weight, (_, interpolant) in zip(self.weights, op.interpolants, strict=True):
            values = interpolant(Z.transpose(1, 0, 2).reshape(Z.shape[1], len(Z) * Z.shape[2]))
            values = values.reshape(len(values), len(Z), Z.shape[2]).transpose(1, 0, 2)
            result = result + _rows(weight, steps) * values
        return result

    def vectors(self, steps: np.ndarray = FIRST) -> np.ndarray:
        """A vector-like operator's values; broadcasts to shape (len(steps), m, N)."""
        if not self.thetas:
            return self.op.fixed[np.newaxis]
        thetas = np.concatenate(np.broadcast_arrays(*(_rows(theta, steps) for theta in self.thetas)), axis=1)
        return self.op.fixed + self.op.matrices[:, :, 0].T @ thetas

    def assemble(self, step: int = 0) -> np.ndarray:
        """The linear part's matrices; broadcasts to shape (N, m, r)."""
        if not self.thetas:
            return self.op.fixed[np.newaxis]
        thetas = np.column_stack(np.broadcast_arrays(*(theta[step if len(theta) > 1 else 0] for theta in self.thetas)))
        return np.tensordot(thetas, self.op.matrices, 1) + self.op.fixed


def _rows(theta: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return (theta[steps] if len(theta) > 1 else theta)[:, np.newaxis]


def _interpolant(coefficient: Coefficient, op: Operator) -> tuple[Coefficient, Interpolant]:
    if type(op) is not ProjectedEmpiricalInterpolatedOperator or op.parametric or op.linear:
        raise NotBatchableError(f"{op.name} is neither affine nor an interpolated nonlinearity without parameters")
    matrix = op.interpolation_matrix
    matrix = np.tril(matrix, -1) + np.eye(len(matrix)) if op.triangular else matrix
    spread = np.linalg.solve(matrix.T, op.projected_collateral_basis.to_numpy().T).T
    return coefficient, Interpolant(op.source_basis_dofs.to_numpy(), op.restricted_operator, spread)
