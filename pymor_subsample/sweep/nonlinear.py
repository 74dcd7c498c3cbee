"""Reduced nonlinear terms, and their Jacobians, for the columns of an (r, N) array of states.

`values` holds the parameters inside a term, with a row for each column or one for all.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import scipy.sparse as sps
from pymor.operators.ei import ProjectedEmpiricalInterpolatedOperator
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.vectorarrays.numpy import NumpyVectorArray, NumpyVectorArrayImpl

from .._tools.threads import USER_CODE
from ..operators.pointwise import PointwiseOperator, Values, filled
from .coefficients import NotBatchableError

STEP, TINY = 1e-7, 1e-100  # of a forward difference, about the root of the round-off; and a stand-in for 0
SPARSE = 0.2  # below this share of nonzero entries, gathering them beats a full product


@dataclass(frozen=True, eq=False)
class Nonlinearity(ABC):
    """`spread @ operator(lift @ z)`."""

    lift: np.ndarray
    operator: Operator
    spread: np.ndarray

    @abstractmethod
    def at(self, values: Values) -> Callable[[np.ndarray], np.ndarray]:
        """The term as a function of the states."""

    @abstractmethod
    def jacobians(self, Z: np.ndarray, values: Values) -> np.ndarray:
        """Of shape (N, rows, r)."""

    def tangents(self, Z: np.ndarray, S: np.ndarray, values: Values) -> np.ndarray:
        """The Jacobians times each of the directions `S`, of shape (directions, r, N)."""
        return (self.jacobians(Z, values) @ S.T).T

    @property
    def one_call(self) -> bool:
        """Whether all columns are evaluated at once."""
        return True


class FormulaTerm(Nonlinearity):
    """A `PointwiseOperator`, whose arguments' matrices are stacked in `lift`."""

    def at(self, values: Values) -> Callable[[np.ndarray], np.ndarray]:
        g = self.operator.bound((self.operator.formula,), values)
        lift = self.lift
        spread = self.spread
        points = self.operator.points

        def term(Z: np.ndarray) -> np.ndarray:
            return spread @ filled(g(*(lift @ Z).reshape(-1, points, Z.shape[1]))[0], (points, Z.shape[1]))

        return term

    def jacobians(self, Z: np.ndarray, values: Values) -> np.ndarray:
        op, count = self.operator, Z.shape[1]
        lifts = self.lift.reshape(len(op.slopes), op.points, len(Z))
        slopes = np.array(
            [filled(slope, (op.points, count)) for slope in op.derivatives(op.slopes, values, *lifts @ Z)]
        )
        if self._sparse_lift is not None:
            rows, weights = self._sparse_lift
            return (weights @ slopes.reshape(-1, count)[rows]).T
        inner = np.einsum("apn,apr->pnr", slopes, lifts).reshape(op.points, -1)
        return (self.spread @ inner).reshape(len(self.spread), count, len(Z)).transpose(1, 0, 2)

    def tangents(self, Z: np.ndarray, S: np.ndarray, values: Values) -> np.ndarray:
        op = self.operator
        lifts = self.lift.reshape(len(op.slopes), op.points, len(Z))
        slopes = op.derivatives(op.slopes, values, *lifts @ Z)
        return self.spread @ reduce(np.add, (slope * (lift @ S) for slope, lift in zip(slopes, lifts, strict=True)))

    @cached_property
    def _sparse_lift(self) -> tuple[np.ndarray, np.ndarray] | None:
        """For each unknown, the rows of `lift` that take it, and what they spread to. A tensor's pairs take few."""
        most = np.count_nonzero(self.lift, axis=0).max(initial=0)
        if not 0 < most < SPARSE * len(self.lift):
            return None
        rows = np.argsort(self.lift == 0, axis=0, kind="stable")[:most].T
        entries = np.take_along_axis(self.lift.T, rows, axis=1)
        return rows, self.spread[:, rows % self.operator.points].swapaxes(0, 1) * entries[:, np.newaxis]


class RestrictedTerm(Nonlinearity):
    """A user's restricted operator. Its own Jacobian takes one state at a time, so differences stand in."""

    @property
    def one_call(self) -> bool:
        return not self.operator.parametric

    def at(self, values: Values) -> Callable[[np.ndarray], np.ndarray]:
        mus = self._mus(values)
        return lambda Z: self._apply(self.lift @ Z, mus)

    def jacobians(self, Z: np.ndarray, values: Values) -> np.ndarray:
        X, (size, count) = self.lift @ Z, Z.shape
        largest = np.abs(X).max(axis=0, initial=0)
        steps = STEP * np.where(largest > 0, largest, 1)[:, np.newaxis] / np.maximum(abs(self.lift).max(axis=0), TINY)
        shifted = np.repeat(X[:, :, np.newaxis], size + 1, axis=2)
        shifted[:, :, 1:] += self.lift[:, np.newaxis] * steps
        F = self._apply(shifted.reshape(len(X), -1), self._mus(values)).reshape(len(self.spread), count, size + 1)
        return ((F[:, :, 1:] - F[:, :, :1]) / steps).transpose(1, 0, 2)

    def _mus(self, values: Values) -> list[Mu | None]:
        rows = zip(*values.values(), strict=True)
        return [Mu({name: row.copy() for name, row in zip(values, each, strict=True)}) for each in rows] or [None]

    def _apply(self, X: np.ndarray, mus: list[Mu | None]) -> np.ndarray:
        """Equally many columns belong to each of `mus`."""
        if len(mus) > 1:
            return np.hstack([self._apply(part, [mu]) for part, mu in zip(np.hsplit(X, len(mus)), mus, strict=True)])
        U = NumpyVectorArray(self.operator.source, NumpyVectorArrayImpl(X))  # make_array is slow
        with USER_CODE:
            return self.spread @ self.operator.apply(U, mu=mus[0]).to_numpy()


def nonlinearity(op: Operator) -> Nonlinearity:
    if type(op) is PointwiseOperator and op.arguments and not any(map(sps.issparse, op.arguments.values())):
        spread = np.eye(op.points) if op.spread is None else op.spread @ np.eye(op.points)
        return FormulaTerm(np.vstack(list(op.arguments.values())), op, spread)
    if type(op) is not ProjectedEmpiricalInterpolatedOperator or op.linear:
        raise NotBatchableError(f"{op.name} is neither affine nor interpolated")
    matrix = op.interpolation_matrix
    matrix = np.tril(matrix, -1) + np.eye(len(matrix)) if op.triangular else matrix
    spread = np.linalg.solve(matrix.T, op.projected_collateral_basis.to_numpy().T).T
    return RestrictedTerm(op.source_basis_dofs.to_numpy(), op.restricted_operator, spread)
