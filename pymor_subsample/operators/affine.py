"""The structure of pyMOR operators and models: sums of coefficients times operators."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from pymor.models.basic import InstationaryModel
from pymor.models.interface import Model
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.operators.block import BlockOperatorBase
from pymor.operators.constructions import (
    AdjointOperator,
    ConcatenationOperator,
    LincombOperator,
    LinearInputOperator,
    VectorOperator,
    ZeroOperator,
)
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.parameters.functionals import ParameterFunctional, ProjectionParameterFunctional

from ..local_models import PiecewiseModel
from .derivatives import Sum

#: A number, or a function of the parameters and the time.
Coefficient: TypeAlias = complex | ParameterFunctional
#: A NumPy array or a SciPy sparse matrix. SciPy ships no types.
Matrix: TypeAlias = Any


class Term(NamedTuple):
    """One summand: a number or `ParameterFunctional` times an operator."""

    coefficient: Coefficient
    operator: Operator

    @property
    def affine(self) -> bool:
        """Whether the operator is one fixed linear map."""
        return isinstance(self.operator, Operator) and self.operator.linear and not self.operator.parametric


def terms(op: Operator) -> list[Term]:
    """Write `op` as a flat sum, with as much of its parameter dependence as possible in the coefficients.

    pyMOR's `expand` does not serve: it multiplies out sums behind nonlinear factors too, and knows no inputs.
    """
    if isinstance(op, ZeroOperator):
        return []
    if isinstance(op, LincombOperator):
        pairs = zip(op.coefficients, op.operators, strict=True)
        return [Term(_times(outer, c), part) for outer, summand in pairs for c, part in terms(summand)]
    if not (op.linear and op.parametric):
        return [Term(1.0, op)]
    if isinstance(op, LinearInputOperator):
        return _input_terms(op)
    if isinstance(op, ConcatenationOperator):
        products = terms(op.operators[0])
        for factor in op.operators[1:]:
            products = [Term(_times(a, b), left @ right) for a, left in products for b, right in terms(factor)]
        return products
    if isinstance(op, AdjointOperator):
        return [Term(c.conjugate(), op.with_(operator=part, solver=None)) for c, part in terms(op.operator)]
    if isinstance(op, BlockOperatorBase):
        return _block_terms(op)
    return [Term(1.0, op)]


def combine(parts: Sequence[Term], like: Operator) -> Operator:
    """The sum of `parts`; without any, the zero operator between the spaces of `like`."""
    if not parts:
        return ZeroOperator(like.range, like.source)
    return sum_of([part.operator for part in parts], [part.coefficient for part in parts])


def sum_of(operators: Sequence[Operator], coefficients: Sequence[Coefficient]) -> Operator:
    """pyMOR's own class, unless that could not be differentiated."""
    return (Sum if any(op.parametric for op in operators) else LincombOperator)(operators, coefficients)


def summed(parts: Sequence[Term]) -> Operator:
    """The sum of at least one part. A lone operator with the coefficient 1 is returned as it is."""
    if len(parts) == 1 and _is_one(parts[0].coefficient):
        return parts[0].operator
    return combine(parts, parts[0].operator)


def split_linear(op: Operator) -> tuple[Operator, Operator]:
    """The sum of the linear summands of `op`, and the sum of the others."""
    parts = terms(op)
    return (
        combine([part for part in parts if part.operator.linear], op),
        combine([part for part in parts if not part.operator.linear], op),
    )


def depends_on_time(op: Operator, mu: Mu) -> bool:
    """Whether `op` takes the time, or a parameter that `mu` gives as a function of time."""
    return "t" in op.parameters or any(name in op.parameters for name in mu.time_dependent_values)


def lacks_time_grid(model: Model) -> bool:
    """Whether this is a linear system that has only a transfer function."""
    return isinstance(model, LTIModel | SecondOrderModel) and getattr(model, "T", None) is None


def standard_form(model: Model) -> Model:
    """An `LTIModel` with a time grid as `M u' + A u = f`; any other model as it is.

    The feedthrough `D` is left out: it is the same in every ROM, so it cancels in every error.
    """
    if isinstance(model, PiecewiseModel):
        return model.in_form(standard_form)
    if lacks_time_grid(model):
        remedy = "give it T and a time_stepper" if isinstance(model, LTIModel) else "give one to its to_lti()"
        raise ValueError(f"the {type(model).__name__} has no time grid: pass frequencies=..., or {remedy}")
    if not isinstance(model, LTIModel):
        return model
    standard = InstationaryModel(
        model.T,
        model.initial_data,
        -model.A,
        LinearInputOperator(model.B),
        mass=model.E,
        time_stepper=model.time_stepper,
        num_values=model.num_values,
        output_functional=model.C,
        error_estimator=model.error_estimator,
        name=model.name,
    )
    if model.logging_disabled:
        standard.disable_logging()
    return standard


def _is_one(coefficient: Coefficient) -> bool:
    return isinstance(coefficient, float) and coefficient == 1


def _times(a: Coefficient, b: Coefficient) -> Coefficient:
    if _is_one(b):
        return a
    return b if _is_one(a) else a * b


def _input_terms(op: LinearInputOperator) -> list[Term]:
    size = op.B.source.dim
    units = op.B.source.from_numpy(np.eye(size))
    return [
        Term(_times(c, ProjectionParameterFunctional("input", size, i)), part @ VectorOperator(units[i]))
        for c, part in terms(op.B)
        for i in range(size)
    ]


def _block_terms(op: BlockOperatorBase) -> list[Term]:
    zeros = np.empty(op.blocks.shape, dtype=object)
    for place, block in np.ndenumerate(op.blocks):
        zeros[place] = ZeroOperator(block.range, block.source)
    base = next(cls for cls in type(op).__mro__ if BlockOperatorBase in cls.__bases__)
    result = []
    for place, block in np.ndenumerate(op.blocks):
        for coefficient, part in terms(block):
            blocks = zeros.copy()
            blocks[place] = part
            result.append(Term(coefficient, base(blocks)))
    return result
