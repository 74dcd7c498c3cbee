"""Coefficient strings: arithmetic in the parameters and the time, and nothing else."""

from collections.abc import Mapping
from typing import cast

import numpy as np
from pymor.parameters import functionals as pf
from pymor.parameters.base import Mu

from .affine import Coefficient
from .formula import (
    COMPLEX_PARTS,
    FUNCTIONS,
    PIECEWISE,
    Call,
    Symbol,
    compiled,
    derivative,
    functions_in,
    parse,
    spell,
    symbols,
)


class FormulaCoefficient(pf.ParameterFunctional):
    """A coefficient in our own arithmetic, in some of the parameters `sizes`. It knows its derivatives."""

    def __init__(self, expression: str, sizes: Mapping[str, int]) -> None:
        self.expression, self.formula = expression, parse(expression, sizes, functions=FUNCTIONS + COMPLEX_PARTS)
        self.inputs = tuple(sorted(symbols(self.formula)))
        self.sizes = self.parameters_own = {name: sizes[name] for name, _ in self.inputs}

    def evaluate(self, mu: Mu | None = None) -> complex:
        self.parameters.assert_compatible(mu)
        return self.on_arrays({name: cast(Mu, mu)[name] * 1.0 for name in self.sizes}).item()

    def on_arrays(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """Their last axis holds the components."""
        function = compiled((self.formula,), self.inputs, limits=True)
        with np.errstate(all="ignore"):
            return np.asarray(function(*(values[name][..., i] for name, i in self.inputs))[0])

    def d_mu(self, parameter: str, index: int = 0) -> pf.ParameterFunctional:
        return FormulaCoefficient(spell(derivative(self.formula, Symbol(parameter, index))), self.sizes)


def parse_coefficient(value: object, sizes: Mapping[str, int]) -> Coefficient:
    """A number, or a pyMOR functional of those of the parameters `sizes` that the string uses.

    pyMOR evaluates expressions with `eval`, so it never sees the user's string: only one that is written anew
    from a syntax tree of numbers, known names and operators.
    """
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"a coefficient must be a number or a string, not {value!r}")
    formula = parse(str(value), sizes)
    if not isinstance(formula, Symbol | Call):
        return cast(complex, formula)
    used = {name: sizes[name] for name, _ in symbols(formula)}
    if "Constant" in used or functions_in(formula) & set(PIECEWISE):  # pyMOR's parser has a class of that name
        return FormulaCoefficient(spell(formula), used)
    return pf.ExpressionParameterFunctional(spell(formula), used)


def format_coefficient(coefficient: Coefficient) -> str:
    """A string for a number or a pyMOR functional. `parse` decides whether it is plain arithmetic."""
    kind = type(coefficient)
    if not callable(coefficient):
        return f"({(np.array(coefficient) * 1.0).item()!r})"
    if kind is pf.ConstantParameterFunctional:
        return format_coefficient(coefficient.constant_value)
    if kind is pf.ProjectionParameterFunctional:
        return f"{coefficient.parameter}[{coefficient.index}]"
    if kind in (pf.ExpressionParameterFunctional, FormulaCoefficient):
        return f"({coefficient.expression})"
    if kind is pf.ProductParameterFunctional:
        return " * ".join(map(format_coefficient, coefficient.factors))
    if kind is pf.LincombParameterFunctional:
        pairs = zip(coefficient.coefficients, coefficient.functionals, strict=True)
        return "(" + " + ".join(f"{format_coefficient(c)} * {format_coefficient(f)}" for c, f in pairs) + ")"
    raise ValueError(f"a {kind.__name__} has no formula")


def has_formula(coefficient: Coefficient) -> bool:
    """Whether it runs none of the user's code."""
    try:
        return bool(format_coefficient(coefficient))
    except ValueError:
        return False
