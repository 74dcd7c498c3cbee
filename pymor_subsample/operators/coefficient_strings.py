"""Coefficient strings: arithmetic in the parameters and the time, and nothing else."""

import re
from collections.abc import Mapping

import numpy as np
from pymor.analyticalproblems import expressions as ex
from pymor.parameters import functionals as pf

from .affine import Coefficient
from .formula import Call, Symbol, parse, spell, symbols


def parse_coefficient(value: object, sizes: Mapping[str, int]) -> Coefficient:
    """A number, or a pyMOR functional of those of the parameters `sizes` that the string uses.

    pyMOR evaluates expressions with `eval`, so it never sees the user's string: only one that is written anew
    from a syntax tree of numbers, known names and operators.
    """
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"a coefficient must be a number or a string, not {value!r}")
    formula = parse(str(value), sizes)
    if not isinstance(formula, Symbol | Call):
        return formula
    used = {name: sizes[name] for name, _ in symbols(formula)}
    if "Constant" not in used:
        return pf.ExpressionParameterFunctional(spell(formula), used)
    # pyMOR's parser calls a class of its own by that name.
    others = {k: v for k, v in used.items() if k != "Constant"}
    own = {"_": ex.Parameter("Constant", used["Constant"])}
    text = re.sub(r"\bConstant\b", "_", spell(formula))
    return pf.ExpressionParameterFunctional(ex.parse_expression(text, others, own), used)


def format_coefficient(coefficient: Coefficient) -> str:
    """A string for a number or a pyMOR functional. `parse` decides whether it is plain arithmetic."""
    kind = type(coefficient)
    if not callable(coefficient):
        return f"({(np.array(coefficient) * 1.0).item()!r})"
    if kind is pf.ConstantParameterFunctional:
        return format_coefficient(coefficient.constant_value)
    if kind is pf.ProjectionParameterFunctional:
        return f"{coefficient.parameter}[{coefficient.index}]"
    if kind is pf.ExpressionParameterFunctional:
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
