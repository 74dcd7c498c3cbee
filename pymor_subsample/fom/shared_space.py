"""Stationary solutions at many parameters from one factorisation, in a space of preconditioned residuals."""

from __future__ import annotations

import numpy as np
import scipy.linalg as spla
import scipy.sparse as sps
from pymor.models.basic import StationaryModel
from pymor.models.interface import Model
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ..operators.affine import Coefficient, Matrix, terms
from ..operators.definite import ASSEMBLY, is_hermitian, is_semidefinite, magnitudes
from ..operators.factors import Factors
from ..operators.matrices import sparse_matrix
from ..operators.solvers import SparseLUSolver, solver_of, take_costly_factors
from ..parameters import ParameterSet
from ..solving import is_stock
from ..sweep.coefficients import Batch
from ..vectorarrays.coordinates import real_parts
from ..vectorarrays.orthogonal import extend_range
from .adjoint import MAX_OUTPUTS, sensors
from .direct import is_plain

FEWEST_UNKNOWNS = 3000  # no smaller matrix has costly factors
#: A snapshot takes about so many solves with the factors, and one more for each decade of contrast.
SOLVES_PER_SNAPSHOT = 3.5
#: The credit: steps worth so many factorisations at first, since early snapshots take most; and these for each.
FIRST_FACTORISATIONS, STEPS_PER_SOLVE = 25, 4
LARGEST = 1000  # vectors, with which a step costs as much as a factorisation; unwritten room for them costs nothing
NOISE = 1e-10  # of its solution: a smaller residual is round-off


def may_share_a_space(model: Model) -> bool:
    """As far as can be told without a factorisation."""
    if not (type(model) is StationaryModel and is_stock(model) and model.order >= FEWEST_UNKNOWNS):
        return False
    has_outputs = 0 < model.dim_output <= MAX_OUTPUTS and model.output_functional.linear
    is_affine = all(part.affine and is_plain(part.operator) for part in terms(model.operator))
    return has_outputs and is_affine and model.operator.parametric and type(solver_of(model)) is SparseLUSolver


class SharedSpace:
    """Galerkin's method for a sum of symmetric semidefinite matrices, with a bound on the error of each output.

    Let `P = sum(A[q])` be the matrix at the anchor, and `sum(w[q] A[q])` that at a parameter. With `z = P^-1 r`, the
    square of a residual's dual energy norm is at most `sum(z A[q] z / w[q])`, and an output is off by at most that norm
    of the primal residual times that of the dual one. While that is too much, both `z` join the space. This is a
    Krylov method that all parameters share.

    Attributes
    ----------
    basis
        Orthonormal in `P`.
    credit
        The steps that may still be taken.
    """

    def __init__(self, model: Model, anchor: Mu, matrices: list[Matrix], factors: Factors) -> None:
        """`matrices` are the summands at `anchor`, and `factors` those of their sum."""
        self.model, self._factors = model, factors
        self._coefficients = [c for c, _ in terms(model.operator)]
        self._at_anchor = _values(self._coefficients, Batch.of_mu(anchor))[0]
        self._stack = sps.vstack(matrices, format="csr")
        self._product = NumpyMatrixOperator(factors.matrix)
        self.basis = model.solution_space.empty(reserve=LARGEST)
        self._matrices = np.zeros((len(matrices), LARGEST, LARGEST))  # only the leading upper triangles are written
        self._right = self._projected = np.zeros((0, 0))
        self.credit = round(FIRST_FACTORISATIONS * factors.cost)

    @classmethod
    def at(cls, model: Model, anchor: Mu, points: ParameterSet | None) -> SharedSpace | None:
        """`None` unless the bound holds for `model`, and the space saves time on `points`, if they are given."""
        if not may_share_a_space(model):
            return None
        coefficients, operators = zip(*terms(model.operator), strict=True)
        at_anchor = _values(coefficients, Batch.of_mu(anchor))[0]
        decades = 0 if points is None else _decades(_values(coefficients, Batch.of(points)), at_anchor)
        matrix = sparse_matrix(model.operator.assemble(anchor))
        factors = take_costly_factors(solver_of(model), matrix, SOLVES_PER_SNAPSHOT + decades)
        if factors is None:
            return None
        matrices = [sparse_matrix(op) * value for op, value in zip(operators, at_anchor, strict=True)]
        return cls(model, anchor, matrices, factors) if all(map(_is_semidefinite, matrices)) else None

    def solve(self, mu: Mu, allowed: np.ndarray) -> np.ndarray | None:
        """The primal and each dual solution as columns; `None` if they cannot be had here, or not cheaply.

        `allowed` is the error of each output, or the norm of all.
        """
        right = self._right_sides(mu)
        weights = self._weights(mu, right)
        if weights is None:
            return None
        self.credit += STEPS_PER_SOLVE
        while True:
            solutions = self._galerkin(weights, right)
            residuals = right - np.tensordot(weights, self._images(solutions), 1)
            directions = self._factors.solve(residuals)
            energies = np.abs(np.einsum("qij,ij->qj", self._images(directions), directions))
            sizes = np.sqrt((1 / weights) @ energies)
            round_off = np.abs(residuals[:, 0] @ solutions[:, 1:])  # the residual is not quite orthogonal to the space
            bounds = sizes[0] * sizes[1:] + round_off
            if np.all((bounds if allowed.ndim else np.linalg.norm(bounds)) <= allowed):
                return solutions
            is_clear = energies.sum(axis=0) > NOISE**2 * np.abs(np.einsum("ij,ij->j", right, solutions))
            if self.credit <= 0 or len(self.basis) + len(is_clear) > LARGEST or not is_clear.any():
                return None
            self.credit -= 1
            new = self.basis.space.empty()  # Galerkin's method has made them orthogonal to the space
            extend_range(new, new.space.make_array(directions[:, is_clear]), self._product)
            self._append(new)

    def galerkin(self, mu: Mu) -> np.ndarray | None:
        """The same columns in the space as it is. They are accurate where `solve` has been."""
        right = self._right_sides(mu)
        weights = self._weights(mu, right)
        return None if weights is None else self._galerkin(weights, right)

    def extend(self, vectors: np.ndarray) -> None:
        known, vectors = len(self.basis), real_parts(vectors)
        if known + vectors.shape[1] <= LARGEST:
            extend_range(self.basis, self.basis.space.make_array(vectors), self._product)
            self._project(known)

    def restore(self, basis: np.ndarray, credit: int) -> None:
        self._append(self.basis.space.make_array(basis[:, :LARGEST]))
        self.credit = credit

    def _right_sides(self, mu: Mu) -> np.ndarray:
        return np.hstack([self.model.rhs.as_range_array(mu).to_numpy(), sensors(self.model, mu, None).to_numpy()])

    def _weights(self, mu: Mu, right: np.ndarray) -> np.ndarray | None:
        """Those of the summands; `None` unless the bound holds with them, and `right` is real."""
        weights = _values(self._coefficients, Batch.of_mu(mu))[0] / self._at_anchor
        is_real = not (np.iscomplexobj(right) or np.iscomplexobj(weights))
        return weights if is_real and np.isfinite(right).all() and ((weights > 0) & (weights < np.inf)).all() else None

    def _galerkin(self, weights: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Passes over the basis are the cost, so right sides that stay the same are projected once."""
        basis, size = self.basis.to_numpy(), len(self.basis)
        if not np.array_equal(right, self._right):
            self._right, self._projected = right, np.zeros((0, right.shape[1]))
        self._projected = np.vstack([self._projected, (right.T @ basis[:, len(self._projected) :]).T])
        matrix = np.einsum("q,qij->ij", weights, self._matrices[:, :size, :size])
        coordinates = spla.cho_solve(spla.cho_factor(matrix.T, lower=True, overwrite_a=True), self._projected)
        return (coordinates.T @ basis.T).T  # BLAS is much faster with the long axis last

    def _append(self, vectors: VectorArray) -> None:
        known = len(self.basis)
        self.basis.append(vectors)
        self._project(known)

    def _project(self, known: int) -> None:
        basis, size = self.basis.to_numpy(), len(self.basis)
        images = self._images(basis[:, known:]).swapaxes(1, 2)
        rows = (images.reshape(-1, len(basis)) @ basis).reshape(len(images), size - known, size)
        self._matrices[:, :size, known:size] = rows.swapaxes(1, 2)

    def _images(self, vectors: np.ndarray) -> np.ndarray:
        """Under each summand."""
        return (self._stack @ vectors).reshape(len(self._coefficients), *vectors.shape)


def _values(coefficients: list[Coefficient] | tuple[Coefficient, ...], batch: Batch) -> np.ndarray:
    """With a row for each point."""
    return np.column_stack([np.broadcast_to(batch.evaluate(c)[0], batch.size) for c in coefficients])


def _decades(values: np.ndarray, at_anchor: np.ndarray) -> float:
    """The typical contrast among the weights of the summands."""
    with np.errstate(all="ignore"):
        return float(np.median(np.ptp(np.log10(np.abs(values / at_anchor)), axis=1)))


def _is_semidefinite(matrix: Matrix) -> bool:
    """And real, and not zero."""
    if np.iscomplexobj(matrix) or not matrix.count_nonzero():
        return False
    return is_hermitian(matrix) and is_semidefinite(matrix, ASSEMBLY * magnitudes(matrix))
