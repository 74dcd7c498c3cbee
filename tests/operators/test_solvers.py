import numpy as np
import pytest
import scipy.sparse as sps
from pymor.basic import NumpyMatrixOperator
from pymor.core.exceptions import InversionError
from pymor.core.pickle import dumps, loads
from threadpoolctl import threadpool_limits

from pymor_subsample import SparseLUSolver
from pymor_subsample.operators import factors, pardiso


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


needs_mkl = pytest.mark.skipif(pardiso.library() is None, reason="the extra `direct` is not installed")
BACKENDS = ["superlu", pytest.param("pardiso", marks=needs_mkl)]
N = 60
LAPLACIAN = sps.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(N, N), format="csr")
SCALES = sps.diags(10 ** np.random.default_rng(0).uniform(-8, 8, N))
CONSTRAINT = sps.eye(N // 2, N) - sps.eye(N // 2, N, k=5)
MATRICES = {
    "definite": LAPLACIAN,
    "negative": -LAPLACIAN,
    "indefinite": LAPLACIAN - sps.eye(N),
    "convective": LAPLACIAN + 50 * (sps.eye(N, k=1) - sps.eye(N, k=-1)),
    "nearly symmetric": LAPLACIAN + 1e-9 * sps.eye(N, k=1),
    "scaled rows": SCALES @ LAPLACIAN,
    "penalty": LAPLACIAN + 1e30 * sps.diags(np.eye(N)[0]),
    "saddle point": sps.bmat([[LAPLACIAN, CONSTRAINT.T], [CONSTRAINT, None]]),
    "complex": LAPLACIAN + 1j * sps.eye(N),
    "integer": sps.csr_matrix(LAPLACIAN).astype(int),
}


def solved(solver, matrix, right):
    op = NumpyMatrixOperator(sps.csc_matrix(matrix))
    return op.apply_inverse(op.range.from_numpy(right), solver=solver).to_numpy()


@pytest.mark.parametrize("backend", BACKENDS)
def test_one_solver_takes_matrices_of_every_kind_in_turn(backend):
    solver = SparseLUSolver(backend)
    for name, A in MATRICES.items():
        for matrix in (A, 3 * A, 3 * A.T.conj()):
            right = matrix @ np.random.default_rng(1).normal(size=(A.shape[0], 3))
            x = solved(solver, matrix, right)
            assert (abs(matrix @ x - right) <= 1e-6 * (abs(matrix) @ abs(x))).all(), name
            assert name == "scaled rows" or np.allclose(x, np.linalg.solve(matrix.toarray(), right)), name


@needs_mkl
def test_pardiso_takes_choleskys_method_and_analyses_a_pattern_once(monkeypatch):
    calls, run = [], pardiso.Pardiso._run
    monkeypatch.setattr(
        pardiso.Pardiso, "_run", lambda self, phase, *rest: calls.append((self.kind, phase)) or run(self, phase, *rest)
    )
    solver = SparseLUSolver("pardiso")
    for shift in range(3):
        solved(solver, LAPLACIAN + shift * sps.eye(N), np.ones((N, 4)))
    counts = [calls.count((pardiso.CHOLESKY, phase)) for phase in (pardiso.ANALYSE, pardiso.FACTORISE, pardiso.SOLVE)]
    assert counts == [1, 3, 3]


@needs_mkl
@pytest.mark.parametrize("convection", [0, 1])
def test_pardiso_follows_a_limit_on_threads_that_changes(convection):
    solver, right = SparseLUSolver("pardiso"), np.ones((N * N, 1))
    for threads, shift in [(2, 0), (1, 0), (1, 1), (2, 1), (2, 2), (1, 3)]:
        matrix = sps.kronsum(LAPLACIAN + shift * sps.eye(N), LAPLACIAN + convection * sps.eye(N, k=1), format="csr")
        with threadpool_limits(threads):
            assert np.allclose(matrix @ solved(solver, matrix, right), right)
        assert solver._factors._lu._threads <= threads


@needs_mkl
def test_a_silently_wrong_solution_is_not_returned(monkeypatch):
    monkeypatch.setattr(pardiso.Pardiso, "solve", lambda self, right, transposed: right)
    assert np.allclose(LAPLACIAN @ solved(SparseLUSolver("pardiso"), LAPLACIAN, np.ones((N, 1))), 1)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("matrix", [np.ones((2, 2)), np.diag([1.0, 0]), np.diag([1, np.nan])])
def test_a_singular_matrix_is_an_inversion_error(backend, matrix):
    with pytest.raises(InversionError):
        solved(SparseLUSolver(backend), matrix, np.ones((2, 1)))


def test_a_backend_that_is_unknown_or_missing_is_named(monkeypatch):
    with pytest.raises(ValueError, match="superlu"):
        SparseLUSolver("super-lu")
    monkeypatch.setattr(pardiso, "library", lambda: None)
    with pytest.raises(ImportError, match="direct"):
        SparseLUSolver("pardiso")
