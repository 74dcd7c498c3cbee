"""Symmetric matrices of which a file holds one triangle without saying so."""

import warnings

import numpy as np
import scipy.sparse as sps

from ...operators.affine import Matrix

ROUND_OFF = 1e-8  # of a sum that cancels, in a file that may hold only nine digits


def whole_matrix(matrix: Matrix, symmetric: bool | None, where: str) -> Matrix:
    """`matrix`, mirrored if it is triangular and `symmetric`. If that setting is `None`, a suspect one is named."""
    if symmetric is False or matrix.shape[0] != matrix.shape[1]:
        return matrix
    rows, columns = matrix.nonzero()
    has_lower, has_upper = (rows > columns).any(), (rows < columns).any()
    if has_lower == has_upper:
        return matrix
    stored = sps.csc_matrix(matrix)
    mirrored = stored + (stored - sps.diags(stored.diagonal())).T
    if symmetric:
        return mirrored if sps.issparse(matrix) else mirrored.toarray()
    if not _is_triangular_by_nature(stored.real, mirrored.real):
        facts = f"{where} has entries only in its {'lower' if has_lower else 'upper'} triangle, and is used so"
        advice = "If it is half of a symmetric matrix, set symmetric = true to mirror it; otherwise symmetric = false"
        warnings.warn(f"{facts}. {advice}", RuntimeWarning, stacklevel=2)
    return matrix


def _is_triangular_by_nature(stored: sps.csc_matrix, mirrored: sps.csc_matrix) -> bool:
    """Couplings have no diagonal, and upwind differences cancel along rows or columns.

    Nor is a stiffness or a mass indefinite, as the mirror image is if its entries sum to the other sign.
    """
    diagonal, sizes = stored.diagonal(), abs(stored)
    if not diagonal.any():
        return True
    for axis in (0, 1):
        sums, scales = np.ravel(stored.sum(axis)), np.ravel(sizes.sum(axis))
        if np.mean(np.abs(sums[scales > 0]) <= ROUND_OFF * scales[scales > 0]) > 0.5:
            return True
    return bool(diagonal.all() and mirrored.sum() * np.sign(diagonal.sum()) < -ROUND_OFF * sizes.sum())
