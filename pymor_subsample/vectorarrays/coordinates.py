"""POD on coordinates in a store. Shorter columns stand for ones with zeros in the later places."""

import numpy as np

from .orthogonal import ACCURACY

NEGLIGIBLE = 1e-7  # of the longest column: a shorter one cannot change the leading modes
NOISE = 3  # times the accuracy of the compression


def padded(coordinates: np.ndarray, rows: int) -> np.ndarray:
    result = np.zeros((rows, coordinates.shape[1]), dtype=coordinates.dtype)
    result[: len(coordinates)] = coordinates
    return result


def joined(*parts: np.ndarray) -> np.ndarray:
    """The columns of all `parts`, side by side."""
    rows = max(map(len, parts), default=0)
    return np.hstack([np.zeros((rows, 0)), *(padded(part, rows) for part in parts)])


def remainder(data: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The part of the columns of `data` that is orthogonal to the orthonormal columns of `known`."""
    rows = max(len(data), len(known))
    data, known = padded(data, rows), padded(known, rows)
    for _ in range(2):
        data = data - known @ (known.conj().T @ data)
    return data


def leading_modes(data: np.ndarray, known: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` POD modes of what `data` has beyond `known`. What the compression left inexact does not count."""
    rest = remainder(data, known)
    lengths = np.linalg.norm(rest, axis=0)
    floor = NOISE * ACCURACY * np.linalg.norm(data)
    rest = rest[:, lengths > max(floor / 10, NEGLIGIBLE * lengths.max(initial=0))]
    if not rest.size:
        return rest[:, :0]
    left, values, _ = np.linalg.svd(rest, full_matrices=False)
    return np.linalg.qr(remainder(left[:, : min(count, np.sum(values > floor))], known))[0]


def real_parts(data: np.ndarray) -> np.ndarray:
    """Real columns with the same real span as these and their conjugates."""
    return np.hstack([data.real, data.imag]) if np.iscomplexobj(data) else data
