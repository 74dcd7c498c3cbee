"""pyMOR's expressions as nested lists. They are rebuilt node by node, so no string from a file is ever evaluated."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pymor.analyticalproblems import expressions as ex

from ..io.schema import NUMBER, Axes, Count, Rule, Spec, check

_SIZE = Count(10**6)  # far more components than any parameter has
_CALLS: dict[str, Any] = {
    name: kind
    for name, kind in vars(ex).items()
    if isinstance(kind, type)
    and issubclass(kind, ex.BinaryOp | ex.UnaryFunctionCall)
    and getattr(kind, "numpy_symbol", None)
}


class _Tree(Rule):
    """The syntax that `from_tree` takes. Of the text in it, only identifiers reach pyMOR."""

    def __str__(self) -> str:
        return "an expression's tree"

    def fits(self, value: Any) -> bool:
        return type(value) is list

    def check(self, value: list[Any], where: str, axes: Axes) -> None:
        rules: list[Spec]
        match value:
            case ["number", _] | ["number", _, _]:
                rules = [NUMBER] * (len(value) - 1)
            case ["parameter", str(name), _] if name.isidentifier():
                rules = [str, _SIZE]
            case ["array" | "index", _, *operands]:
                rules = [[_SIZE], *[self] * len(operands)]
            case [str(name), *operands] if name in _CALLS or name == "negative":
                rules = [self] * len(operands)
            case _:
                raise ValueError(f"{where} is no expression")
        for i, rule in enumerate(rules, 1):
            check(value[i], rule, f"{where}[{i}]", axes)


TREE = _Tree()


def to_tree(expression: ex.Expression) -> list[Any]:
    match expression:
        case ex.Constant():
            return [
                "number",
                *([(c := expression.value).real, c.imag] if np.iscomplexobj(expression.value) else [expression.value]),
            ]
        case ex.BaseConstant():
            return ["number", getattr(math, expression.numpy_symbol)]
        case ex.Parameter():
            return ["parameter", expression.name, expression.dim]
        case ex.Array():
            return ["array", list(expression.shape), *map(to_tree, expression.array.flat)]
        case ex.Indexed():
            return ["index", list(expression.index), to_tree(expression.base)]
        case ex.Neg():
            return ["negative", to_tree(expression.operand)]
    if _CALLS.get(name := type(expression).__name__) is not type(expression):
        raise ValueError(f"an expression holds a {name}")
    parts = (getattr(expression, part, None) for part in ("arg", "first", "second"))
    return [name, *(to_tree(part) for part in parts if part is not None)]


def from_tree(tree: list[Any]) -> ex.Expression:
    match tree:
        case ["number", int() | float() as value]:
            return ex.Constant(value)
        case ["number", int() | float() as real, int() | float() as imaginary]:
            return ex.Constant(complex(real, imaginary))
        case ["parameter", name, size]:
            return ex.Parameter(name, size)
        case ["array", list(shape), *entries]:
            array = np.empty(len(entries), dtype=object)
            for i, entry in enumerate(entries):
                array[i] = from_tree(entry)
            return ex.Array(array.reshape(shape))
        case ["index", list(index), base]:
            return ex.Indexed(from_tree(base), tuple(map(int, index)))
        case ["negative", operand]:
            return ex.Neg(from_tree(operand))
        case [str(name), *operands] if name in _CALLS:
            return _CALLS[name](*map(from_tree, operands))
    raise ValueError(f"{str(tree)[:60]} is no expression")
