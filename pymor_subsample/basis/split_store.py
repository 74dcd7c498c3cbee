"""A store for waves, whose bases keep the structure that makes them stable."""

import numpy as np
from pymor.vectorarrays.interface import VectorArray, VectorSpace
from pymor.vectorarrays.numpy import NumpyVectorSpace

from ..operators.matrices import scaled_entries
from ..vectorarrays.coordinates import leading_modes, padded, real_parts
from ..vectorarrays.orthogonal import extend_orthonormal, inner
from .store import Store


class SplitStore(Store):
    """Each vector lies in one half of the unknowns; halves of equal length get the same vectors.

    With `V = diag(Phi, Phi)`, the Galerkin ROM of a first-order form is that of the second-order equation, and a
    Hamiltonian system stays one (the cotangent lift of Peng and Mohseni). On a staggered grid, the two coupling
    blocks stay adjoint to each other.
    """

    vectors_per_mode = 2

    def __init__(self, space: VectorSpace, halves: np.ndarray, sizes: np.ndarray, real: bool = False) -> None:
        super().__init__(space, scaled_entries(sizes**-2.0, space), real)
        self._sizes = sizes[:, np.newaxis]
        self._unknowns = [np.flatnonzero(halves == half) for half in (0, 1)]
        self._groups = [[0, 1]] if 2 * halves.sum() == len(halves) else [[0], [1]]
        self._stores = [Store(NumpyVectorSpace(len(self._unknowns[group[0]]))) for group in self._groups]
        self._half_of = np.zeros(0, dtype=int)  # for each basis vector

    def insert(self, modes: VectorArray, accuracy: float) -> np.ndarray:
        values = self._parts(modes).to_numpy() / self._sizes
        for group, store in zip(self._groups, self._stores, strict=True):
            parts = np.hstack([values[self._unknowns[half]] for half in group])
            known = len(store.basis)
            extend_orthonormal(
                store.basis, store.basis.space.from_numpy(parts), None, accuracy * np.linalg.norm(values)
            )
            for half in group:
                new = np.zeros((len(values), len(store.basis) - known), dtype=np.result_type(store.basis.to_numpy()))
                new[self._unknowns[half]] = store.basis[known:].to_numpy()
                self.basis.append(self.basis.space.from_numpy(new * self._sizes))
                self._half_of = np.append(self._half_of, np.full(new.shape[1], half))
        return inner(self.basis, modes, self.inner_product)

    def modes(self, data: np.ndarray, known: np.ndarray, count: int) -> np.ndarray:
        """As many vectors for each half."""
        size, columns = len(self.basis), []
        data, known = padded(real_parts(data) if self.real else data, size), padded(known, size)
        for group in self._groups:
            places = [np.flatnonzero(self._half_of == half) for half in group]
            own = known[places[0]]
            new = leading_modes(np.hstack([data[rows] for rows in places]), own[:, own.any(axis=0)], count)
            columns.append(np.zeros((size, len(group) * new.shape[1]), dtype=new.dtype))
            for i, rows in enumerate(places):
                columns[-1][rows, i :: len(group)] = new
        return np.hstack(columns)

    def restore(self, array: np.ndarray) -> None:
        super().restore(array)
        self._half_of = array[self._unknowns[1]].any(axis=0).astype(int)
        for (half, *_), store in zip(self._groups, self._stores, strict=True):
            store.restore((array / self._sizes)[self._unknowns[half]][:, self._half_of == half])
