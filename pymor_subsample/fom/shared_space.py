"""Stationary solutions at many parameters from one factorisation, in a space of preconditioned residuals."""

from __future__ import annotations

import numpy as np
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
from ..solving import is_stock
from ..vectorarrays.orthogonal import extend_range
from .adjoint import MAX_OUTPUTS, sensors
from .direct import is_plain

FIRST_STEPS, STEPS_PER_SOLVE = 60, 4  # the credit: beyond it, factorisations are the cheaper way
LARGEST = 800  # vectors, with which a step costs as much as a factorisation; unwritten room for them costs nothing
NOISE = 1e-10  # of its solution: a smaller residual is round-off


class SharedSpace:
    """Galerkin's method for a sum of symmetric semidefinite matrices, with a bound on the error of each output.

    With `P` the matrix at the `anchor`, and `alpha` the least ratio of the coefficients to those there, an output is
    off by at most `|r| |r_du| / alpha` in the norm of `P^-1`. While that is too much, `P^-1 r` and `P^-1 r_du` join the
    space. This is a Krylov method that all parameters share.

    Attributes
    ----------
    basis
        Orthonormal in `P`.
    credit
        The steps that may still be taken.
    """

    def __init__(self, model: Model, anchor: Mu, summands: list[tuple[Coefficient, Matrix]], factors: Factors) -> None:
        """At `anchor`, each of the `summands` has the weight 1."""
        self.model, self.anchor, self._factors = model, anchor, factors
        self._coefficients = [c for c, _ in summands]
        self._stack = sps.vstack([matrix for _, matrix in summands], format="csr")
        self._product = NumpyMatrixOperator(factors.matrix)
        self.basis = model.solution_space.empty(reserve=LARGEST)
        self._matrices = np.zeros((len(summands), 0, 0))
        self.credit = FIRST_STEPS

    @classmethod
    def at(cls, model: Model, anchor: Mu) -> SharedSpace | None:
        """`None` unless the bound holds for `model`, and its factorisation is costly."""
        if not (type(model) is StationaryModel and is_stock(model) and 0 < model.dim_output <= MAX_OUTPUTS):
            return None
        solver, parts = solver_of(model), terms(model.operator)
        is_affine = model.operator.parametric and all(part.affine and is_plain(part.operator) for part in parts)
        if not (solver and type(solver) is SparseLUSolver and is_affine and model.output_functional.linear):
            return None
        factors = take_costly_factors(solver, sparse_matrix(model.operator.assemble(anchor)))
        if factors is None:
            return None
        summands = [(c, sps.csr_array(sparse_matrix(op)) * _value(c, anchor)) for c, op in parts]
        return cls(model, anchor, summands, factors) if all(_is_semidefinite(A) for _, A in summands) else None

    def solve(self, mu: Mu, allowed: np.ndarray) -> np.ndarray | None:
        """The primal and each dual solution as columns; `None` if they cannot be had here, or not cheaply.

        `allowed` is the error of each output, or the norm of all.
        """

        right = np.hstack([self.model.rhs.as_range_array(mu).to_numpy(), sensors(self.model, mu, None).to_numpy()])
        weights = self._weights(mu, right)
        if weights is None:
            return None
        self.credit += STEPS_PER_SOLVE
        projected = np.zeros((0, right.shape[1]))
        while True:
            projected = np.vstack([projected, self.basis.to_numpy()[:, len(projected) :].T @ right])
            solutions = self._galerkin(weights, projected)

            residuals = right - np.tensordot(weights, self._images(solutions), 1)
            directions = self._factors.solve(residuals)
            sizes = np.sqrt(np.abs(np.einsum("ij,ij->j", residuals, directions)))
            round_off = np.abs(residuals[:, 0] @ solutions[:, 1:])  # the residual is not quite orthogonal to the space
            bounds = sizes[0] * sizes[1:] / weights.min() + round_off
            if np.all((bounds if allowed.ndim else np.linalg.norm(bounds)) <= allowed):
                return solutions
            is_clear = sizes**2 > NOISE**2 * np.abs(np.einsum("ij,ij->j", right, solutions))
            if self.credit <= 0 or len(self.basis) >= LARGEST or not is_clear.any():
                return None
            self.credit -= 1
            new = self.basis.space.empty()  # Galerkin's method has made them orthogonal to the space
            extend_range(new, new.space.make_array(directions[:, is_clear]), self._product)
            self._append(new)

    def galerkin(self, mu: Mu, right: VectorArray) -> VectorArray | None:
        """Solutions in the space as it is. For the source or the sensors, they are accurate where `solve` has been."""
        weights = self._weights(mu, right.to_numpy())
        return None if weights is None else right.space.from_numpy(self._galerkin(weights, self.basis.inner(right)))

    def extend(self, vectors: np.ndarray) -> None:
        known = len(self.basis)
        vectors = np.hstack([vectors.real, vectors.imag]) if np.iscomplexobj(vectors) else vectors

        extend_range(self.basis, self.basis.space.make_array(vectors), self._product)
        self._project(known)

    def restore(self, basis: np.ndarray, credit: int) -> None:
        self._append(self.basis.space.make_array(basis))

        self.credit = credit

    def _weights(self, mu: Mu, right: np.ndarray) -> np.ndarray | None:
        """Those of the summands; `None` unless the bound holds with them, and `right` is real."""
        weights = np.array([_value(c, mu) / _value(c, self.anchor) for c in self._coefficients])
        is_real = not (np.iscomplexobj(right) or np.iscomplexobj(weights))
        return weights if is_real and np.isfinite(right).all() and ((weights > 0) & (weights < np.inf)).all() else None

    def _galerkin(self, weights: np.ndarray, projected: np.ndarray) -> np.ndarray:
        coordinates = np.linalg.solve(np.tensordot(weights, self._matrices, 1), projected)
        return (coordinates.T @ self.basis.to_numpy().T).T  # BLAS is much faster with the long axis last

    def _append(self, vectors: VectorArray) -> None:
        known = len(self.basis)
        self.basis.append(vectors)
        self._project(known)

    def _project(self, known: int) -> None:
        basis, count = self.basis.to_numpy(), len(self._matrices)
        images = np.hstack(list(self._images(basis[:, known:])))
        columns = (images.T @ basis).reshape(count, basis.shape[1] - known, basis.shape[1]).swapaxes(1, 2)
        self._matrices = np.dstack([np.hstack([self._matrices, columns[:, :known].swapaxes(1, 2)]), columns])

    def _images(self, vectors: np.ndarray) -> np.ndarray:
        """Under each summand."""
        return (self._stack @ vectors).reshape(len(self._coefficients), *vectors.shape)


def _value(coefficient: Coefficient, mu: Mu) -> complex:
    return coefficient.evaluate(mu) if callable(coefficient) else coefficient


def _is_semidefinite(matrix: Matrix) -> bool:
    """And real, and not zero."""
    if np.iscomplexobj(matrix) or not matrix.count_nonzero():
        return False
    return is_hermitian(matrix) and is_semidefinite(matrix, ASSEMBLY * magnitudes(matrix))
