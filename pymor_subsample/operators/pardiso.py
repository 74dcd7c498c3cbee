"""Intel MKL's sparse direct solver, which the extra `direct` installs."""

import ctypes
import weakref
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import PackageNotFoundError, files

import numpy as np
import scipy.sparse as sps

from .._tools.threads import granted_threads, present_threads
from .affine import Matrix

CHOLESKY, LU = 2, 11  # PARDISO's matrix types
ANALYSE, FACTORISE, SOLVE, FREE = 11, 22, 33, -1  # its phases
OUT_OF_MEMORY = (-2, -9)  # its errors
#: Places in `iparm`, counted from 0.
OWN_OPTIONS, ORDERING, PERTURBATION, SCALING, TRANSPOSED, MATCHING, PERTURBED, FILL, FROM_ZERO = (
    0,
    1,
    9,
    10,
    11,
    12,
    13,
    17,
    34,
)
NESTED_DISSECTION, TINY_PIVOT_DECADES = 2, 13  # MKL's own defaults


@cache
def library() -> ctypes.CDLL | None:
    """`None` if MKL is not installed, or does not load."""
    present_threads()  # the caller's limit is read before MKL joins the process with a default of its own
    with suppress(PackageNotFoundError, OSError):
        for file in files("mkl") or []:
            if "mkl_rt" in file.name:
                return ctypes.CDLL(str(file.locate()))
    return None


class Pardiso:
    """Factorises real matrices of one kind, and analyses their pattern only when it changes.

    A matrix that it cannot factorise without changing a pivot is a `LinAlgError`.
    """

    def __init__(self, mkl: ctypes.CDLL, kind: int) -> None:
        self.kind = kind

        self._handle, self._options = np.zeros(64, np.intp), np.zeros(64, np.int32)
        self._options[[OWN_OPTIONS, FROM_ZERO, ORDERING, PERTURBATION]] = 1, 1, NESTED_DISSECTION, TINY_PIVOT_DECADES
        self._options[[SCALING, MATCHING]] = kind == LU
        self._matrix: Matrix = None
        self._threads = 1  # PARDISO crashes unless all phases have as many as the analysis

        self._call = partial(_call, mkl, self._handle, self._options, kind)
        weakref.finalize(self, self._call, 1, FREE, sps.eye_array(1, format="csr")).atexit = False

    @property
    def entries(self) -> int:
        """Those of both triangular factors."""
        return int(self._options[FILL]) * (2 if self.kind == CHOLESKY else 1)

    def factorise(self, matrix: sps.csr_array) -> None:
        matrix = sps.triu(matrix, format="csr") if self.kind == CHOLESKY else matrix
        matrix.sum_duplicates()
        matrix.indptr, matrix.indices = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
        old, self._matrix = self._matrix, None
        if old is None or not _has_pattern(matrix, old) or self._threads != present_threads():
            self._run(FREE, matrix)
            self._threads = present_threads()
            self._options[FILL] = -1  # asks for it
            self._run(ANALYSE, matrix)
        self._run(FACTORISE, matrix)
        if self._options[PERTURBED]:
            raise np.linalg.LinAlgError("PARDISO met a tiny pivot")
        self._matrix = matrix

    def solve(self, right: np.ndarray, transposed: bool) -> np.ndarray:
        if self._threads > granted_threads():
            self.factorise(self._matrix)
        self._options[TRANSPOSED] = 2 * (transposed and self.kind == LU)
        right, solution = np.array(right, float, order="F"), np.zeros(right.shape, order="F")
        self._run(SOLVE, self._matrix, right, solution)
        return solution

    def _run(self, phase: int, matrix: Matrix, *columns: np.ndarray) -> None:
        error = self._call(self._threads, phase, matrix, *columns)
        if error in OUT_OF_MEMORY:
            raise MemoryError(f"PARDISO has no room for the factors of a matrix with {matrix.shape[0]:,} rows")
        if error:
            raise np.linalg.LinAlgError(f"PARDISO failed with the code {error}")


def _has_pattern(matrix: Matrix, other: Matrix) -> bool:
    return np.array_equal(matrix.indptr, other.indptr) and np.array_equal(matrix.indices, other.indices)


def _call(
    mkl: ctypes.CDLL,
    handle: np.ndarray,
    options: np.ndarray,
    kind: int,
    threads: int,
    phase: int,
    matrix: Matrix,
    *columns: np.ndarray,
) -> int:
    """One phase, and its error code."""

    right, solution = columns or np.zeros((2, 1, 1))
    numbers = (1, kind, phase, matrix.shape[0], right.shape[1], 0, 0)
    one, kind_, phase_, size, count, silent, error = (np.array([number], np.int32) for number in numbers)
    no_permutation = np.zeros(1, np.int32)
    arguments = [handle, one, one, kind_, phase_, size, matrix.data, matrix.indptr, matrix.indices]
    arguments += [no_permutation, count, options, silent, right, solution, error]
    before = mkl.MKL_Set_Num_Threads_Local(threads)
    try:
        mkl.pardiso(*(ctypes.c_void_p(array.ctypes.data) for array in arguments))
    finally:
        mkl.MKL_Set_Num_Threads_Local(before)
    return int(error[0])
