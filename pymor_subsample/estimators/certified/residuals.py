"""The richer space W of a bound, with the equation on it and the residuals of all its vectors."""

import numpy as np
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.vectorarrays.numpy import NumpyVectorSpace

from ...operators.definite import Cholesky, is_hermitian, magnitudes
from ...vectorarrays.orthogonal import extend_orthonormal, extend_range
from .bounds import Part
from .equation import ROLES, Equation

SYMMETRIC = 1e-15  # of its entries: a matrix this close to its adjoint differs from it by less than the allowance


class ResidualRange:
    """An orthonormal basis for whitened residuals. It misses at most the share `accuracy` of each."""

    def __init__(self, norm: Cholesky, accuracy: float) -> None:
        self.norm, self.accuracy = norm, accuracy
        self.basis = NumpyVectorSpace(norm.matrix.shape[0]).empty()
        self._blocks: dict[int, list[np.ndarray]] = {}

    def add(self, images: dict[int, np.ndarray]) -> None:
        """Take in more columns for each of these keys."""
        if not sum(block.shape[1] for block in images.values()):
            return
        columns = self.norm.whitened(np.hstack(list(images.values())))
        lengths = np.linalg.norm(columns, axis=0)
        U = self.basis.space.make_array(np.asfortranarray(columns / np.where(lengths > 0, lengths, 1)))
        extend_orthonormal(self.basis, U, None, self.accuracy)
        ends = np.cumsum([block.shape[1] for block in images.values()])
        for key, block in zip(images, np.hsplit(self.basis.inner(U) * lengths, ends[:-1]), strict=True):
            self._blocks.setdefault(key, []).append(block)

    def coordinates(self, keys: range, width: int) -> np.ndarray:
        """Those of all `width` columns, with the axes (key, basis vector, column)."""
        blocks = [block for key in keys for block in self._blocks.get(key, [])]
        result = np.zeros(
            (len(keys), len(self.basis), width), np.result_type(float, *{block.dtype for block in blocks})
        )
        for matrix, key in zip(result, keys, strict=True):
            start = 0
            for block in self._blocks.get(key, []):
                matrix[: len(block), start : start + block.shape[1]] = block
                start += block.shape[1]
        return result


class RicherSpace:
    """W only grows. It is orthonormal in `norm` on the free unknowns, and has vectors of its own for the fixed ones.

    So Galerkin's method in W is exact on the fixed unknowns, and residuals count only on the free ones.
    """

    def __init__(self, equation: Equation, norm: Cholesky, accuracy: float) -> None:
        self.equation, self._product = equation, NumpyMatrixOperator(norm.matrix)
        diagonal = norm.matrix.diagonal().real
        self._level = float(np.median(diagonal))  # the weight of a fixed unknown
        equation.scale_fixed_rows(self._level)
        self._square, boundary = equation.operator + equation.mass, equation.boundary_values() / np.sqrt(self._level)
        on_free = [equation.on_free(matrix) for _, matrix in self._square]
        self._sizes = np.array([(magnitudes(matrix) / diagonal).max() for matrix in on_free])
        is_self_adjoint = all(is_hermitian(matrix, SYMMETRIC) for matrix in on_free)
        self._primal = ResidualRange(norm, accuracy)
        self._dual = self._primal if is_self_adjoint and not boundary.size else ResidualRange(norm, accuracy)
        self._keys, start = {}, 0
        for role in ROLES:
            self._keys[role] = range(start, start + len(getattr(equation, role)))
            start = self._keys[role].stop
        self._primal.add({key: f[equation.free] for key, (_, f) in zip(self._keys["rhs"], equation.rhs, strict=True)})
        self._dual.add(
            {key: c[equation.free].conj() for key, (_, c) in zip(self._keys["output"], equation.output, strict=True)}
        )

        self._inner = self._product.source.empty()
        self.basis = np.zeros((len(equation.free) + len(equation.fixed), 0))
        self._matrices = np.zeros((len(self._square), 0, 0))
        self._append(boundary)
        for _, vectors in equation.initial:
            self.extend(vectors)

    def extend(self, vectors: np.ndarray) -> None:
        """By what W lacks of these columns on the free unknowns."""
        known = len(self._inner)
        extend_range(self._inner, self._inner.space.make_array(vectors[self.equation.free]), self._product)
        inner = self._inner[known:].to_numpy()
        new = np.zeros((len(vectors), inner.shape[1]), inner.dtype)
        new[self.equation.free] = inner
        self._append(new)

    def _append(self, new: np.ndarray) -> None:
        old, free = self.basis, self.equation.free
        if not new.shape[1]:
            return
        self.basis = np.hstack([old, new])
        images = [matrix @ new for _, matrix in self._square]
        adjoints = [(matrix.T @ new.conj()).conj() for _, matrix in self._square]
        tested = np.hsplit((np.hstack(images + adjoints).conj().T @ self.basis).conj().T, 2 * len(images))
        self._matrices = np.array(
            [_bordered(*parts) for parts in zip(self._matrices, tested, tested[len(images) :], strict=False)]
        )
        self._primal.add({key: image[free] for key, image in enumerate(images)})
        if self._dual is not self._primal and self.equation.output:
            self._dual.add({key: image[free] for key, image in enumerate(adjoints)})

    def roughness(self) -> np.ndarray:
        """The norm of each vector of W in the diagonal of X."""
        diagonal = np.full(len(self.basis), self._level)
        diagonal[self.equation.free] = self._product.matrix.diagonal().real
        return np.sqrt(diagonal @ np.abs(self.basis) ** 2)

    def parts(self) -> dict[str, Part | None]:
        """The equation on W. The dual residuals are conjugated, so that they take the coefficients as they are."""
        equation, W = self.equation, self.basis
        reduced: dict[str, np.ndarray | list[np.ndarray]] = {
            "operator": self._matrices[self._keys["operator"]],
            "mass": self._matrices[self._keys["mass"]],
            "rhs": [(f.conj().T @ W).conj().T for _, f in equation.rhs],
            "output": [W.T @ c for _, c in equation.output],
            "initial": [self._coordinates(u) for _, u in equation.initial],
        }
        return {role: self._part(role, np.array(stack)) if len(stack) else None for role, stack in reduced.items()}

    def _part(self, role: str, reduced: np.ndarray) -> Part:
        keys, width = self._keys[role], reduced.shape[2]
        is_square, nothing = role in ("operator", "mass"), np.zeros((len(keys), 0, width))
        primal = self._primal.coordinates(keys, width) if is_square or role == "rhs" else nothing
        dual = nothing
        if is_square and self._dual is self._primal and self.equation.output:
            dual = primal.conj() if np.iscomplexobj(primal) else primal
        elif self.equation.output and (is_square or role == "output"):
            dual = self._dual.coordinates(keys, width).conj()
        sizes = self._sizes[keys] if is_square else np.zeros(len(keys))
        lengths = np.linalg.norm(primal, axis=(1, 2)), np.linalg.norm(dual, axis=(1, 2))
        return Part([c for c, _ in getattr(self.equation, role)], reduced, primal, dual, np.array([sizes, *lengths]))

    def _coordinates(self, vectors: np.ndarray) -> np.ndarray:
        """Those of columns that lie in W."""
        weighted = self._level * vectors.astype(np.result_type(vectors, self._product.matrix))
        weighted[self.equation.free] = self._product.matrix @ vectors[self.equation.free]
        return self.basis.conj().T @ weighted


def _bordered(old: np.ndarray, columns: np.ndarray, adjoint_columns: np.ndarray) -> np.ndarray:
    """A projected matrix, with the new columns of itself and of its adjoint."""
    return np.hstack([np.vstack([old, adjoint_columns[: len(old)].conj().T]), columns])
