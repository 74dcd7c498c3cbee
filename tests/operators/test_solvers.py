import numpy as np
import pytest
import scipy.sparse as sps
from pymor.basic import NumpyMatrixOperator
from pymor.core.exceptions import InversionError
from pymor.core.pickle import dumps, loads

from pymor_subsample import SparseLUSolver
from pymor_subsample.operators import factors


@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_one_factorisation_serves_equal_and_adjoint_matrices(factor, monkeypatch):
    calls, splu = [], factors.splu
    monkeypatch.setattr(factors, "splu", lambda *args, **kwargs: calls.append(1) or splu(*args, **kwargs))
    A, solver = np.eye(5) * 3 + factor * np.eye(5, k=1), SparseLUSolver()
    b = np.arange(5.0)[:, None] + 1j
    for matrix, count in ((A, 1), (A, 1), (A.conj().T, 1), (2 * A, 2)):
        op = NumpyMatrixOperator(sps.csc_matrix(matrix))
        assert np.allclose(matrix @ op.apply_inverse(op.range.from_numpy(b), solver=solver).to_numpy(), b)
        assert len(calls) == count
    assert np.allclose(2 * A @ op.apply_inverse(op.range.from_numpy(b), solver=loads(dumps(solver))).to_numpy(), b)


def test_a_singular_matrix_is_an_inversion_error():
    op = NumpyMatrixOperator(sps.csc_matrix(np.ones((2, 2))), solver=SparseLUSolver())
    with pytest.raises(InversionError):
        op.apply_inverse(op.range.ones())
