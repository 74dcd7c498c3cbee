"""The derivatives of reduced operators by the parameters, in forms that are batched: exact where there is a formula."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from pymor.operators.ei import ProjectedEmpiricalInterpolatedOperator
from pymor.operators.interface import Operator
from pymor.parameters.functionals import ParameterFunctional

from ..operators.affine import Coefficient, Term, combine, terms
from ..operators.coefficient_strings import FormulaCoefficient, format_coefficient
from ..operators.derivatives import DifferenceQuotient
from ..operators.harmonic import FREQUENCY, AtFrequency
from ..operators.interpolated import EntrySampler, FormulaSampler, InterpolatedOperator
from ..operators.pointwise import PointwiseOperator, Values
from .coefficients import Batch, BatchedCoefficient

#: For each parameter, the lowest and the highest value of each component, as two rows.
Ends = Mapping[str, np.ndarray]
STEP = 3e-4  # of a component's scale: a difference of fourth order then loses neither to a bend nor to a fit's noise
STENCIL = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}
NEAR_ZERO = 1e-2  # of a range that reaches zero: smaller values have this as their scale


@dataclass(frozen=True)
class Component:
    """One of a parameter, which was trained from `low` to `high`."""

    name: str
    index: int
    low: float = 0.0
    high: float = 0.0

    def difference(self, function: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> np.ndarray:
        """Of a function of this parameter's `values`, whose last axis holds the components. The others broadcast."""
        size, width = np.abs(values[..., self.index]), self.high - self.low
        scale = np.clip(size, NEAR_ZERO * width * (self.low * self.high <= 0), width) if width else size
        step, unit = STEP * np.where(scale > 0, scale, 1)[..., np.newaxis], np.eye(values.shape[-1])[self.index]
        return sum(weight * function(values + shift * step * unit) for shift, weight in STENCIL.items()) / step


def components(sizes: Mapping[str, int], ends: Ends) -> list[Component]:
    """In pyMOR's order."""
    names = [(name, i) for name, size in sorted(sizes.items()) for i in range(size)]
    return [Component(name, i, *(ends[name][:, i] if name in ends else ())) for name, i in names]


def derivatives(op: Operator, sizes: Mapping[str, int], ends: Ends) -> list[Operator]:
    """By each component of the parameters `sizes`."""
    return [combine(_product_rule(op, by), op) for by in components(sizes, ends)]


def _product_rule(op: Operator, by: Component) -> list[Term]:
    parts = []
    for c, part in terms(op):
        slope = _of_coefficient(c, by) if by.name in getattr(c, "parameters", ()) else 0
        parts += [Term(slope, part)] if callable(slope) or slope else []
        parts += terms(_of_operator(part, by) * c) if by.name in part.parameters else []
    return parts


def _of_coefficient(c: ParameterFunctional, by: Component) -> Coefficient:
    if type(c) is AtFrequency:
        inner = _of_coefficient(c.coefficient, by)
        return c.with_(coefficient=inner) if FREQUENCY in getattr(inner, "parameters", ()) else inner
    with suppress(ValueError):
        slope = FormulaCoefficient(format_coefficient(c), c.parameters).d_mu(by.name, by.index)
        return slope if slope.parametric else slope.evaluate()
    return _CoefficientSlope(c, by)


def _of_operator(op: Operator, by: Component) -> Operator:
    if type(op) is PointwiseOperator:
        return op.d_mu(by.name, by.index)
    if type(op) is InterpolatedOperator:
        if type(op.sampler) is not FormulaSampler:
            return op.with_(sampler=_SamplerSlope(op.sampler, by))
        slope = op.sampler.operator.d_mu(by.name, by.index)
        return op.with_(sampler=replace(op.sampler, operator=slope)) if slope.parametric else combine([], op)
    if type(op) is ProjectedEmpiricalInterpolatedOperator:
        return op.with_(restricted_operator=DifferenceQuotient(op.restricted_operator, by.name, by.index))
    return DifferenceQuotient(op, by.name, by.index)


class _CoefficientSlope(BatchedCoefficient):
    def __init__(self, coefficient: ParameterFunctional, by: Component) -> None:
        self.coefficient, self.by = coefficient, by

    def on_batch(self, batch: Batch, times: np.ndarray | None) -> np.ndarray:
        def at(values: np.ndarray) -> np.ndarray:
            return replace(batch, values=batch.values | {self.by.name: values}).evaluate(self.coefficient, times).T

        return self.by.difference(at, batch.values[self.by.name]).T


@dataclass(frozen=True, eq=False)
class _SamplerSlope:
    sampler: EntrySampler
    by: Component

    @property
    def sizes(self) -> Mapping[str, int]:
        return self.sampler.sizes

    def __call__(self, values: Values) -> np.ndarray:
        return self.by.difference(lambda own: self.sampler({**values, self.by.name: own}), values[self.by.name])
