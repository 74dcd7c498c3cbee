"""Hermitian sparse matrices: whether one is definite, and bounds on eigenvalues that a factorisation has verified."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as spla
import scipy.sparse as sps
from scipy.sparse.linalg import splu

from .affine import Matrix

KRYLOV_STEPS = 20  # give an extreme eigenvalue to a few percent
MARGIN = 0.03  # by which such an estimate is lowered at first; then by twice as much, until it is verified
TRIALS = 40  # of that: by then the estimate is off by ten decades
ASSEMBLY = 1e-13  # of its entries: by so much round-off keeps an assembled matrix from being symmetric or semidefinite
SINGULAR = 1e-13  # of its diagonal entry: a smaller pivot is round-off


class Cholesky:
    """`matrix = G^H G`. Raises `LinAlgError` unless the matrix is positive definite.

    SuperLU without pivoting gives `L D L^H`, and by Sylvester's law the signs in `D` are those of the eigenvalues.
    """

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = sps.csc_array(matrix)
        diagonal = self.matrix.diagonal().real
        if not (diagonal > 0).all():
            raise np.linalg.LinAlgError("the diagonal is not positive")
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        try:
            self._lu = splu(self.matrix, relax=1, panel_size=4, **options)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        upper = self._lu.U
        pivots = upper.diagonal().real
        if (self._lu.perm_r != self._lu.perm_c).any() or not (pivots[self._lu.perm_c] > SINGULAR * diagonal).all():
            raise np.linalg.LinAlgError("a pivot is not positive")
        self.root = (sps.diags_array(pivots**-0.5) @ upper).tocsc()[:, self._lu.perm_c].tocsr()

    def solve(self, right: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(right) and not np.iscomplexobj(self.matrix):
            return self._lu.solve(right.real) + 1j * self._lu.solve(right.imag)
        return self._lu.solve(right)

    def whitened(self, residuals: np.ndarray) -> np.ndarray:
        """`G^-H residuals`, whose Euclidean norms are the dual norms of the residuals."""
        return self.root @ self.solve(residuals)

    def __reduce__(self) -> tuple[type, tuple[Matrix]]:
        return Cholesky, (self.matrix,)


def factorised(matrix: Matrix) -> Cholesky | None:
    """`None` unless `matrix` is positive definite."""
    try:
        return Cholesky(matrix)
    except np.linalg.LinAlgError:
        return None


def hermitian_part(matrix: Matrix) -> Matrix:
    part = sps.csr_array((matrix + matrix.conj().T) / 2)
    return part if part.data.imag.any() else part.real


def magnitudes(matrix: Matrix) -> np.ndarray:
    """The diagonal `G` with `|v^H matrix u|^2 <= (v^H G v) (u^H G u)`, also for the absolute values of all entries."""
    return np.maximum(abs(matrix).sum(axis=0), abs(matrix).sum(axis=1))


def is_hermitian(matrix: Matrix, slack: float = ASSEMBLY) -> bool:
    """Up to this share of the entries in each row."""
    return bool((magnitudes(matrix - matrix.conj().T) <= slack * magnitudes(matrix)).all())


def is_semidefinite(matrix: Matrix, slack: np.ndarray) -> bool:
    """Whether a Hermitian `matrix` is, once `slack` is added to its diagonal. That is positive where it has entries."""
    if (2 * matrix.diagonal().real + slack >= abs(matrix).sum(axis=1)).all():  # Gershgorin's discs
        return True
    support = np.flatnonzero(slack)
    return factorised((matrix + sps.diags_array(slack)).tocsr()[support][:, support]) is not None


def lowest_mode(matrix: Matrix, product: Matrix, step: Callable[[np.ndarray], np.ndarray]) -> tuple[float, np.ndarray]:
    """An estimate from above of the least eigenvalue in `product`, and its vector, from the Krylov space of `step`."""
    basis = np.linalg.qr(step(np.random.default_rng(0).standard_normal((matrix.shape[0], 1))))[0]
    for _ in range(min(KRYLOV_STEPS, matrix.shape[0] - 1)):
        basis = np.linalg.qr(np.hstack([basis, step(basis[:, -1:])]))[0]
    scales = np.linalg.norm(basis * np.sqrt(product.diagonal().real)[:, np.newaxis], axis=0)
    basis = basis / scales
    squares, axes = np.linalg.eigh(basis.conj().T @ (product @ basis))
    kept = squares > SINGULAR * squares[-1]
    basis = basis @ (axes[:, kept] / np.sqrt(squares[kept]))
    values, vectors = spla.eigh(basis.conj().T @ (matrix @ basis))
    return float(values[0]), basis @ vectors[:, 0]


def lower_bound(matrix: Matrix, product: Cholesky) -> float:
    """A verified one on the eigenvalues in `product`, for a matrix that may be indefinite."""
    estimate = lowest_mode(matrix, product.matrix, lambda x: product.solve(matrix @ x))[0]
    for trial in range(TRIALS):
        bound = estimate - MARGIN * 2**trial * abs(estimate)
        if factorised(matrix - bound * product.matrix):
            return bound
    return -np.inf


def coercivity(definite: Cholesky, product: Matrix) -> tuple[float, np.ndarray]:
    """The same for a definite matrix, where it is positive; and the vector at which it is nearly attained."""
    estimate, vector = lowest_mode(definite.matrix, product, lambda x: definite.solve(product @ x))
    for trial in range(TRIALS):
        bound = estimate / (1 + MARGIN * 4**trial)
        if factorised(definite.matrix - bound * product):
            return bound, vector
    return 0.0, vector
