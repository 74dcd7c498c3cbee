"""Truncated singular value decompositions of tall matrices."""

import numpy as np
import scipy.linalg as spla
from numpy.typing import ArrayLike

from .interface import checked_matrix

ROUND_OFF = 1e-15  # of the largest singular value
SKETCH_ROWS = 4000  # far more than there are columns, so that a sketch keeps their span
FINER = 1e-3  # a sketch is cut off this far below the tolerance


def rank_for(singular_values: np.ndarray, tol: float) -> int:
    """The smallest l >= 1 with `sum(s[l:]) < tol * sum(s)`: the paper's rule. Round-off does not count as rank."""
    tails = np.cumsum(singular_values[::-1])[::-1]
    counted = (tails >= tol * tails[0]) & (singular_values > ROUND_OFF * singular_values[0])
    return max(1, int(counted.sum()))


def truncated_svd(snapshots: ArrayLike, tol: float) -> tuple[np.ndarray, np.ndarray]:
    """The left singular vectors and singular values that `tol` keeps.

    A very tall matrix is first multiplied by the leading right singular vectors of a random sketch of its rows.
    They span its row space to well below `tol`, and leave far fewer columns to decompose.
    """
    matrix = checked_matrix(snapshots)
    if len(matrix) > 2 * SKETCH_ROWS and 4 * matrix.shape[1] < SKETCH_ROWS:
        sketch = spla.clarkson_woodruff_transform(matrix, SKETCH_ROWS, rng=np.random.default_rng(0))
        _, values, right = np.linalg.svd(sketch, full_matrices=False)
        matrix = matrix @ right[: rank_for(values, tol * FINER) + 2].conj().T
    left, values, _ = np.linalg.svd(matrix, full_matrices=False)
    rank = rank_for(values, tol)
    return left[:, :rank], values[:rank]


def pivots(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pivots of the column-pivoted QR decomposition of `rows.T`, and the moduli of R's diagonal."""
    R, order = spla.qr(rows.T, mode="r", pivoting=True, check_finite=False)
    return order[: min(rows.shape)].astype(int), np.abs(np.diagonal(R))
