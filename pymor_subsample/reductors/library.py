"""Compressed snapshots in one orthonormal basis, so that POD works on small matrices."""

from __future__ import annotations

from typing import Any

import numpy as np
from pymor.operators.interface import Operator
from pymor.vectorarrays.interface import VectorArray, VectorSpace

from .orthogonal import ACCURACY, compress, extend_orthonormal, frobenius, inner


class Library:
    """An orthonormal basis that only grows. Vectors are kept as coordinates in it.

    Coordinates taken earlier are shorter, and stand for vectors with zeros in the later places.
    """

    def __init__(self, space: VectorSpace, product: Operator | None = None) -> None:
        self.basis, self.product = space.empty(), product

    def add(self, U: VectorArray, accuracy: float = ACCURACY) -> tuple[np.ndarray, np.ndarray]:
        """Store `U`. Its coordinates are `modes @ weights`, where `modes` are its POD modes times singular values."""
        modes, weights = compress(U, self.product, accuracy)
        extend_orthonormal(self.basis, modes, self.product, accuracy * frobenius(modes, self.product))
        return inner(self.basis, modes, self.product), weights

    def vectors(self, coordinates: np.ndarray) -> VectorArray:
        return self.basis[: len(coordinates)].lincomb(coordinates)

    def restore(self, array: Any) -> None:
        self.basis = self.basis.space.from_numpy(np.asfortranarray(array))


def padded(coordinates: np.ndarray, rows: int) -> np.ndarray:
    return np.pad(coordinates, ((0, rows - len(coordinates)), (0, 0)))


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
    floor = 3 * ACCURACY * np.linalg.norm(data)
    rest = rest[:, lengths > max(floor / 10, 1e-7 * lengths.max(initial=0))]
    if not rest.size:
        return rest[:, :0]
    left, values, _ = np.linalg.svd(rest, full_matrices=False)
    return np.linalg.qr(remainder(left[:, : min(count, np.sum(values > floor))], known))[0]
