"""Projection of operators, summand by summand."""

from collections.abc import Sequence
from typing import TypeAlias, cast

import numpy as np
from pymor.algorithms.projection import project
from pymor.operators.constructions import (
    ConstantOperator,
    LincombOperator,
    ProjectedOperator,
    QuadraticFunctional,
    SelectionOperator,
    VectorArrayOperator,
    ZeroOperator,
)
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.vectorarrays.interface import VectorArray
from pymor.vectorarrays.numpy import NumpyVectorSpace

from .._tools.quiet import quiet
from ..operators.affine import Term, combine, summed, terms
from .store import Span, Store

Basis: TypeAlias = VectorArray | Span | None


def vectors_of(basis: Basis) -> VectorArray:
    return basis.vectors if isinstance(basis, Span) else basis


def project_operator(op: Operator, test: Basis, basis: Basis) -> Operator:
    """pyMOR's `project`, after writing `op` as a flat sum."""
    return project_terms(terms(op), op, test, basis)


def project_terms(parts: list[Term], like: Operator, test: Basis, basis: Basis) -> Operator:
    """The projected sum of `parts`, which map between the spaces of `like`."""
    if not parts:
        range_ = like.range if test is None else NumpyVectorSpace(len(test))
        return ZeroOperator(range_, like.source if basis is None else NumpyVectorSpace(len(basis)))
    if isinstance(test, Span) and isinstance(basis, Span):
        test.store.matrices([part.operator for part in parts if part.affine])
    projected = [Term(part.coefficient, _project(part, test, basis)) for part in parts]
    # Only in a sum does an interpolated term have derivatives.
    return combine(projected, like) if projected[0].operator.parametric else summed(projected)


def projected_matrices(operators: Sequence[Operator], test: Span, basis: Span) -> np.ndarray:
    """Those of fixed linear operators, from their projections onto the whole store."""
    whole = np.array(
        [matrix[: len(test.coordinates), : len(basis.coordinates)] for matrix in test.store.matrices(operators)]
    )
    return test.coordinates.conj().T @ whole @ basis.coordinates


def is_cheap(op: Operator) -> bool:
    """Whether pyMOR projects `op` exactly to something that holds nothing of full size."""
    if isinstance(op, SelectionOperator | LincombOperator):
        return all(map(is_cheap, op.operators))
    if isinstance(op, QuadraticFunctional):
        return is_cheap(op.operator)
    return isinstance(op, ConstantOperator) or (op.linear and not op.parametric)


def _project(term: Term, test: Basis, basis: Basis) -> Operator:
    op = term.operator
    if not isinstance(op, Operator):  # an interpolant
        return op.project(test, basis)
    if term.affine and isinstance(test, Span) and isinstance(basis, Span):
        return NumpyMatrixOperator(projected_matrices([op], test, basis)[0])
    if term.affine and isinstance(test, Span) and basis is None:
        return NumpyMatrixOperator(test.coordinates.conj().T @ test.store.columns(op)[: len(test.coordinates)])
    if term.affine and isinstance(basis, Span) and test is None and isinstance(op.range, NumpyVectorSpace):
        return NumpyMatrixOperator(cast(Store, basis.store).rows(op)[:, : len(basis.coordinates)] @ basis.coordinates)
    test, basis = vectors_of(test), vectors_of(basis)
    if basis is None and term.affine:
        op = VectorArrayOperator(op.as_range_array())  # needs no adjoint of `op`
    if is_cheap(op):
        with quiet():
            return project(op, test, basis)
    return ProjectedOperator(op, test, basis)
