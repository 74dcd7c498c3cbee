"""Coefficient strings: arithmetic in the parameters and the time, and nothing else."""

from __future__ import annotations

import ast
import keyword
import math
import re
from collections.abc import Mapping

import numpy as np
from pymor.analyticalproblems import expressions as ex
from pymor.parameters import functionals as pf
from pymor.parameters.base import Mu

from .._tools.checks import unknown_name
from ..operators.affine import Coefficient

FUNCTIONS = ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_RESERVED = {"t", "input", "pi", "array", "newaxis", *FUNCTIONS}
_SYMBOLS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}


def check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) or keyword.iskeyword(name) or name in _RESERVED:
        raise ValueError(f"{name!r} cannot name a parameter: it is reserved, or not made of letters, digits and _")


def parse_coefficient(value: object, sizes: Mapping[str, int]) -> Coefficient:
    """A number, or a pyMOR functional of those of the parameters `sizes` that the string uses.

    pyMOR evaluates expressions with `eval`, so it never sees the user's string: only one that is written anew
    from a syntax tree of numbers, known names and operators.
    """
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"a coefficient must be a number or a string, not {value!r}")
    text, used = rewrite(str(value), sizes)
    return functional(text, used) if used else _constant(text, value)


def functional(text: str, sizes: Mapping[str, int]) -> pf.ExpressionParameterFunctional:
    """pyMOR's functional for what `rewrite` gave. Its parser calls a class of its own by the name `Constant`."""
    if "Constant" not in sizes:
        return pf.ExpressionParameterFunctional(text, sizes)
    others = {name: size for name, size in sizes.items() if name != "Constant"}
    own = {"_": ex.Parameter("Constant", sizes["Constant"])}
    return pf.ExpressionParameterFunctional(ex.parse_expression(re.sub(r"\bConstant\b", "_", text), others, own), sizes)


def _constant(text: str, source: object) -> complex:
    with np.errstate(all="ignore"):
        number = functional(text, {})(Mu())
    if not np.isfinite(number):
        raise ValueError(f"the coefficient {source!r} is not finite")
    return number


def rewrite(text: str, sizes: Mapping[str, int], matlab: Mapping[str, str] | None = None) -> tuple[str, dict[str, int]]:
    """The checked expression in pyMOR's syntax, or in MATLAB's with these variables; and the parameters it uses."""
    used: dict[str, int] = {}

    def component(name: str, index: int | None) -> str:
        if name not in sizes:
            raise unknown_name(f"name in the coefficient {text!r}:", name, [*sizes, "pi"])
        size = used[name] = sizes[name]
        if (size > 1 and index is None) or (index or 0) >= size:
            raise ValueError(f"in the coefficient {text!r}, write {name}[0] to {name}[{size - 1}]")
        return f"{matlab[name]}({(index or 0) + 1})" if matlab else f"{name}[{index or 0}]"

    def write(node: ast.AST) -> str:
        written = spell(node)
        if not matlab and "[" not in written and isinstance(node, ast.BinOp | ast.Call):  # it holds no parameter
            _constant(written, text)
        return written

    def spell(node: ast.AST) -> str:
        match node:
            case ast.Constant(int() | float() | complex() as number) if not isinstance(number, bool):
                if not np.isfinite(number * 1.0):
                    raise ValueError(f"the coefficient {text!r} is not finite")
                return repr(number * 1.0)
            case ast.Name("pi"):
                return repr(math.pi)
            case ast.Name(name):
                return component(name, None)
            case ast.Subscript(ast.Name(name), ast.Constant(int(index))):
                return component(name, int(index))
            case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
                return f"(-{write(operand)})" if isinstance(sign, ast.USub) else write(operand)
            case ast.BinOp(left, op, right) if type(op) in _SYMBOLS:
                return f"({write(left)} {'^' if matlab and type(op) is ast.Pow else _SYMBOLS[type(op)]} {write(right)})"
            case ast.Compare(left, [comparison], [right]) if type(comparison) in _COMPARISONS:
                return f"(({write(left)} {_COMPARISONS[type(comparison)]} {write(right)}) * 1.0)"
            case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS:
                return f"{name}({write(argument)})"
        hint = "; powers are written **" if "^" in text else "; the decimal mark is a point" if "," in text else ""
        raise ValueError(
            f"the coefficient {text!r} is not plain arithmetic{hint} (allowed: + - * / ** < >, {', '.join(FUNCTIONS)})"
        )

    try:
        if len(text) > 1000:
            raise SyntaxError("longer than 1,000 characters")
        result = write(ast.parse(" ".join(text.split()).replace("\N{MINUS SIGN}", "-"), mode="eval").body)
        ast.parse(result)  # the added brackets may nest too deeply
    except (SyntaxError, RecursionError, OverflowError, MemoryError) as error:
        raise ValueError(f"the coefficient {text[:80]!r} cannot be read: {getattr(error, 'msg', error)}") from None
    return result, used


def format_coefficient(coefficient: Coefficient) -> str:
    """A string for a number or a pyMOR functional. `rewrite` decides whether it is plain arithmetic."""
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
