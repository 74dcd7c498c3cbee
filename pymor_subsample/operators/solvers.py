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
from scipy.sparse.linalg import SuperLU, splu

from .affine import Matrix
from .matrices import sparse_matrix

ASYMMETRY = 1e-7  # that an iterative solver can leave


class SparseLUSolver(ScipyLinearSolver):
    """SuperLU with an ordering for symmetric sparsity patterns, as a pyMOR `Solver`.

    pyMOR's default solver cannot switch on SuperLU's symmetric mode, which halves the fill-in on typical meshes.
    This one also keeps its last factorisation for any equal matrix and for its adjoint, so a primal and an
    adjoint trajectory share one, and it works after pickling. Pivoting stays on, so any regular matrix is solved.
    """

    _matrix: Matrix | None = None
    _lu: SuperLU = None

    def __init__(self) -> None:
        super().__init__()

    def _solve_impl(self, matrix: Matrix, V: np.ndarray, initial_guess: object, promoted_type: object) -> np.ndarray:
        if matrix is not self._matrix:
            self._prepare(matrix)
        if np.iscomplexobj(V) and not np.iscomplexobj(self._factored):
            return self._lu.solve(V.real, self._mode) + 1j * self._lu.solve(V.imag, self._mode)
        return self._lu.solve(V, self._mode)

    def _prepare(self, matrix: Matrix) -> None:
        new = sps.csc_array(matrix, dtype=np.result_type(matrix.dtype, float), copy=True)
        comparable = self._matrix is not None and self._factored.shape == new.shape
        self._matrix = None
        if comparable and (self._factored != new).nnz == 0:
            self._mode = "N"
        elif comparable and (self._factored.T.conj() != new).nnz == 0:
            self._mode = "H"
        else:
            self._lu = None  # two factorisations at once would double the peak memory
            # Without a full diagonal, as in saddle point problems, pivoting would ruin the symmetric ordering.
            symmetric = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
            try:  # padding small supernodes with zeros, as SuperLU does by default, costs half as much time again
                self._lu = splu(new, relax=1, panel_size=4, **(symmetric if new.diagonal().all() else {}))
            except RuntimeError as error:
                raise InversionError(str(error)) from error
            self._factored: sps.csc_array = new
            self._mode = "N"
        self._matrix = matrix

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key not in ("_matrix", "_factored", "_lu")}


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
