"""Nonlinearities, non-affine coefficients and sources, stated as formulas."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce
from operator import add
from typing import TypeAlias

import numpy as np
import scipy.sparse as sps
from numpy.typing import ArrayLike
from pymor.operators.constructions import ZeroOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.base import Mu, Parameters
from pymor.solvers.interface import Solver
from pymor.vectorarrays.interface import VectorArray
from pymor.vectorarrays.numpy import NumpyVectorSpace

from .._tools.checks import check_integer
from .affine import Matrix
from .formula import (
    COMPLEX_PARTS,
    FUNCTIONS,
    Call,
    Formula,
    Symbol,
    check_name,
    compiled,
    derivative,
    is_linear,
    parse,
    spell,
    substitute,
    symbols,
)
from .matrices import sparse_matrix

#: For each parameter name, an array whose last axis holds the components.
Values: TypeAlias = Mapping[str, np.ndarray]


class PointwiseOperator(Operator):
    """`u -> spread @ g(Q1 u, Q2 u, ..., data, mu, t)`, with `g` applied entry by entry at nodes or quadrature points.

    It has an exact Jacobian and `restricted`, and is interpolated at its own points. It is linear if `g` is, and
    without arguments it is a source. Its string is parsed, never run.

    Parameters
    ----------
    expression
        `g`, in the arithmetic of model files, and in the names of the next three arguments and the time `t`.
    arguments
        For each name, the matrix `Q` that takes the unknowns to the points: NumPy's, SciPy's, or a pyMOR operator.
        A pair `(Q, offset)` stands for `Q u + offset`, as with lifted Dirichlet data.
    spread
        The matrix from the points to the equations; by default the identity.
    data
        For each name a number, a value per point, or a row per point, whose entries are `x[0]`, `x[1]`, ...
    parameters
        The names and sizes of the parameters.
    offsets
        The offsets of arguments that are not given as pairs. `with_` hands them on here.

    Examples
    --------
    >>> PointwiseOperator("u * du", {"u": identity, "du": upwind})
    >>> PointwiseOperator("exp(-(x - a[0])**2) * g", {"g": G}, G.T @ weights, {"x": points}, {"a": 1})
    """

    def __init__(
        self,
        expression: str,
        arguments: Mapping[str, Matrix | Operator | tuple[Matrix | Operator, ArrayLike]] | None = None,
        spread: Matrix | Operator | None = None,
        data: Mapping[str, ArrayLike] | None = None,
        parameters: Mapping[str, int] | None = None,
        solver: Solver | None = None,
        name: str | None = None,
        *,
        offsets: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        if not isinstance(expression, str):
            raise TypeError(f"expression must be a string such as 'u**3 - u', not {expression!r}")
        own = {key: check_integer(f"the size of {key}", size) for key, size in (parameters or {}).items()}
        _check_names(arguments or {}, data or {}, own.keys() - {"t", "input"})
        self.expression, self.solver, self.name = expression, solver, name or f"PointwiseOperator({expression!r})"
        matrices, offsets = _without_offsets(arguments or {}, offsets or {})
        self.arguments = {key: _matrix(f"the argument {key}", Q) for key, Q in matrices.items()}
        self.offsets = {key: _offset(key, values, self.arguments[key]) for key, values in offsets.items()}
        self.spread = None if spread is None else _matrix("spread", spread)
        self.data = {key: _columns(f"the data {key}", values) for key, values in (data or {}).items()}
        self.points = self._count_points()
        sizes = dict.fromkeys(self.arguments, 1) | {key: values.shape[1] for key, values in self.data.items()}
        self._stated = parse(expression, {"t": 1} | own | sizes, "expression", FUNCTIONS + COMPLEX_PARTS)
        shifts = {key: Symbol(f"the offset of {key}") for key, values in self.offsets.items() if values.any()}
        #: The data and the offsets; `formula` is in these, in the parameters, and in the arguments without offsets.
        self.known = self.data | {shift.name: self.offsets[key] for key, shift in shifts.items()}
        sums: dict[Symbol, Formula] = {Symbol(key): Call("+", (Symbol(key), shift)) for key, shift in shifts.items()}
        self.formula = substitute(self._stated, sums) if sums else self._stated
        self.parameters: Parameters = own | ({"t": 1} if Symbol("t") in symbols(self.formula) else {})
        self.unknowns = tuple(map(Symbol, self.arguments))
        self.slopes = tuple(derivative(self.formula, unknown) for unknown in self.unknowns)
        self.others = tuple(sorted(symbols(self.formula) - set(self.unknowns)))
        self.linear = not self.arguments or is_linear(self.formula, set(self.unknowns))
        self.source = NumpyVectorSpace(next((Q.shape[1] for Q in self.arguments.values()), 1))
        self.range = NumpyVectorSpace(self.points if self.spread is None else self.spread.shape[0])

    def bound(
        self, formulas: tuple[Formula, ...], values: Values, limits: bool = False
    ) -> Callable[..., list[np.ndarray]]:
        """`formulas` as a function of the arguments at the points, with a column for each row of `values`."""
        function, data = compiled(formulas, self.others + self.unknowns, limits), self.known
        return partial(function, *(data[k][:, i : i + 1] if k in data else values[k][..., i] for k, i in self.others))

    def derivatives(self, formulas: tuple[Formula, ...], values: Values, *arguments: np.ndarray) -> list[np.ndarray]:
        """The values of derivatives of the formula. They are finite wherever they exist."""
        with np.errstate(all="ignore"):
            slopes = self.bound(formulas, values)(*arguments)
            is_finite = all(np.isfinite(slope).all() for slope in slopes)
            return slopes if is_finite else self.bound(formulas, values, limits=True)(*arguments)

    def apply(self, U: VectorArray, mu: Mu | None = None) -> VectorArray:
        if U not in self.source:
            raise ValueError(f"{self.name} acts on vectors of length {self.source.dim}, not of {U.space}")
        X = U.to_numpy()
        (g,) = self.bound((self.formula,), self._values(mu))(*(Q @ X for Q in self.arguments.values()))
        g = filled(g, (self.points, len(U))) if self.arguments else filled(g, (self.points, 1)) * X
        return self.range.make_array(g if self.spread is None else self.spread @ g)

    def jacobian(self, U: VectorArray, mu: Mu | None = None) -> Operator:
        if not self.arguments:
            return self.assemble(mu)
        slopes = self.derivatives(self.slopes, self._values(mu), *(Q @ U.to_numpy() for Q in self.arguments.values()))
        return NumpyMatrixOperator(self.matrix_with(slopes), solver=self._jacobian_solver)

    def matrix_with(self, slopes: Sequence[np.ndarray]) -> Matrix:
        """`spread @ sum(diag(slope) @ Q)`, for a column of slopes for each argument."""
        pairs = zip(slopes, self.arguments.values(), strict=True)
        total = reduce(add, (_rows_scaled(Q, filled(slope, (self.points, 1))) for slope, Q in pairs))
        total = total if self.spread is None else self.spread @ total
        return sps.csc_matrix(total) if sps.issparse(total) else total

    def assemble(self, mu: Mu | None = None) -> Operator:
        if not self.linear:
            return super().assemble(mu)
        one = self.source.ones()
        matrix = self.jacobian(one, mu).matrix if self.arguments else self.apply(one, mu).to_numpy()
        return NumpyMatrixOperator(matrix, solver=self.solver, name=self.name)

    def apply_adjoint(self, V: VectorArray, mu: Mu | None = None) -> VectorArray:
        return self.assemble(mu).apply_adjoint(V) if self.linear else super().apply_adjoint(V, mu)

    def d_mu(self, parameter: str, index: int = 0) -> Operator:
        formula = derivative(self._stated, Symbol(parameter, index))
        if formula == 0 or parameter not in self.parameters:
            return ZeroOperator(self.range, self.source)
        return self.with_(expression=spell(formula), name=None)

    def restricted(self, dofs: Sequence[int] | np.ndarray) -> tuple[Operator, np.ndarray]:
        rows = None if self.spread is None else self.spread[np.asarray(dofs)]
        points = np.asarray(dofs) if rows is None else np.unique(rows.nonzero()[1])
        lifts = {key: Q[points] for key, Q in self.arguments.items()}
        needed = np.unique(np.concatenate([np.zeros(int(not lifts), int), *(Q.nonzero()[1] for Q in lifts.values())]))
        arguments = {key: Q[:, needed] for key, Q in lifts.items()}
        return self.at_points(points, arguments, None if rows is None else rows[:, points]), needed

    def at_points(
        self, points: np.ndarray, arguments: Mapping[str, Matrix], spread: Matrix | None
    ) -> PointwiseOperator:
        """The same formula at some of the points, with other matrices."""
        data = {key: values[points] if len(values) == self.points else values for key, values in self.data.items()}
        spread = sps.eye_array(len(points)) if spread is None and not arguments else spread
        offsets = {key: values[points] for key, values in self.offsets.items()}
        return self.with_(arguments=arguments, spread=spread, data=data, solver=None, offsets=offsets)

    def _values(self, mu: Mu | None) -> Values:
        self.parameters.assert_compatible(mu)
        return {key: mu[key] * 1.0 for key in self.parameters} if mu is not None else {}

    def _count_points(self) -> int:
        counts = {f"the argument {key} has {Q.shape[0]} rows": Q.shape[0] for key, Q in self.arguments.items()}
        counts |= {} if self.spread is None else {f"spread has {self.spread.shape[1]} columns": self.spread.shape[1]}
        counts |= {f"the data {key} has {len(x)} rows": len(x) for key, x in self.data.items() if len(x) != 1}
        if len(set(counts.values())) != 1:
            raise ValueError(
                f"the number of points is unclear: {', '.join(counts) or 'give arguments, spread or data'}"
            )
        if len({Q.shape[1] for Q in self.arguments.values()}) > 1:
            raise ValueError("the matrices of the arguments must have equally many columns, one for each unknown")
        return next(iter(counts.values()))


def filled(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A formula's value, which lacks the axes along which it is constant, in the full shape."""
    return values if getattr(values, "shape", None) == shape else np.broadcast_to(values, shape).copy()


def _rows_scaled(matrix: Matrix, column: np.ndarray) -> Matrix:
    if not sps.issparse(matrix):
        return column * matrix
    values = matrix.data * np.repeat(column[:, 0], np.diff(matrix.indptr))
    return sps.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def _check_names(*groups: Iterable[str]) -> None:
    names = [name for group in groups for name in group]
    for name in names:
        check_name(name, "an argument, data or a parameter")
        if names.count(name) > 1:
            raise ValueError(f"the name {name!r} stands twice among arguments, data and parameters")


def _matrix(what: str, given: Matrix) -> Matrix:
    """A copy, in CSR format unless it is dense."""
    if isinstance(given, Operator):
        given = sparse_matrix(given) if given.linear and not given.parametric else ()
    if not (sps.issparse(given) or isinstance(given, np.ndarray)) or given.ndim != 2 or given.dtype.kind not in "biufc":
        raise TypeError(f"{what} must be a matrix, or a linear operator without parameters")
    dtype = np.result_type(given.dtype, float)
    return sps.csr_array(given, dtype=dtype, copy=True) if sps.issparse(given) else np.array(given, dtype=dtype)


def _without_offsets(
    arguments: Mapping[str, object], offsets: Mapping[str, ArrayLike]
) -> tuple[dict[str, Matrix], dict[str, ArrayLike]]:
    """The matrices, and all offsets."""
    matrices, offsets = dict(arguments), dict(offsets)
    for key in offsets.keys() - matrices.keys():
        raise ValueError(f"there is an offset for {key!r}, which is no argument")
    for key, given in arguments.items():
        if isinstance(given, tuple | list) and len(given) == 2:
            matrices[key], offsets[key] = given
    return matrices, offsets


def _offset(name: str, given: ArrayLike, matrix: Matrix) -> np.ndarray:
    column, count = _columns(f"the offset of {name}", given), matrix.shape[0]
    if column.shape not in ((1, 1), (count, 1)):
        raise ValueError(f"the offset of {name} must be one number, or one for each of its {count} points: Q @ lift")
    return np.broadcast_to(column, (count, 1)).copy()


def _columns(what: str, given: ArrayLike) -> np.ndarray:
    values = np.array(given)
    if values.dtype.kind not in "biufc" or values.ndim > 2 or not np.isfinite(values).all():
        raise ValueError(f"{what} must be finite numbers: one, one per point, or a row per point")
    return (values if values.ndim == 2 else values.reshape(-1, 1)).astype(np.result_type(values, float))
