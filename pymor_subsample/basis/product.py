"""The user's inner product."""

import numpy as np
import scipy.sparse as sps
from pymor.operators.interface import Operator
from pymor.vectorarrays.interface import VectorSpace

from ..operators.matrices import matrix_operator, sparse_matrix
from ..vectorarrays.orthogonal import random_vectors

ASYMMETRY = 1e-10  # that round-off in the assembly can leave


def inner_product(product: Operator, space: VectorSpace) -> Operator:
    """`product`, checked. If only the rows of its Dirichlet nodes are cleared, so are the columns of the result."""
    if not (isinstance(product, Operator) and product.source == product.range == space):
        raise ValueError("product must be an Operator on the model's solution space, such as fom.l2_product")
    if product.parametric or not product.linear:
        raise ValueError("product must be linear, and must not depend on parameters")
    if _is_inner_product(product):
        return product
    matrix = sparse_matrix(product)
    if matrix is not None:
        diagonal = matrix.diagonal()
        coupled = abs(matrix - sps.diags_array(diagonal)).sum(axis=1) > 0
        fixed = np.where(coupled, 0, np.where(diagonal == 0, diagonal.mean(), diagonal))
        mended = matrix_operator(matrix @ sps.diags_array(1.0 * coupled) + sps.diags_array(fixed), space)
        if _is_inner_product(mended):
            return mended
    raise ValueError("product must be symmetric and positive, apart from the rows of Dirichlet nodes")


def _is_inner_product(product: Operator) -> bool:
    gram = random_vectors(product.source, 3).gramian(product)
    return not gram.size or np.abs(gram - gram.conj().T).max() < ASYMMETRY * gram.diagonal().real.min()
