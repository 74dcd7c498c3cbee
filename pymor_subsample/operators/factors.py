"""The factors of one sparse matrix after another, by PARDISO or by SuperLU."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sps
from pymor.core.exceptions import InversionError
from scipy.sparse.linalg import SuperLU, splu

from . import pardiso
from .affine import Matrix
from .definite import is_hermitian

PARDISO_FROM = 2000  # unknowns; a smaller matrix is factorised before MKL is loaded
BACKWARD_ERROR = 1e-12  # in each row; PARDISO does not pivot across supernodes, and can be silently wrong
NEGLIGIBLE = 1e-8  # of the largest entry: smaller ones of a solution count as this large in that test
REFINEMENTS = 2  # before SuperLU takes over
#: For each so many entries of both factors per row, making them takes as long as one more use. Flat meshes have few.
SUPERLU_FILL, PARDISO_FILL = 35, 45
MOST_ENTRIES = 2**31 - 1  # that PARDISO's indices reach


class Factors:
    """Those of `matrix`. `backend` is that of `SparseLUSolver`."""

    def __init__(self, backend: str | None) -> None:
        self.backend = backend
        self.matrix: Matrix = None
        self._lu: SuperLU | pardiso.Pardiso | None = None

    @property
    def cost(self) -> float:
        """The time of making them, in units of a solve with all that goes with it in a Krylov method."""
        if isinstance(self._lu, pardiso.Pardiso):
            return self._lu.entries / self.matrix.shape[0] / PARDISO_FILL
        return getattr(self._lu, "nnz", 0) / self.matrix.shape[0] / SUPERLU_FILL

    def factorise(self, matrix: sps.csc_array) -> None:
        self.matrix = None
        if not (self._suits_pardiso(matrix) and self._by_pardiso(matrix)):
            self._by_superlu(matrix)
        self.matrix = matrix

    def solve(self, right: np.ndarray, adjoint: bool = False) -> np.ndarray:
        if np.iscomplexobj(right) and not np.iscomplexobj(self.matrix):
            return self.solve(right.real, adjoint) + 1j * self.solve(right.imag, adjoint)
        if isinstance(self._lu, pardiso.Pardiso):
            with suppress(np.linalg.LinAlgError):
                return self._refined(self._lu, right, adjoint)
            matrix, self.matrix = self.matrix, None
            self._by_superlu(matrix)
            self.matrix = matrix
        lu: SuperLU = self._lu
        return lu.solve(right, "H" if adjoint else "N")

    def _suits_pardiso(self, matrix: sps.csc_array) -> bool:
        if self.backend == "superlu" or np.iscomplexobj(matrix) or matrix.nnz > MOST_ENTRIES:
            return False
        return self.backend == "pardiso" or matrix.shape[0] >= PARDISO_FROM

    def _by_pardiso(self, matrix: sps.csc_array) -> bool:
        mkl = pardiso.library()
        if mkl is None:
            return False
        self._magnitudes = abs(matrix)
        sums = self._magnitudes.sum(axis=1), self._magnitudes.sum(axis=0)
        if not (np.all(sums) and np.isfinite(sums).all()):  # PARDISO may crash on such a matrix
            return False
        was_indefinite = isinstance(self._lu, pardiso.Pardiso) and self._lu.kind == pardiso.LU  # and keeps its analysis
        may_be_definite = not was_indefinite and (matrix.diagonal() > 0).all() and is_hermitian(matrix)
        for kind in [pardiso.CHOLESKY, pardiso.LU] if may_be_definite else [pardiso.LU]:
            if not (isinstance(self._lu, pardiso.Pardiso) and self._lu.kind == kind):
                self._lu = pardiso.Pardiso(mkl, kind)
            with suppress(np.linalg.LinAlgError):
                self._lu.factorise(matrix.tocsr())
                return True
        return False

    def _by_superlu(self, matrix: sps.csc_array) -> None:
        self._lu = None  # two factorisations at once would double the peak memory
        # Without a full diagonal, as in saddle point problems, pivoting would ruin the symmetric ordering.
        symmetric = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
        try:  # padding small supernodes with zeros, as SuperLU does by default, costs half as much time again
            self._lu = splu(matrix, relax=1, panel_size=4, **(symmetric if matrix.diagonal().all() else {}))
        except RuntimeError as error:
            raise (MemoryError if "malloc" in str(error).lower() else InversionError)(str(error)) from error

    def _refined(self, lu: pardiso.Pardiso, right: np.ndarray, adjoint: bool) -> np.ndarray:
        """A solution with a small residual, or else a `LinAlgError`."""
        matrix, magnitudes = (self.matrix.T, self._magnitudes.T) if adjoint else (self.matrix, self._magnitudes)
        solution, residual = np.zeros(right.shape), right
        if not right.size:
            return solution
        for _ in range(1 + REFINEMENTS):
            solution += lu.solve(residual, adjoint)
            residual, sizes = right - matrix @ solution, np.abs(solution)
            scales = magnitudes @ np.maximum(sizes, NEGLIGIBLE * sizes.max(axis=0)) + np.abs(right)
            if (np.abs(residual) <= BACKWARD_ERROR * scales).all():
                return solution
        raise np.linalg.LinAlgError("the residual stays large")
