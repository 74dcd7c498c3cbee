"""Compressed snapshots in one orthonormal basis, so that POD and projection work on small matrices."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from pymor.operators.interface import Operator
from pymor.vectorarrays.constructions import cat_arrays
from pymor.vectorarrays.interface import VectorArray, VectorSpace
from pymor.vectorarrays.numpy import NumpyVectorSpace

from ..solving import BLOCK_ENTRIES
from ..vectorarrays.conversion import NumpyConversion
from ..vectorarrays.coordinates import leading_modes, real_parts
from ..vectorarrays.orthogonal import ACCURACY, compress, extend_orthonormal, frobenius, inner, random_vectors

RESERVED_ENTRIES, RESERVED_VECTORS = 2**27, 2000  # memory that is not written to costs nothing
LONG = 2000  # copying shorter vectors costs less than reserving room for them
LOCAL_SHARE, LOCAL_FROM = 0.25, 6  # gathering this share of the basis's rows pays for so many vectors
_NO_ADJOINT = (NotImplementedError, ValueError)  # NumpyGenericOperator says the second


class Projector(ABC):
    """Projects fixed operators onto test vectors that only grow, and computes only what is new."""

    conversion: NumpyConversion
    product: Operator | None

    def __init__(self) -> None:
        self._matrices: dict[Operator, np.ndarray] = {}
        self._columns: dict[Operator, np.ndarray] = {}

    @property
    @abstractmethod
    def tests(self) -> VectorArray:
        """In the inner space of the conversion."""

    @abstractmethod
    def matrices(self, operators: Sequence[Operator]) -> list[np.ndarray]:
        """Linear operators on the store's basis, tested."""

    def matrix(self, op: Operator) -> np.ndarray:
        return self.matrices([op])[0]

    def columns(self, op: Operator) -> np.ndarray:
        """A vector-like operator, tested."""
        old, tests = self._columns.get(op, np.zeros((0, op.source.dim))), self.tests
        if len(old) < len(tests):
            old = self._columns[op] = np.vstack(
                [old, tests[len(old) :].inner(self.conversion.pack(op.as_range_array()))]
            )
        return old

    def vectors(self, coordinates: np.ndarray) -> VectorArray:
        return self.conversion.unpack(self.tests[: len(coordinates)].lincomb(coordinates))


class Store(Projector):
    """An orthonormal basis that only grows. Vectors are kept as coordinates in it.

    Coordinates taken earlier are shorter, and stand for vectors with zeros in the later places. If `real`, the basis
    stays so, and complex vectors have complex coordinates.
    """

    #: The most vectors that `modes` gives for one that is asked for.
    vectors_per_mode = 1

    def __init__(self, space: VectorSpace, product: Operator | None = None, real: bool = False) -> None:
        super().__init__()
        self.conversion, self.product, self.real = NumpyConversion(space), product, real
        self.basis = self.conversion.inner.empty()
        self.inner_product = self.conversion.operator(product)
        self._kinds: dict[Operator, str] = {}
        self._rows: dict[Operator, np.ndarray] = {}
        self._room = 0

    @property
    def tests(self) -> VectorArray:
        return self.basis

    def add(self, U: VectorArray, accuracy: float = ACCURACY) -> tuple[np.ndarray, np.ndarray]:
        """Store `U`. Its coordinates are `modes @ weights`, where `modes` are its POD modes times singular values."""
        modes, weights = compress(self.conversion.pack(U), self.inner_product, accuracy)
        return self.insert(modes, accuracy), weights

    def insert(self, modes: VectorArray, accuracy: float) -> np.ndarray:
        """Store what `compress` gave in the inner space of the conversion, and return its coordinates."""
        parts = self._parts(modes)
        self._make_room(parts)
        extend_orthonormal(self.basis, parts, self.inner_product, accuracy * frobenius(modes, self.inner_product))
        return inner(self.basis, modes, self.inner_product)

    def modes(self, data: np.ndarray, known: np.ndarray, count: int) -> np.ndarray:
        """Up to `count` POD modes of what the coordinates `data` have beyond the orthonormal ones `known`."""
        return leading_modes(real_parts(data) if self.real else data, known, count)

    def matrices(self, operators: Sequence[Operator]) -> list[np.ndarray]:
        for op in operators:
            if op not in self._matrices:
                self._matrices[op], self._kinds[op] = np.zeros((0, 0)), _adjoint_kind(op)
        for done in {len(self._matrices[op]) for op in operators} - {len(self.basis)}:
            self._catch_up([op for op, matrix in self._matrices.items() if len(matrix) == done], done)
        return [self._matrices[op] for op in operators]

    def rows(self, op: Operator) -> np.ndarray:
        """A linear output functional on the basis."""
        old = self._rows.get(op, np.zeros((op.range.dim, 0)))
        new = self.basis[old.shape[1] :]
        if len(new):
            old = self._rows[op] = np.hstack([old, op.apply(self.conversion.unpack(new)).to_numpy()])
        return old

    def restore(self, array: np.ndarray) -> None:
        self.basis, self._room = self.basis.space.from_numpy(np.asfortranarray(array)), 0
        for cache in (self._matrices, self._columns, self._rows):
            cache.clear()

    def _parts(self, U: VectorArray) -> VectorArray:
        return cat_arrays([U.real, U.imag]) if self.real else U

    def _make_room(self, new: VectorArray) -> None:
        """pyMOR would copy the whole basis for each addition. It reserves only for real vectors."""
        size, space = len(self.basis) + len(new), self.basis.space
        if isinstance(space, NumpyVectorSpace) and space.dim >= LONG:
            if np.iscomplexobj(new.to_numpy()) or np.iscomplexobj(self.basis.to_numpy()):
                self.basis, self._room = self.basis.copy(deep=True) if self._room else self.basis, 0
            elif size > self._room:
                old, self._room = self.basis, max(2 * size, min(RESERVED_ENTRIES // space.dim, RESERVED_VECTORS))
                self.basis = space.empty(reserve=self._room)
                self.basis.append(old)

    def _catch_up(self, operators: list[Operator], done: int) -> None:
        """Add the rows and columns of the new vectors, for several operators in each pass over the basis."""
        pack, known, new = self.conversion.pack, self.basis[:done], self.conversion.unpack(self.basis[done:])
        count = max(1, BLOCK_ENTRIES // (2 * len(new) * new.dim))
        for group in (operators[i : i + count] for i in range(0, len(operators), count)):
            unsymmetric = [op for op in group if self._kinds[op] == "adjoint"]
            images = [op.apply(new) for op in group] + [op.apply_adjoint(new) for op in unsymmetric]
            tested = self._tested(list(map(pack, images)))
            adjoints = dict(zip(unsymmetric, tested[len(group) :], strict=True))
            for op, columns in zip(group, tested, strict=False):
                if self._kinds[op] == "none":
                    rows = op.apply2(new, self.conversion.unpack(known))
                else:
                    rows = adjoints.get(op, columns)[:done].conj().T
                self._matrices[op] = np.hstack([np.vstack([self._matrices[op], rows]), columns])

    def _tested(self, images: list[VectorArray]) -> list[np.ndarray]:
        """The inner products with the basis. A summand that lives on a small part of the mesh needs only that part."""
        results = {}
        if isinstance(self.basis.space, NumpyVectorSpace) and len(images[0]) >= LOCAL_FROM:
            for i, image in enumerate(images):
                rows = np.flatnonzero(image.to_numpy().any(axis=1))
                if len(rows) < LOCAL_SHARE * image.dim:
                    results[i] = self.basis.to_numpy().T.take(rows, axis=1).conj() @ image.to_numpy()[rows]
        others = [i for i in range(len(images)) if i not in results]
        if others:
            together = cat_arrays([images[i] for i in others]) if len(others) > 1 else images[others[0]]
            results.update(zip(others, np.hsplit(self.basis.inner(together), len(others)), strict=True))
        return [results[i] for i in range(len(images))]

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"basis": self.basis.copy(deep=True), "_room": 0}


class LeftBasis(Projector):
    """The test vectors of a Petrov-Galerkin projection: the images of a store's basis under `transform`."""

    def __init__(self, store: Store, transform: Callable[[VectorArray], VectorArray]) -> None:
        super().__init__()
        self.store, self.transform, self.conversion, self.product = store, transform, store.conversion, store.product
        self._images = store.basis.empty()

    @property
    def tests(self) -> VectorArray:
        new = self.store.basis[len(self._images) :]
        if len(new):
            images = self.conversion.pack(self.transform(self.conversion.unpack(new)))
            self._images.append(images.real if self.store.real else images)
        return self._images

    def matrices(self, operators: Sequence[Operator]) -> list[np.ndarray]:
        for op in operators:
            inner_op = cast(Operator, self.conversion.operator(op))
            self._matrices[op] = bordered(self._matrices.get(op), inner_op, self.tests, self.store.basis)
        return [self._matrices[op] for op in operators]


@dataclass(eq=False)
class Span:
    """Vectors in a store, or their test vectors. They are formed at full size only when something needs them so."""

    store: Projector
    coordinates: np.ndarray

    def __len__(self) -> int:
        return self.coordinates.shape[1]

    @cached_property
    def vectors(self) -> VectorArray:
        return self.store.vectors(self.coordinates)


def bordered(old: np.ndarray | None, op: Operator, left: VectorArray, right: VectorArray) -> np.ndarray:
    """`op.apply2(left, right)`, of which `old` is the leading block."""
    old = np.zeros((0, 0)) if old is None else old
    done = len(old)
    if done >= len(right):
        return old
    try:  # the adjoint needs to be applied only to what is new
        rows = op.apply_adjoint(left[done:]).inner(right[:done])
    except _NO_ADJOINT:
        rows = op.apply2(left[done:], right[:done])
    return np.hstack([np.vstack([old, rows]), op.apply2(left, right[done:])])


def _adjoint_kind(op: Operator) -> str:
    """Whether `op` is `'hermitian'`, has an `'adjoint'` that can be applied, or `'none'`."""
    vector = random_vectors(op.source, 1)
    if not len(vector):
        return "none"
    try:
        image, adjoint = op.apply(vector), op.apply_adjoint(vector)
    except _NO_ADJOINT:
        return "none"
    # Exact equality: beside a penalty term, any tolerance would hide a real difference.
    return "adjoint" if (adjoint - image).norm()[0] else "hermitian"
