"""Parameter functionals, evaluated for many parameters and times at once."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from pymor.analyticalproblems.functions import Function
from pymor.parameters import functionals as pf
from pymor.parameters.base import Mu

from .._tools.threads import USER_CODE
from ..inputs import Signal
from ..operators.affine import Coefficient
from ..operators.coefficient_strings import FormulaCoefficient
from ..operators.harmonic import FREQUENCY, AtFrequency
from ..operators.interpolated import broadcasts, is_vectorised
from ..parameters import ParameterSet


class NotBatchableError(Exception):
    """The model, estimator or parameters have a form that only pyMOR's one-by-one path handles."""


class BatchedCoefficient(pf.ParameterFunctional):
    """One that is made of others, and evaluates those on a whole batch."""

    @abstractmethod
    def on_batch(self, batch: Batch, times: np.ndarray | None) -> np.ndarray:
        """As `Batch.evaluate`."""

    def evaluate(self, mu: Mu) -> complex:
        return self.on_batch(Batch.of_mu(mu), None).item()


@dataclass(frozen=True)
class Batch:
    """`size` parameter values: arrays with a row for each or one for all, and functions of time common to all."""

    size: int
    values: dict[str, np.ndarray]
    functions: dict[str, Function]

    @classmethod
    def of(cls, points: ParameterSet) -> Batch:
        if points.mus is not None:
            raise NotBatchableError("the points differ in their functions of time")
        shared = cls.of_mu(Mu(points.shared))
        values = {name: points.values[:, place] for name, place in points.slices().items()}
        return cls(len(points), values | shared.values, shared.functions)

    @classmethod
    def all_of(cls, points: ParameterSet) -> list[Batch]:
        """One batch, or if the points differ in their functions of time, one for each."""
        return [cls.of(points)] if points.mus is None else list(map(cls.of_mu, points.mus))

    @classmethod
    def of_mu(cls, mu: Mu) -> Batch:
        return cls(1, {name: value[np.newaxis] for name, value in mu.items()}, dict(mu.time_dependent_values))

    def evaluate(self, coefficient: Coefficient, times: np.ndarray | None = None) -> np.ndarray:
        """A number, `ParameterFunctional` or function of `mu`, as an array of shape (len(times), size).

        An axis along which the value cannot change has length 1.
        """
        if not callable(coefficient):
            return _as_floats(np.full((1, 1), coefficient))
        names = list(getattr(coefficient, "parameters", self.values))
        if self.size == 1 and all(name in self.values for name in names):
            return self._one_by_one(coefficient, {name: self.values[name][np.newaxis] for name in names})
        kind = type(coefficient)
        if kind is pf.ProductParameterFunctional:
            return reduce(np.multiply, [self.evaluate(factor, times) for factor in coefficient.factors])
        if kind is pf.LincombParameterFunctional:
            pairs = zip(coefficient.coefficients, coefficient.functionals, strict=True)
            return reduce(np.add, [c * self.evaluate(summand, times) for c, summand in pairs])
        if kind is pf.ConjugateParameterFunctional:
            return self.evaluate(coefficient.functional, times).conj()
        if kind is AtFrequency:
            values = self.values | {FREQUENCY: coefficient.argument(self.values[FREQUENCY])}
            return replace(self, values=values).evaluate(coefficient.coefficient, times)
        if isinstance(coefficient, BatchedCoefficient):
            return coefficient.on_batch(self, times)
        if kind is pf.MinThetaParameterFunctional:
            pairs = zip(coefficient.thetas, coefficient.thetas_mu_bar, strict=True)
            least = reduce(np.minimum, [self.evaluate(theta, times) / reference for theta, reference in pairs])
            if (least > 0).all():
                return coefficient.alpha_mu_bar * least
        arguments = {name: self._argument(name, times) for name in names}
        if kind is pf.ProjectionParameterFunctional:
            return arguments[coefficient.parameter][..., coefficient.index]
        if kind is FormulaCoefficient:
            return _as_floats(np.broadcast_to(coefficient.on_arrays(arguments), _shape(arguments)))
        if kind is pf.ExpressionParameterFunctional and arguments and broadcasts(coefficient.expression_obj):
            function = coefficient.expression_obj.to_numpy(list(arguments))
            return _as_floats(function(*_spread(arguments).values()).reshape(_shape(arguments)))
        return self._one_by_one(coefficient, arguments)

    def arguments(self, names: Iterable[str], times: np.ndarray | None) -> dict[str, np.ndarray]:
        """The values of these parameters, all with the same axes (time, point, component)."""
        return _spread({name: self._argument(name, times) for name in names})

    def _argument(self, name: str, times: np.ndarray | None) -> np.ndarray:
        """The values of one parameter, with axes (time, point, component)."""
        if name in self.values:
            return self.values[name][np.newaxis]
        if times is None:
            raise NotBatchableError(f"{name} depends on time where there is none")
        return (times[:, np.newaxis] if name == "t" else _over_time(self.functions[name], times))[:, np.newaxis]

    def _one_by_one(self, coefficient: pf.ParameterFunctional, arguments: dict[str, np.ndarray]) -> np.ndarray:
        shape, spread = _shape(arguments), _spread(arguments)
        mus = (Mu({name: value[place].copy() for name, value in spread.items()}) for place in np.ndindex(shape))
        with USER_CODE:
            return _as_floats(np.reshape([np.array(coefficient(mu)) for mu in mus], shape))


def _over_time(function: Function, times: np.ndarray) -> np.ndarray:
    """A row of values for each time. pyMOR calls a function with one time only, so a user's may take no more."""
    if is_vectorised(function) or isinstance(function, Signal):
        return function(times[:, np.newaxis])
    with USER_CODE:
        return np.array([np.array(function(np.array([t]))) for t in times])


def _as_floats(values: np.ndarray) -> np.ndarray:
    return values.astype(np.result_type(values, np.float64))


def _shape(arguments: dict[str, np.ndarray]) -> tuple[int, ...]:
    return np.broadcast_shapes((1, 1), *(value.shape[:2] for value in arguments.values()))


def _spread(arguments: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    shape = _shape(arguments)
    return {name: np.broadcast_to(value, (*shape, value.shape[2])) for name, value in arguments.items()}
