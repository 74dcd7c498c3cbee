"""Reduced operators, applied for many parameters at once.

States come as arrays with the axes (time, component, parameter).
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from pymor.operators.interface import Operator
from pymor.vectorarrays.numpy import NumpyVectorSpace

from ..operators.affine import Coefficient, terms
from ..operators.interpolated import InterpolatedOperator
from ..operators.matrices import dense_matrix
from ..parameters import ParameterSet
from .coefficients import Batch, NotBatchableError
from .nonlinear import Nonlinearity, nonlinearity

FIRST = np.zeros(1, dtype=int)


@dataclass(frozen=True)
class BatchedOperator:
    """`fixed z + sum(coefficients[q] matrices[q] z)`, plus multiples of interpolated and of nonlinear terms."""

    fixed: np.ndarray
    coefficients: list[Coefficient]
    matrices: np.ndarray
    interpolated: list[tuple[Coefficient, InterpolatedOperator]]
    nonlinear: list[tuple[Coefficient, Nonlinearity]]

    @classmethod
    def of(cls, op: Operator) -> BatchedOperator:
        if not isinstance(op.source, NumpyVectorSpace) or not isinstance(op.range, NumpyVectorSpace):
            raise NotBatchableError(f"{op.name} does not act on NumPy vectors")
        fixed = np.zeros((op.range.dim, op.source.dim))
        coefficients, matrices, interpolated, nonlinear = [], [], [], []
        for term in terms(op):
            if type(term.operator) is InterpolatedOperator:
                interpolated.append((term.coefficient, term.operator))
            elif not term.affine:
                nonlinear.append((term.coefficient, nonlinearity(term.operator)))
            elif callable(term.coefficient):
                coefficients.append(term.coefficient)
                matrices.append(dense_matrix(term.operator))
            else:
                fixed = fixed + term.coefficient * dense_matrix(term.operator)
        return cls(fixed, coefficients, np.reshape(matrices, (len(matrices), *fixed.shape)), interpolated, nonlinear)

    @property
    def linear(self) -> BatchedOperator:
        return replace(self, nonlinear=[])

    @property
    def width(self) -> int:
        """How many coefficients there are."""
        return len(self.coefficients) + sum(len(op.matrices) for _, op in self.interpolated)

    def transformed(self, left: np.ndarray | None, right: np.ndarray | None) -> BatchedOperator:
        """`z -> left @ op(right @ z)`, where `None` is the identity."""

        def before(matrix: np.ndarray) -> np.ndarray:
            return matrix if right is None else matrix @ right

        def after(matrix: np.ndarray) -> np.ndarray:
            return matrix if left is None else left @ matrix

        if left is None and right is None:
            return self
        interpolated = [(c, op.with_(matrices=after(before(op.matrices)))) for c, op in self.interpolated]
        nonlinear = [
            (c, replace(term, lift=before(term.lift), spread=after(term.spread))) for c, term in self.nonlinear
        ]
        fixed, matrices = after(before(self.fixed)), after(before(self.matrices))
        return BatchedOperator(fixed, self.coefficients, matrices, interpolated, nonlinear)

    def at(self, batch: Batch, times: np.ndarray | None = None) -> BoundOperator:
        return BoundOperator(self, batch, times)


class BoundOperator:
    """A `BatchedOperator` with its coefficients evaluated. A step is a position in the `times` that were given.

    Attributes
    ----------
    varies
        Whether the linear part changes in time.
    """

    def __init__(self, op: BatchedOperator, batch: Batch, times: np.ndarray | None) -> None:
        self.op = op
        self.thetas = [batch.evaluate(c, times) for c in op.coefficients]
        self.families = [  # coefficients with the axes (time, parameter, term), and their matrices
            (
                batch.evaluate(c, times)[..., np.newaxis] * part.coefficients(batch.arguments(part.parameters, times)),
                part.matrices,
            )
            for c, part in op.interpolated
        ]
        self.terms = [
            (batch.evaluate(c, times), term, batch.arguments(term.operator.parameters, times))
            for c, term in op.nonlinear
        ]
        self.varies = any(len(theta) > 1 for theta in self.thetas + [theta for theta, _ in self.families])
        self._has_fixed = bool(op.fixed.any()) or not self.thetas

    def apply(self, Z: np.ndarray, steps: np.ndarray = FIRST) -> np.ndarray:
        """The operator on states of shape (len(steps), r, N)."""
        linear = self.apply_linear(Z, steps)
        return linear + self.apply_nonlinear(Z, steps) if self.terms else linear

    def apply_nonlinear(self, Z: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return np.array([self.nonlinear(step)(z) for step, z in zip(np.broadcast_to(steps, len(Z)), Z, strict=True)])

    def apply_linear(self, Z: np.ndarray, steps: np.ndarray = FIRST) -> np.ndarray:
        op = self.op
        if self.thetas:
            scaled = [Z] * self._has_fixed + [Z * _rows(theta, steps) for theta in self.thetas]
            result = np.hstack([op.fixed] * self._has_fixed + list(op.matrices)) @ np.concatenate(scaled, axis=1)
        else:
            result = op.fixed @ Z
        for theta, matrices in self.families:
            each = np.tensordot(_rows(theta, steps)[:, 0], matrices, 1)
            result = result + (each @ Z.transpose(0, 2, 1)[..., np.newaxis])[..., 0].transpose(0, 2, 1)
        return result

    def nonlinear(self, step: int, factor: float = 1.0) -> Callable[[np.ndarray], np.ndarray]:
        """`factor` times the sum of the nonlinear terms, as a function of (r, N) states."""
        parts = []
        for weights, term, arguments in self.terms:
            weight = factor * _at(weights, step)
            values = {k: _at(value, step) for k, value in arguments.items()}
            if weight.size == 1:
                parts.append(replace(term, spread=weight * term.spread).at(values))
            else:
                parts.append(partial(_weighted, weight, term.at(values)))
        return parts[0] if len(parts) == 1 else lambda Z: reduce(np.add, (part(Z) for part in parts))

    @property
    def nonlinear_varies(self) -> bool:
        return any(len(array) > 1 for weights, _, values in self.terms for array in (weights, *values.values()))

    def jacobians(self, Z: np.ndarray, step: int) -> np.ndarray:
        """Those of the nonlinear terms."""
        parts = (
            _at(weights, step)[:, np.newaxis, np.newaxis]
            * term.jacobians(Z, {k: _at(v, step) for k, v in values.items()})
            for weights, term, values in self.terms
        )
        return reduce(np.add, parts)

    def tangents(self, Z: np.ndarray, S: np.ndarray, step: int) -> np.ndarray:
        """Those Jacobians times each of the directions `S`, which have one more leading axis than the states."""
        parts = (
            _at(weights, step) * term.tangents(Z, S, {k: _at(v, step) for k, v in values.items()})
            for weights, term, values in self.terms
        )
        return reduce(np.add, parts)

    def narrowed(self, columns: np.ndarray) -> BoundOperator:
        """A copy whose nonlinear terms take only these columns of the batch."""

        def chosen(array: np.ndarray) -> np.ndarray:
            return array[:, columns] if array.shape[1] > 1 else array

        narrow = copy(self)
        narrow.terms = [(chosen(c), term, {k: chosen(v) for k, v in values.items()}) for c, term, values in self.terms]
        return narrow

    def vectors(self, steps: np.ndarray = FIRST) -> np.ndarray:
        """A vector-like operator's values; broadcasts to shape (len(steps), m, N)."""
        result = self.op.fixed[np.newaxis]
        if self.thetas:
            thetas = np.concatenate(np.broadcast_arrays(*(_rows(theta, steps) for theta in self.thetas)), axis=1)
            result = result + self.op.matrices[:, :, 0].T @ thetas
        for theta, matrices in self.families:
            result = result + (_rows(theta, steps)[:, 0] @ matrices[:, :, 0]).transpose(0, 2, 1)
        return result

    def assemble(self, step: int = 0) -> np.ndarray:
        """The linear part's matrices; broadcasts to shape (N, m, r)."""
        result = self.op.fixed[np.newaxis]
        if self.thetas:
            thetas = np.column_stack(np.broadcast_arrays(*(_at(theta, step) for theta in self.thetas)))
            result = np.tensordot(thetas, self.op.matrices, 1) + result
        for theta, matrices in self.families:
            result = np.tensordot(_at(theta, step), matrices, 1) + result
        return result


def _weighted(weight: np.ndarray, term: Callable[[np.ndarray], np.ndarray], Z: np.ndarray) -> np.ndarray:
    return weight * term(Z)


def _at(array: np.ndarray, step: int) -> np.ndarray:
    return array[step if len(array) > 1 else 0]


def _rows(theta: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return (theta[steps] if len(theta) > 1 else theta)[:, np.newaxis]


def matrices_at(op: Operator, points: ParameterSet) -> np.ndarray:
    """The dense matrix of a linear `op` at each of `points`: in one batch if it can be, otherwise one by one."""
    try:
        stack = BatchedOperator.of(op).at(Batch.of(points)).assemble()
    except NotBatchableError:
        stack = np.array([dense_matrix(op.assemble(mu)) for mu in points])
    return np.broadcast_to(stack, (len(points), *stack.shape[1:]))
