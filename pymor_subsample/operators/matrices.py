"""Between pyMOR's operators and SciPy's matrices."""

from functools import reduce
from operator import add, matmul, mul

import numpy as np
import scipy.sparse as sps
from pymor.algorithms.rules import NoMatchingRuleError
from pymor.algorithms.to_matrix import to_matrix
from pymor.operators.constructions import ConcatenationOperator, LincombOperator, NumpyConversionOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorSpace

from .affine import Matrix


def sparse_matrix(op: Operator) -> sps.csr_array | None:
    """The matrix of a linear operator without parameters; `None` if it is not made of NumPy or SciPy data."""
    if isinstance(op, NumpyConversionOperator):
        return sps.eye_array(op.source.dim, format="csr")
    if isinstance(op, ConcatenationOperator | LincombOperator):  # pyMOR's rules stop at a conversion inside
        parts: list[Matrix] = [sparse_matrix(part) for part in op.operators]
        if any(part is None for part in parts):
            return None
        if isinstance(op, ConcatenationOperator):
            return reduce(matmul, parts)
        return reduce(add, map(mul, op.evaluate_coefficients(Mu()), parts))
    try:
        return sps.csr_array(to_matrix(op, "csr"))
    except (NoMatchingRuleError, NotImplementedError):
        return None


def matrix_operator(matrix: Matrix, source: VectorSpace, range_: VectorSpace | None = None) -> Operator:
    """A matrix as an operator between spaces that have `from_numpy`; by default on one."""
    op, range_ = NumpyMatrixOperator(matrix), range_ or source
    op = op if op.source == source else op @ NumpyConversionOperator(source, "to_numpy")
    return op if op.range == range_ else NumpyConversionOperator(range_, "from_numpy") @ op


def scaled_entries(factors: np.ndarray, space: VectorSpace) -> Operator:
    return matrix_operator(sps.diags_array(factors, format="csr"), space)


def dense_matrix(op: Operator) -> np.ndarray:
    if isinstance(op, NumpyMatrixOperator) and not op.sparse:
        return op.matrix
    return op.apply(op.source.from_numpy(np.eye(op.source.dim))).to_numpy()
