"""Sparse matrices from their entries, of which a file may hold one triangle."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sps

from ...operators.affine import Matrix

MIRRORS: dict[str, Callable[[Matrix], Matrix]] = {
    "symmetric": lambda A: A.T,
    "hermitian": lambda A: A.T.conj(),
    "skew-symmetric": lambda A: -A.T,
}
SAME = 1e-12  # two triangles may differ by the round-off of their assembly
MOST_UNKNOWNS = 10**8  # no direct solver reaches so many


def completed(stored: sps.coo_matrix, symmetry: str, line_of: Callable[[int, int], int]) -> sps.csc_matrix:
    """The whole matrix. An entry may stand in either triangle, or in both if they agree."""
    matrix = stored.tocsc()
    if symmetry not in MIRRORS:
        return matrix
    mirror = MIRRORS[symmetry](matrix)
    both = abs(matrix.astype(bool).multiply(mirror.astype(bool)))
    clash = (abs(matrix - mirror).multiply(both) > SAME * abs(matrix)).tocoo()
    if clash.nnz:
        row, column = int(clash.row[0]), int(clash.col[0])
        raise ValueError(
            f"line {line_of(row, column)}: entry ({row + 1}, {column + 1}) does not fit a {symmetry} matrix"
        )
    return sps.csc_matrix(matrix + (mirror - mirror.multiply(both)))


def check_size(rows: int, columns: int, where: str) -> None:
    """A mistyped size must not fill the memory."""
    if max(rows, columns) > MOST_UNKNOWNS:
        raise ValueError(f"{where}: {rows:,} x {columns:,} is more than the limit of 100 million rows and columns")


def mirrored(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, size: int) -> sps.csc_matrix:
    """The square matrix of these entries; symmetric if they lie in one triangle, and otherwise as they are."""
    stored = sps.csc_matrix((values, (rows, columns)), (size, size))
    if (rows < columns).any() and (rows > columns).any():
        return stored
    whole = stored + stored.T
    whole.data[whole.indices == np.repeat(np.arange(size, dtype=np.int32), np.diff(whole.indptr))] /= 2
    return whole
