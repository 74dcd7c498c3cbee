"""Derivatives by the parameters, for the reduced operators that pyMOR cannot differentiate."""

from contextlib import suppress
from typing import cast

import numpy as np
from pymor.operators.constructions import LincombOperator, ZeroOperator
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.parameters.functionals import ParameterFunctional
from pymor.vectorarrays.interface import VectorArray

FIRST_STEP = 1e-5  # of the parameter's value, or of 1 at zero: about the cube root of the round-off
#: A step must change the operator by a share in this range: above the round-off, and below where it bends.
LEAST_CHANGE, MOST_CHANGE = 1e-9, 3e-4
STRIDE, TRIALS = 30, 8  # by which a step is changed, and how often


class Sum(LincombOperator):
    """A `LincombOperator` that knows the product rule. pyMOR's refuses summands that have parameters inside."""

    def d_mu(self, parameter: str, index: int = 0) -> Operator:
        operators, coefficients = [ZeroOperator(self.range, self.source)], [1.0]
        for coefficient, op in zip(self.coefficients, self.operators, strict=True):
            if isinstance(coefficient, ParameterFunctional) and parameter in coefficient.parameters:
                operators.append(op)
                coefficients.append(coefficient.d_mu(parameter, index))
            if parameter in op.parameters:
                operators.append(_derivative(op, parameter, index))
                coefficients.append(coefficient)
        return Sum(operators, coefficients)


def _derivative(op: Operator, parameter: str, index: int) -> Operator:
    with suppress(NotImplementedError):
        return op.d_mu(parameter, index)
    return DifferenceQuotient(op, parameter, index)


class DifferenceQuotient(Operator):
    """The derivative of `operator` by one parameter component, from central differences."""

    def __init__(self, operator: Operator, parameter: str, index: int) -> None:
        self.operator, self.parameter, self.index = operator, parameter, index
        self.source, self.range, self.linear = operator.source, operator.range, operator.linear

    def apply(self, U: VectorArray, mu: Mu | None = None) -> VectorArray:
        mu = cast(Mu, mu)
        values = mu[self.parameter]
        unit = np.eye(len(values))[self.index]

        def at(shift: float) -> np.ndarray:
            return self.operator.apply(U, mu=mu.with_(**{self.parameter: values + shift * unit})).to_numpy()

        middle, step = at(0), FIRST_STEP * (abs(values[self.index]) or 1)
        slope = np.full(middle.shape, np.nan)
        for _ in range(TRIALS):
            with np.errstate(all="ignore"):
                above, below = at(step), at(-step)
            if not np.isfinite(above - below).all():  # the step has left the operator's domain
                break
            slope = (above - below) / (2 * step)
            change, size = np.linalg.norm(above - middle), np.linalg.norm(middle)
            if LEAST_CHANGE * size <= change <= MOST_CHANGE * size or not size:
                break
            step = step * STRIDE if change < LEAST_CHANGE * size else step / STRIDE
        return self.range.make_array(slope)

    def apply_adjoint(self, V: VectorArray, mu: Mu | None = None) -> VectorArray:
        return self.with_(operator=self.operator.H).apply(V, mu)
