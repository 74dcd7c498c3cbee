"""Selectors that take one row per unit of rank, by pivoting."""

import numpy as np
import scipy.linalg as spla
from numpy.typing import ArrayLike

from .interface import RankSelector, checked_matrix
from .svd import ROUND_OFF, SKETCH_ROWS, pivots, truncated_svd

FINER = 1e-4  # modes this far below the cut-off cannot change a pivot


class QRSelector(RankSelector):
    """The pivots of the column-pivoted QR decomposition of the transposed snapshots.

    Parameters
    ----------
    tol
        Pivots are taken while `|R[i, i]| >= tol * |R[0, 0]|`.
    """

    def select(self, snapshots: ArrayLike) -> np.ndarray:
        matrix = checked_matrix(snapshots)
        if len(matrix) > 2 * SKETCH_ROWS:
            # Rotating the rows changes no pivot, and moves all that matters into few columns.
            left, values = truncated_svd(matrix, self.tol * FINER)
            matrix = left * values
        order, diagonal = pivots(matrix)
        return order[: max(1, int(np.sum((diagonal >= max(self.tol, ROUND_OFF) * diagonal[0]) & (diagonal > 0))))]


class DEIMSelector(RankSelector):
    """The DEIM interpolation points of the leading left singular vectors U.

    Point i is where column i differs most from its interpolant by the columns before it. These are the
    pivots of the LU decomposition of U with partial pivoting.

    Parameters
    ----------
    tol
        U keeps the fewest vectors whose dropped singular values sum to less than `tol` times the sum of all.
    """

    def select(self, snapshots: ArrayLike) -> np.ndarray:
        left, _ = truncated_svd(snapshots, self.tol)
        places = spla.lu(left, p_indices=True, check_finite=False)[0]
        return np.argsort(places)[: left.shape[1]]


class QDEIMSelector(RankSelector):
    """The pivots of the column-pivoted QR decomposition of the transposed left singular vectors.

    Parameters
    ----------
    tol
        As for `DEIMSelector`.
    """

    def select(self, snapshots: ArrayLike) -> np.ndarray:
        return pivots(truncated_svd(snapshots, self.tol)[0])[0]
