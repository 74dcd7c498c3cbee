"""A direct sparse solver for finite element and finite difference matrices."""

import numpy as np
import scipy.sparse as sps
from pymor.bindings.scipy import ScipyLinearSolver
from pymor.core.exceptions import InversionError
from pymor.models.interface import Model
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.solvers.interface import Solver
from pymor.solvers.newton import NewtonSolver
from pymor.vectorarrays.interface import VectorArray

from .._tools.checks import unknown_name
from . import pardiso
from .affine import Matrix
from .factors import Factors
from .matrices import sparse_matrix

BACKENDS = ("pardiso", "superlu")
ASYMMETRY = 1e-7  # that an iterative solver can leave


class SparseLUSolver(ScipyLinearSolver):
    """A direct solver for mesh matrices, as a pyMOR `Solver`. It solves any regular matrix, and works after pickling.

    It keeps its last factorisation for any equal matrix and for its adjoint, so a primal and an adjoint solution share
    one.

    Parameters
    ----------
    backend
        `'superlu'` is SciPy's, with an ordering for symmetric patterns that halves the fill-in on typical meshes.
        `'pardiso'` needs the extra `direct`. It takes Cholesky's method where it can, and analyses a pattern once.
        Complex matrices, and those on which it leaves a residual, go to SuperLU. By default the best one installed.
    """

    backend: str | None = None
    _matrix: Matrix | None = None
    _factors: Factors | None = None

    def __init__(self, backend: str | None = None) -> None:
        if backend not in (None, *BACKENDS):
            raise unknown_name("backend", str(backend), BACKENDS)
        if backend == "pardiso" and pardiso.library() is None:
            raise ImportError("the backend 'pardiso' needs Intel's MKL: pip install 'pymor_subsample[direct]'")
        super().__init__()
        self.backend = backend

    def _solve_impl(self, matrix: Matrix, V: np.ndarray, initial_guess: object, promoted_type: object) -> np.ndarray:
        factors = self._factors if matrix is self._matrix and self._factors else self._prepare(matrix)
        return factors.solve(V, self._is_adjoint)

    def _prepare(self, matrix: Matrix) -> Factors:
        new = sps.csc_array(matrix, dtype=np.result_type(matrix.dtype, float), copy=True)
        factors = self._factors = self._factors or Factors(self.backend)
        old, self._matrix, self._is_adjoint = factors.matrix, None, False
        if old is None or old.shape != new.shape:
            factors.factorise(new)
        elif (old != new).nnz:
            self._is_adjoint = not (old.T.conj() != new).nnz
            if not self._is_adjoint:
                factors.factorise(new)
        self._matrix = matrix
        return factors

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key not in ("_matrix", "_factors")}


def take_costly_factors(solver: Solver, matrix: Matrix, least: float) -> Factors | None:
    """Those of a symmetric `matrix` for keeps, if their `cost` is at least this. `solver` may have them already."""
    factors = solver._prepare(matrix)
    if not factors.cost >= least:
        return None
    solver._matrix = solver._factors = None
    return factors


def solver_of(model: Model) -> Solver | None:
    """The solver that the user gave to the model's time stepper, or else to its operator."""
    return getattr(getattr(model, "time_stepper", model.operator), "solver", None)


def linear_solver(solver: Solver | None) -> Solver | None:
    """`solver`, or the one inside Newton's method."""
    return solver.jacobian_solver if isinstance(solver, NewtonSolver) else solver


class AdjointSolver:
    """`V -> A^-H V` for an assembled operator, with one factorisation where its matrix is at hand.

    Otherwise it takes `solver` or the operator's own. Some, as NGSolve's, have no adjoint solve; they serve if the
    operator is Hermitian.
    """

    def __init__(self, operator: Operator, solver: Solver | None = None) -> None:
        self.operator = operator
        self.solver = linear_solver(solver)
        matrix = None if self.solver or isinstance(operator, NumpyMatrixOperator) else sparse_matrix(operator)
        if matrix is not None:
            self.operator, self.solver = NumpyMatrixOperator(matrix), SparseLUSolver()
        self._converts, self._adjoint = self.operator.source != operator.source, self.operator.H

    def __call__(self, V: VectorArray) -> VectorArray:
        if self._converts:
            return V.space.from_numpy(self._solve(self.operator.source.from_numpy(V.to_numpy())).to_numpy())
        return self._solve(V)

    def _solve(self, V: VectorArray) -> VectorArray:
        try:
            return self._adjoint.apply_inverse(V, solver=self.solver)
        except (NotImplementedError, InversionError) as error:
            if self._adjoint is self.operator:
                raise
            U = self.operator.apply_inverse(V, solver=self.solver)
            if not self._is_hermitian_near(U[:1]):
                raise NotImplementedError(
                    "the model has no adjoint solve, and its operator is not symmetric"
                ) from error
            self._adjoint = self.operator
            return U

    def _is_hermitian_near(self, solution: VectorArray) -> bool:
        """Tried on solutions, which are zero wherever the solver leaves Dirichlet nodes out."""
        pair = solution.copy()
        pair.append(self.operator.apply_inverse(solution, solver=self.solver))
        pair.scal(1 / np.where(pair.norm() > 0, pair.norm(), 1))
        matrix = self.operator.apply2(pair, pair)
        return np.abs(matrix - matrix.conj().T).max() <= ASYMMETRY * np.abs(matrix).max()
