"""Linear algebra with a small matrix for each parameter, and sizes of chunks that suit it."""

import numpy as np

from ..solving import BLOCK_ENTRIES

CACHED_ENTRIES = 2**19  # the matrices of a chunk stay in the cache
CHUNK_SIZES = (64, 1024)  # below, Python's share of the time grows; above, nothing more is gained
HERMITIAN, NEARLY_HERMITIAN = 1e-14, 1e-12  # the round-off of one projected matrix, and of a sum of them
DEFINITE = 1e-6  # of the largest eigenvalue: with a smaller one, a change of basis would cost the solution six digits


def bounded(chunk_size: int, entries: int) -> int:
    """A chunk size at which an array with so many entries per parameter stays within 32 MB."""
    return max(1, min(chunk_size, BLOCK_ENTRIES // max(entries, 1)))


def dense_chunk(order: int) -> int:
    return int(np.clip(CACHED_ENTRIES // max(order, 1) ** 2, *CHUNK_SIZES))


def as_stack(Z: np.ndarray) -> np.ndarray:
    return Z.T[:, :, np.newaxis]


def times_each(matrices: np.ndarray, Z: np.ndarray) -> np.ndarray:
    """Multiply each column of `Z` by its own matrix, or all by the same."""
    return matrices[0] @ Z if len(matrices) == 1 else (matrices @ as_stack(Z))[:, :, 0].T


def solve_each(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve a stack of systems. A singular one gives NaN, and spares the others."""
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(matrices)[0] == 0)[:, np.newaxis, np.newaxis]
        regular = np.where(singular, np.eye(matrices.shape[1]), matrices)
        return np.where(singular, np.nan, np.linalg.solve(regular, right))


def is_hermitian(matrices: np.ndarray, accuracy: float = HERMITIAN) -> bool:
    return bool(np.abs(matrices - np.swapaxes(matrices, -1, -2).conj()).max() <= accuracy * np.abs(matrices).max())
