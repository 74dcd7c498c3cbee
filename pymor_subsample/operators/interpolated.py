"""A reduced operator that is not affine, made so by interpolation; and the ways to its coefficients."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol, cast

import numpy as np
from pymor.analyticalproblems import expressions as ex
from pymor.analyticalproblems.functions import ExpressionFunction, Function, SymbolicExpressionFunction
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.base import Mu
from pymor.solvers.interface import Solver
from pymor.vectorarrays.interface import VectorArray
from pymor.vectorarrays.numpy import NumpyVectorSpace
from scipy.interpolate import RBFInterpolator

from .._tools.threads import USER_CODE
from .pointwise import PointwiseOperator, Values, filled

SMOOTHING = 1e-14  # keeps the matrix of a flat kernel regular
SKEWED = 0.2  # values whose median is below this share of the largest span decades
SAME = 1e-12  # as the one value that a parameter had


class InterpolatedOperator(Operator):
    """`sum(theta[q] * matrices[q])`, with all coefficients from one call: `theta = weights @ sampler(mu)`."""

    linear = True

    def __init__(
        self, matrices: np.ndarray, weights: np.ndarray, sampler: EntrySampler, solver: Solver | None = None
    ) -> None:
        self.matrices, self.weights, self.sampler, self.solver = matrices, weights, sampler, solver
        self.range, self.source = map(NumpyVectorSpace, matrices.shape[1:])
        self.parameters_own = sampler.sizes

    def coefficients(self, values: Values) -> np.ndarray:
        """From values with the axes (time, parameter, component), all of one shape, to (time, parameter, term)."""
        return self.sampler(values) @ self.weights.T

    def assemble(self, mu: Mu | None = None) -> Operator:
        values = {name: cast(Mu, mu)[name].reshape(1, 1, -1) * 1.0 for name in self.parameters}
        return NumpyMatrixOperator(np.tensordot(self.coefficients(values)[0, 0], self.matrices, 1), solver=self.solver)

    def apply(self, U: VectorArray, mu: Mu | None = None) -> VectorArray:
        return self.assemble(mu).apply(U)

    def apply_adjoint(self, V: VectorArray, mu: Mu | None = None) -> VectorArray:
        return self.assemble(mu).apply_adjoint(V)


class EntrySampler(Protocol):
    """A few numbers that determine an operator, as a function of the parameters `sizes`."""

    @property
    def sizes(self) -> Mapping[str, int]: ...

    def __call__(self, values: Values) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class FunctionSampler:
    """A pyMOR `Function` at some points; of its values at each, the one in `components`."""

    function: Function
    points: np.ndarray
    components: np.ndarray

    @property
    def sizes(self) -> Mapping[str, int]:
        return self.function.parameters

    def __call__(self, values: Values) -> np.ndarray:
        shape, function = next(iter(values.values())).shape[:2], self.function
        if is_vectorised(function):
            arguments = [self.points, *(value[:, :, np.newaxis] for value in values.values())]
            result = _numpy_function(function.expression_obj, function.variable, *values)(*arguments)
        else:
            mus = (Mu({name: value[place].copy() for name, value in values.items()}) for place in np.ndindex(shape))
            with USER_CODE:
                result = np.array([np.array(function.evaluate(self.points, mu=mu)) for mu in mus])
        return result.reshape(*shape, len(self.points), -1)[:, :, np.arange(len(self.points)), self.components]


@dataclass(frozen=True, eq=False)
class FormulaSampler:
    """The coefficients of a linear `PointwiseOperator` at its points; at each, that of the argument in `components`."""

    operator: PointwiseOperator
    components: np.ndarray

    @property
    def sizes(self) -> Mapping[str, int]:
        return self.operator.parameters

    def __call__(self, values: Values) -> np.ndarray:
        op, shape = self.operator, next(iter(values.values())).shape[:2]
        table = coefficient_table(op, {name: value.reshape(math.prod(shape), -1) for name, value in values.items()})
        return table[np.arange(op.points), self.components].T.reshape(*shape, op.points)


class FittedSampler:
    """Radial basis functions through `values` at `centres`, which are rows of parameter components.

    Components are scaled to [0, 1], logarithmically if they span decades.
    """

    def __init__(
        self, sizes: Mapping[str, int], centres: np.ndarray, values: np.ndarray, shape: float, normalised: bool = False
    ) -> None:
        """`shape` is that of a Gaussian kernel, in units of the centres' spacing; 0 is the quintic kernel.

        If `normalised`, the direction of the values and the logarithm of their norm are fitted. So the fit is as
        accurate where they are small as where they are decades larger.
        """
        self.normalised = normalised
        self.sizes, self.centres, self.values, self.shape = dict(sizes), centres, values, shape
        if normalised:
            norms = np.linalg.norm(values, axis=1, keepdims=True)
            values = np.hstack([values / norms, np.log(norms)])
        self._varying = np.ptp(centres, axis=0) > 0
        self._log = (centres.min(axis=0) > 0) & (np.median(centres, axis=0) < SKEWED * centres.max(axis=0))
        scaled = self._logged(centres)
        self._low, self._width = scaled.min(axis=0), np.ptp(scaled, axis=0)
        options = {
            "kernel": "gaussian",
            "epsilon": shape * len(centres) ** (1 / scaled.shape[1]),
            "smoothing": SMOOTHING,
        }
        self._fit = RBFInterpolator(
            (scaled - self._low) / self._width, values, **options if shape else {"kernel": "quintic"}
        )

    def __call__(self, values: Values) -> np.ndarray:
        rows = np.concatenate([values[name] for name in self.sizes], axis=-1)
        return self.at(rows.reshape(-1, rows.shape[-1])).reshape(*rows.shape[:2], -1)

    def at(self, rows: np.ndarray) -> np.ndarray:
        """Where a parameter that was the same at all centres has another value, nothing is known: NaN."""
        known = np.isclose(rows, self.centres[0], rtol=SAME, atol=0)[:, ~self._varying].all(axis=1)
        values = self._fit((self._logged(rows) - self._low) / self._width)
        if self.normalised:
            values = values[:, :-1] * np.exp(values[:, -1:])
        return np.where(known[:, np.newaxis], values, np.nan)

    def _logged(self, rows: np.ndarray) -> np.ndarray:
        return np.log(rows, out=rows.copy(), where=self._log)[:, self._varying]


def values_at(sampler: EntrySampler, rows: np.ndarray) -> np.ndarray:
    """The sampler's values, with a row for each of these rows of parameter components."""
    parts = np.hsplit(rows, np.cumsum(list(sampler.sizes.values()))[:-1])
    return sampler({name: part[np.newaxis] for name, part in zip(sampler.sizes, parts, strict=True)})[0]


@lru_cache(maxsize=64)
def _numpy_function(expression: ex.Expression, *variables: str) -> Callable[..., np.ndarray]:
    return expression.to_numpy(list(variables))


def coefficient_table(op: PointwiseOperator, values: Values) -> np.ndarray:
    """The factor of each argument of a linear `op`, or the source. Axes: (point, argument, row of `values`)."""
    columns = op.bound(op.slopes or (op.formula,), values)(*[np.zeros(1)] * len(op.unknowns))
    return np.stack([filled(column, (op.points, len(next(iter(values.values()))))) for column in columns], axis=1)


def is_vectorised(function: Function) -> bool:
    return type(function) in (ExpressionFunction, SymbolicExpressionFunction) and broadcasts(function.expression_obj)


def broadcasts(expression: ex.Expression) -> bool:
    """Whether one of pyMOR's expressions gives for an array of arguments what it gives for each.

    A reduction of a scalar, such as `max(k[0])`, does not: it runs over the whole array. Unknown forms do not count.
    """
    if type(expression).__module__ != ex.__name__:
        return False
    match expression:
        case ex.BaseConstant() | ex.Parameter():
            return True
        case ex.Array():
            return all(map(broadcasts, expression.array.flat))
        case ex.BinaryOp():
            return broadcasts(expression.first) and broadcasts(expression.second)
        case ex.Neg():
            return broadcasts(expression.operand)
        case ex.Indexed():
            return broadcasts(expression.base)
        case ex.UnaryReductionCall():
            return bool(expression.arg.shape) and broadcasts(expression.arg)
        case ex.UnaryFunctionCall():
            return not isinstance(expression, ex.angle) and broadcasts(expression.arg)
    return False
