"""Compressed snapshots in one orthonormal basis, so that POD works on small matrices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pymor.operators.interface import Operator
from pymor.vectorarrays.constructions import cat_arrays
from pymor.vectorarrays.interface import VectorArray, VectorSpace

from .coordinates import leading_modes, real_parts
from .orthogonal import ACCURACY, compress, extend_orthonormal, frobenius, inner, random_vectors


class Store:
    """An orthonormal basis that only grows. Vectors are kept as coordinates in it.

    Coordinates taken earlier are shorter, and stand for vectors with zeros in the later places.
    """

    def __init__(self, space: VectorSpace, product: Operator | None = None, real: bool = False) -> None:
        """If `real`, the basis stays so, and complex vectors have complex coordinates."""
        self.basis, self.product, self.real = space.empty(), product, real
        self._matrices: dict[Operator, np.ndarray] = {}
        self._kinds: dict[Operator, str] = {}

    def add(self, U: VectorArray, accuracy: float = ACCURACY) -> tuple[np.ndarray, np.ndarray]:
        """Store `U`. Its coordinates are `modes @ weights`, where `modes` are its POD modes times singular values."""
        modes, weights = compress(U, self.product, accuracy)
        extend_orthonormal(self.basis, self._parts(modes), self.product, accuracy * frobenius(modes, self.product))
        return inner(self.basis, modes, self.product), weights

    def vectors(self, coordinates: np.ndarray) -> VectorArray:
        return self.basis[: len(coordinates)].lincomb(coordinates)

    def modes(self, data: np.ndarray, known: np.ndarray, count: int) -> np.ndarray:
        """Up to `count` POD modes of what the coordinates `data` have beyond the orthonormal ones `known`."""
        return leading_modes(real_parts(data) if self.real else data, known, count)

    def matrix(self, op: Operator) -> np.ndarray:
        """The linear `op`, projected onto the basis."""
        if op not in self._matrices:
            self._matrices[op], self._kinds[op] = np.zeros((0, 0)), _adjoint_kind(op)
        if (done := len(self._matrices[op])) < len(self.basis):
            self._catch_up([other for other, matrix in self._matrices.items() if len(matrix) == done], done)
        return self._matrices[op]

    def _parts(self, U: VectorArray) -> VectorArray:
        return cat_arrays([U.real, U.imag]) if self.real else U

    def _catch_up(self, operators: list[Operator], done: int) -> None:
        """Add the rows and columns of the new vectors, for all operators in one pass over the basis."""
        known, new = self.basis[:done], self.basis[done:].copy()
        images = new.empty(reserve=len(operators) * len(new))
        for op in operators:
            images.append(op.apply(new))
        for op, columns in zip(operators, np.hsplit(self.basis.inner(images), len(operators)), strict=True):
            if self._kinds[op] == "hermitian":
                rows = columns[:done].conj().T
            else:
                rows = op.apply_adjoint(new).inner(known) if self._kinds[op] == "adjoint" else op.apply2(new, known)
            self._matrices[op] = np.hstack([np.vstack([self._matrices[op], rows]), columns])

    def restore(self, array: np.ndarray) -> None:
        self.basis = self.basis.space.from_numpy(np.asfortranarray(array))
        self._matrices.clear()


class Tests:
    """The test vectors of a Petrov-Galerkin projection: the images of a store's basis under `transform`."""

    def __init__(self, store: Store, transform: Callable[[VectorArray], VectorArray]) -> None:
        self.store, self.transform, self.product = store, transform, store.product
        self._images = store.basis.empty()
        self._matrices: dict[Operator, np.ndarray] = {}

    def vectors(self, coordinates: np.ndarray) -> VectorArray:
        return self._up_to_date()[: len(coordinates)].lincomb(coordinates)

    def matrix(self, op: Operator) -> np.ndarray:
        """The linear `op` on the store's basis, tested against the images."""
        old, basis, images = self._matrices.get(op, np.zeros((0, 0))), self.store.basis, self._up_to_date()
        if (done := len(old)) < len(basis):
            rows = op.apply2(images[done:], basis[:done])
            old = self._matrices[op] = np.hstack([np.vstack([old, rows]), op.apply2(images, basis[done:])])
        return old

    def _up_to_date(self) -> VectorArray:
        if len(new := self.store.basis[len(self._images) :]):
            images = self.transform(new)
            self._images.append(images.real if self.store.real else images)
        return self._images


@dataclass(eq=False)
class Span:
    """Vectors in a store, or their test vectors. They are formed at full size only when something needs them so."""

    store: Store | Tests
    coordinates: np.ndarray

    def __len__(self) -> int:
        return self.coordinates.shape[1]

    @cached_property
    def vectors(self) -> VectorArray:
        return self.store.vectors(self.coordinates)


def _adjoint_kind(op: Operator) -> str:
    """Whether `op` is `'hermitian'`, has an `'adjoint'` that can be applied, or `'none'`."""
    if not len(vector := random_vectors(op.source, 1)):
        return "none"
    try:
        image, adjoint = op.apply(vector), op.apply_adjoint(vector)
    except (NotImplementedError, ValueError):  # NumpyGenericOperator says ValueError
        return "none"
    # Exact equality: beside a penalty term, any tolerance would hide a real difference.
    return "adjoint" if (adjoint - image).norm()[0] else "hermitian"
