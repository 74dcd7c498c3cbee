"""pyMOR's expressions as nested lists. They are rebuilt node by node, so no string from a file is ever evaluated."""

import math

import numpy as np
from pymor.analyticalproblems import expressions as ex

from ..io.schema import NUMBER, Count, check

_SIZE = Count(10**6)  # far more components than any parameter has
_CALLS: dict[str, type] = {
    name: kind
    for name, kind in vars(ex).items()
    if isinstance(kind, type)
    and issubclass(kind, ex.BinaryOp | ex.UnaryFunctionCall)
    and getattr(kind, "numpy_symbol", None)
}


def to_tree(expression: ex.Expression) -> list[object]:
    match expression:
        case ex.Constant():
            value = expression.value
            return ["number", value.real, value.imag] if np.iscomplexobj(value) else ["number", value]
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
    name = type(expression).__name__
    if _CALLS.get(name) is not type(expression):
        raise ValueError(f"an expression holds a {name}")
    parts = (getattr(expression, part, None) for part in ("arg", "first", "second"))
    return [name, *(to_tree(part) for part in parts if part is not None)]


def from_tree(tree: object) -> ex.Expression:
    """The whitelist: of the text in a tree, only identifiers reach pyMOR."""
    match tree:
        case ["number", value] if NUMBER.fits(value):
            return ex.Constant(value)
        case ["number", int() | float() as real, int() | float() as imaginary]:
            return ex.Constant(complex(real, imaginary))
        case ["parameter", str(name), size] if name.isidentifier():
            check(size, _SIZE, f"the size of {name}", {})
            return ex.Parameter(name, size)
        case ["array", list(shape), *entries]:
            check(shape, [_SIZE], "the shape of an array", {})
            array = np.empty(len(entries), dtype=object)
            for i, entry in enumerate(entries):
                array[i] = from_tree(entry)
            return ex.Array(array.reshape(shape))
        case ["index", list(index), base]:
            check(index, [_SIZE], "an index", {})
            return ex.Indexed(from_tree(base), tuple(index))
        case ["negative", operand]:
            return ex.Neg(from_tree(operand))
        case [str(name), *operands] if name in _CALLS:
            return _CALLS[name](*map(from_tree, operands))
    raise ValueError(f"{str(tree)[:60]} is no expression")
