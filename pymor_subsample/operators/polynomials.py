"""Formulas that are polynomials in their unknowns, with factors that hold only the parameters."""

import math
from typing import TypeAlias

from .formula import Call, Formula, Symbol, simplified, symbols, without_small_powers

#: A sum of products: for each factor in the parameters alone, one without any.
Separated: TypeAlias = dict[Formula, Formula]
MOST_PRODUCTS = 16  # each costs a tensor


def degree(formula: Formula, unknowns: set[Symbol]) -> float:
    """As its form shows; infinite if it is no polynomial."""
    if not symbols(formula) & unknowns:
        return 0
    if not isinstance(formula, Call):
        return 1
    function, parts = without_small_powers(formula)
    degrees = [degree(part, unknowns) for part in parts]
    if function in ("+", "-", "neg"):
        return max(degrees)
    return sum(degrees) if function == "*" or (function == "/" and not degrees[1]) else math.inf


def separated(formula: Formula, parameters: set[Symbol]) -> Separated | None:
    """`None` if a function takes `parameters` and other names together."""
    names = symbols(formula)
    if not names & parameters:
        return {1.0: formula}
    if names <= parameters or not isinstance(formula, Call):
        return {formula: 1.0}
    function, arguments = without_small_powers(formula)
    first, second = (separated(part, parameters) for part in (arguments[0], arguments[-1]))
    if first is None or second is None or len(first) * len(second) > MOST_PRODUCTS:
        return None
    if function in ("+", "-", "neg"):
        signed = second if function == "+" else {factor: simplified("neg", rest) for factor, rest in second.items()}
        return _collected([*({} if function == "neg" else first).items(), *signed.items()])
    if function == "*" or (function == "/" and len(second) == 1):
        pairs = [(one, other) for one in first.items() for other in second.items()]
        return _collected([(simplified(function, a, c), simplified(function, b, d)) for (a, b), (c, d) in pairs])
    return None


def _collected(products: list[tuple[Formula, Formula]]) -> Separated:
    result: Separated = {}
    for factor, rest in products:
        result[factor] = simplified("+", result.get(factor, 0.0), rest)
    return result
