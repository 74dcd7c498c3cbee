"""PETSc's binary files: matrices and vectors one after another, big-endian, with no names and no types stated."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sps

from ...operators.affine import Matrix
from .symmetry import check_size
from .variables import Variables

MATRIX, VECTOR, INDEX_SET = 1211216, 1211214, 1211218
DENSE = -1  # in place of the count of entries
SCALARS = (">f8", ">c16", ">f4")  # only the length of the file tells them apart
#: Read as singles, the first half of a usual double has a size within the first factor of 1, the second hardly ever.
FIRST_HALVES, SECOND_HALVES = 1e2, 1e6


def is_petsc(head: bytes) -> bool:
    return any(int.from_bytes(head[:size], "big") in (MATRIX, VECTOR, INDEX_SET) for size in (4, 8))


def read_petsc(data: bytes) -> Variables:
    """The keys are `matrix` and `rhs` for the first of each kind, and `matrix2`, `rhs2` and so on for the others."""
    faults = []
    for scalar in SCALARS:
        try:
            objects = list(_Reader(data, scalar).objects())
        except ValueError as error:
            faults.append(error)
            continue
        named: dict[str, Matrix] = {}
        for kind, value in objects:
            count = sum(name.startswith(kind) for name in named)
            named[f"{kind}{count + 1 if count else ''}"] = value
        return Variables(named, named.__getitem__, "matrix" if "matrix" in named and "matrix2" not in named else None)
    raise faults[0]


class _Reader:
    def __init__(self, data: bytes, scalar: str) -> None:
        self.data, self.scalar, self.place = data, scalar, 0
        self.integer = ">i4" if any(data[:4]) else ">i8"

    def objects(self) -> Iterator[tuple[str, Matrix]]:
        while self.place < len(self.data):
            start, (kind, length) = self.place, self._take(self.integer, 2).tolist()
            if kind == MATRIX:
                yield "matrix", self._matrix(length, *self._take(self.integer, 2).tolist())
            elif kind == VECTOR:
                yield "rhs", self._values(length)
            elif kind == INDEX_SET:
                self._take(self.integer, length)
            else:
                raise ValueError(f"at byte {start:,} there begins no matrix, vector or index set")

    def _matrix(self, rows: int, columns: int, entries: int) -> Matrix:
        where = f"the matrix at byte {self.place:,}"
        check_size(rows, columns, where)
        if entries == DENSE:
            return self._values(rows * columns).reshape(rows, columns)
        counts, indices = self._take(self.integer, rows), self._take(self.integer, entries)
        if counts.min(initial=0) < 0 or counts.sum() != entries or not ((indices >= 0) & (indices < columns)).all():
            raise ValueError(f"the indices of {where} do not fit its size")
        return sps.csr_matrix((self._values(entries), indices, np.r_[0, np.cumsum(counts)]), (rows, columns))

    def _values(self, count: int) -> np.ndarray:
        values = self._take(self.scalar, count)
        if values.itemsize == 4 and count > 1:
            first, second = np.abs(values[::2]), np.abs(values[1::2])
            are_first = (first == 0) | ((first > 1 / FIRST_HALVES) & (first < FIRST_HALVES))
            if are_first.all() and np.mean((second > 1 / SECOND_HALVES) & (second < SECOND_HALVES)) < 0.5:
                raise ValueError("these are doubles, cut off in the middle")
        return values

    def _take(self, kind: str, count: int) -> np.ndarray:
        start, dtype = self.place, np.dtype(kind)
        self.place += count * dtype.itemsize
        if count < 0 or self.place > len(self.data):
            raise ValueError(f"it ends at byte {len(self.data):,}, within the {count:,} numbers from byte {start:,}")
        return np.frombuffer(self.data, dtype, count, start).astype(dtype.newbyteorder("="))
