"""The exact projection of a quadratic formula."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sps
from pymor.operators.interface import Operator

from ..basis.projecting import Basis, vectors_of
from ..operators.affine import Term, summed
from ..operators.formula import Formula, derivative, spell
from ..operators.pointwise import PointwiseOperator, filled
from ..operators.polynomials import degree, separated

CACHED_ENTRIES = 2**18  # the products at so many points stay in the cache


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A formula as `sum(factor(mu) * x^T forms[point] x)`, with `x = (1, Q1 u, Q2 u, ...)` at each point.

    It stands in a `Term` for the operator. On a basis it is a formula again, whose points are the pairs of entries of
    `(1, z)`, and whose `spread` is the tensor. Unlike DEIM, that keeps the energy balance of a convection.
    """

    operator: PointwiseOperator
    forms: dict[Formula, np.ndarray]
    is_affine: bool

    @classmethod
    def of(cls, op: Operator) -> Quadratic | None:
        """`None` unless `op` is such a formula."""
        if type(op) is not PointwiseOperator or degree(op.formula, set(op.unknowns)) > 2:
            return None
        products = separated(op.formula, {symbol for symbol in op.others if symbol.name in op.parameters})
        if products is None:
            return None
        forms = {factor: _forms(op, rest) for factor, rest in products.items()}
        is_finite = all(np.isfinite(form).all() for form in forms.values())
        return cls(op, forms, degree(op.formula, set(op.unknowns)) < 2) if is_finite else None

    def is_cheaper(self, size: int, points: int) -> bool:
        """Than DEIM in so many points, on a basis of this size. Each point costs a row of each matrix."""
        pairs = size + 1 if self.is_affine else math.comb(size + 2, 2)
        return 3 * pairs * len(self.forms) < (1 + len(self.operator.arguments)) * points

    def project(self, test: Basis, basis: Basis) -> Operator:
        op, V = self.operator, vectors_of(basis).to_numpy()
        spread = sps.eye_array(op.points, format="csr") if op.spread is None else op.spread
        tests = sps.csr_array(spread).toarray() if test is None else (spread.T @ vectors_of(test).to_numpy().conj()).T
        lifted = np.stack([Q @ V for Q in op.arguments.values()], axis=1)
        first, second = np.triu_indices(1 if self.is_affine else V.shape[1] + 1, m=V.shape[1] + 1)
        a, b = (max(op.parameters, key=len, default="") + letter for letter in "ab")  # no parameter has such a name
        units = np.eye(V.shape[1] + 1)
        arguments = {a: (units[first, 1:], units[first, 0]), b: (units[second, 1:], units[second, 0])}
        parts = []
        for factor, forms in self.forms.items():
            tensor = _tensor(tests, forms, lifted)[:, first, second] * np.where(first == second, 1, 2)
            expression = f"{a} * {b}" if factor == 1 else f"{spell(factor)} * {a} * {b}"
            parts.append(Term(1.0, PointwiseOperator(expression, arguments, tensor, None, op.parameters, name=op.name)))
        return summed(parts)


def _forms(op: PointwiseOperator, formula: Formula) -> np.ndarray:
    """The symmetric matrix at each point, from the derivatives at zero."""
    firsts = [formula, *(derivative(formula, unknown) for unknown in op.unknowns)]
    size = len(firsts)
    entries = [
        firsts[i + j] if not i * j else derivative(firsts[i], op.unknowns[j - 1]) for i, j in np.ndindex(size, size)
    ]
    unused = {name: np.zeros(count) for name, count in op.parameters.items()}
    with np.errstate(all="ignore"):
        values = op.bound(tuple(entries), unused)(*np.zeros((size - 1, 1)))
    forms = np.hstack([filled(value, (op.points, 1)) for value in values]).reshape(-1, size, size) / 2
    forms[:, 0, 0] *= 2
    return forms


def _tensor(tests: np.ndarray, forms: np.ndarray, lifted: np.ndarray) -> np.ndarray:
    """`sum(tests[i, point] * (X^T forms[point] X)[j, k])`, where `X = diag(1, lifted[point])`."""
    count, arguments, size = lifted.shape
    total = np.zeros((len(tests), (size + 1) ** 2), dtype=np.result_type(tests, forms, lifted))
    step = max(CACHED_ENTRIES // (size + 1) ** 2, len(tests), 1)
    for points in (slice(start, start + step) for start in range(0, count, step)):
        X = np.zeros((len(lifted[points]), arguments + 1, size + 1), dtype=lifted.dtype)
        X[:, 0, 0], X[:, 1:, 1:] = 1, lifted[points]
        total += tests[:, points] @ (X.swapaxes(1, 2) @ (forms[points] @ X)).reshape(len(X), -1)
    return total.reshape(len(tests), size + 1, size + 1)
