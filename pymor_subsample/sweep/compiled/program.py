"""The formulas of a ROM as instructions for one compiled loop, so that no formula needs compiling of its own."""

from collections.abc import Iterable
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ...operators.formula import COMPARISONS, COMPLEX_PARTS, FUNCTIONS, Call, Formula, Symbol, without_small_powers
from ..coefficients import Batch, NotBatchableError
from ..nonlinear import FormulaTerm
from ..operators import BatchedOperator

OPERATIONS = ("*", "+", "-", "/", "**", *COMPARISONS, "neg", *FUNCTIONS)


class Program:
    """Works on the rows of a buffer, with a column per parameter. Each value takes one row for each of its points.

    Attributes
    ----------
    lift, spread
        From the states to the leading rows, and from the rows that begin at `results` to the equations.
    instructions
        Rows of: the operation, the first row of the result and of both operands, and the number of rows.
    constants
        What each row holds at first.
    variables
        Rows of: the first row and the number of rows that hold each entry of `values`.
    slopes
        For Newton's method: the row of the derivative for each row of `lift`, and the result that it is of.
    """

    def __init__(self, system: BatchedOperator, factor: float, with_slopes: bool = False) -> None:
        terms, size = [term for _, term in system.nonlinear], len(system.fixed)
        if not all(isinstance(term, FormulaTerm) for term in terms):
            raise NotBatchableError("a user's operator cannot be compiled")
        self.system = system
        self.lift = real(np.vstack([np.zeros((0, size)), *(term.lift for term in terms)]))
        self.spread = real(factor * np.hstack([np.zeros((size, 0)), *(term.spread for term in terms)]))
        self.results = len(self.lift)
        self._rows: list[complex] = [0.0] * (self.results + self.spread.shape[1])
        self._code: list[tuple[int, ...]] = []
        self._variables: list[tuple[int, int, int, Symbol | None]] = []
        slopes, argument, result = [], 0, self.results
        for number, term in enumerate(terms):
            op, count = term.operator, term.operator.points
            known: dict[Formula, int] = {u: argument + i * count for i, u in enumerate(op.unknowns)}
            weight = self._variable(number, count, None)
            self._emit("*", self._value(op.formula, number, known), weight, count, result)
            for slope in op.slopes if with_slopes else ():
                row = self._emit("*", self._value(slope, number, known), weight, count)
                slopes += [(row + i, result - self.results + i) for i in range(count)]
            argument, result = argument + len(term.lift), result + count
        self.instructions = np.array(self._code, dtype=np.int64).reshape(-1, 5)
        self.constants = real(self._rows)
        self.variables = np.array([entry[:2] for entry in self._variables], dtype=np.int64).reshape(-1, 2)
        self.slopes = np.array(slopes, dtype=np.int64).reshape(-1, 2)

    def values(self, batch: Batch, times: np.ndarray) -> np.ndarray:
        """The coefficients and parameters, with the axes (time, variable, parameter); the first may have length 1."""
        columns = [
            batch.evaluate(self.system.nonlinear[number][0], times)
            if symbol is None
            else batch.arguments([symbol.name], times)[symbol.name][:, :, symbol.component]
            for _, _, number, symbol in self._variables
        ]
        table = np.empty((max(map(len, columns), default=1), len(columns), batch.size))
        for i, column in enumerate(columns):
            table[:, i] = real(column)
        return table

    def _value(self, formula: Formula, number: int, known: dict[Formula, int]) -> int:
        """The first row of `formula`, a part of the term with this `number`."""
        op = self.system.nonlinear[number][1].operator
        if formula not in known:
            if isinstance(formula, Call) and formula.function in COMPLEX_PARTS:  # all numbers are real here
                known[formula] = self._value(formula.arguments[0], number, known)
            elif isinstance(formula, Call):
                if formula.function not in OPERATIONS:
                    raise NotBatchableError(f"{formula.function} is not compiled")
                function, parts = without_small_powers(formula)
                rows = [self._value(part, number, known) for part in parts]
                known[formula] = self._emit(function, rows[0], rows[-1], op.points)
            elif not isinstance(formula, Symbol):
                known[formula] = self._allocate([cast(complex, formula)] * op.points)
            elif formula.name in op.known:
                known[formula] = self._allocate(
                    np.broadcast_to(op.known[formula.name][:, formula.component], op.points)
                )
            else:
                known[formula] = self._variable(number, op.points, formula)
        return known[formula]

    def _variable(self, number: int, count: int, symbol: Symbol | None) -> int:
        self._variables.append((self._allocate([0.0] * count), count, number, symbol))
        return self._variables[-1][0]

    def _emit(self, function: str, first: int, second: int, count: int, result: int | None = None) -> int:
        result = self._allocate([0.0] * count) if result is None else result
        self._code.append((OPERATIONS.index(function), result, first, second, count))
        return result

    def _allocate(self, values: Iterable[complex]) -> int:
        start = len(self._rows)
        self._rows.extend(values)
        return start


def real(values: ArrayLike) -> np.ndarray:
    """In the one form for which the loops are compiled."""
    if np.iscomplexobj(values):
        raise NotBatchableError("the loops are compiled for real numbers")
    return np.require(values, float, ["C", "W"])
