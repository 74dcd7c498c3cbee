"""A linear affine model as SciPy matrices, with its Dirichlet rows told apart."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as spla
import scipy.sparse as sps
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.models.basic import InstationaryModel
from pymor.models.interface import Model
from pymor.operators.interface import Operator

from ...operators.affine import Coefficient, Matrix, terms
from ...operators.matrices import sparse_matrix
from ...operators.timestepping import IMEXEulerTimeStepper

ROLES = ("operator", "mass", "rhs", "output", "initial")
EULER = (ImplicitEulerTimeStepper, IMEXEulerTimeStepper)  # for a linear model, the same scheme
OTHERWISE = "Leave `estimator=` to the default, which is checked against the FOM but proves nothing"
MOST_GROUPS = 32  # of Dirichlet rows with data; each needs vectors of its own
DIGITS = 13  # to which the rows of one group are alike


class Summand(NamedTuple):
    coefficient: Coefficient
    matrix: Matrix


def refusal(reason: str, remedy: str = OTHERWISE) -> ValueError:
    return ValueError(f"CertifiedEstimator cannot certify this model: {reason}. {remedy}")


class Equation:
    """`mass u' + operator u = rhs`, with `y = output.T u`. Each is a list of summands, of which one has no parameter.

    Attributes
    ----------
    free
        The unknowns that are not fixed by a row with nothing but a diagonal entry.
    """

    def __init__(self, model: Model) -> None:
        self.in_time = isinstance(model, InstationaryModel)
        self.operator = _summands("operator", model.operator)
        if self.in_time and type(model.time_stepper) not in EULER:
            reason = f"the bound is for implicit Euler steps, not for a {type(model.time_stepper).__name__}"
            raise refusal(reason, "Give it an ImplicitEulerTimeStepper")

        self.mass = _summands("mass", model.mass) if self.in_time else []
        self.rhs = _summands("source", model.rhs, is_vector=True)
        self.initial = _summands("initial state", model.initial_data, is_vector=True) if self.in_time else []
        nothing = [Summand(1.0, np.zeros((model.order, model.rhs.source.dim)))]
        self.rhs, self.initial = self.rhs or nothing, self.initial or nothing * self.in_time
        outputs = _summands("output", model.output_functional) if model.dim_output else []
        self.output = [Summand(c, matrix.T.toarray()) for c, matrix in outputs]
        if not self.operator or (model.dim_output and not outputs) or (self.in_time and not self.mass):
            raise refusal("its operator, its mass or its output is zero")

        pattern = sum((abs(matrix) for _, matrix in self.operator + self.mass), sps.csr_array((model.order,) * 2))
        coupling = pattern - sps.diags_array(pattern.diagonal())
        self._has_data = (
            sum((abs(matrix).sum(axis=1) for _, matrix in self.rhs + self.initial), np.zeros(model.order)) > 0
        )
        is_fixed = (coupling.sum(axis=1) == 0) & ((coupling.sum(axis=0) > 0) | ~self._has_data)
        is_fixed &= not is_fixed.all()
        self.fixed, self.free = np.flatnonzero(is_fixed), np.flatnonzero(~is_fixed)

    def scale_fixed_rows(self, level: float) -> None:
        """Bring their diagonal entries to about `level`, so that no pivoting mixes them with the other equations."""
        diagonal = np.abs([matrix.diagonal()[self.fixed] for _, matrix in self.operator + self.mass]).sum(axis=0)
        factors = np.ones(len(self._has_data))
        factors[self.fixed] = level / np.where(diagonal > 0, diagonal, level)
        for summands in (self.operator, self.mass, self.rhs):
            summands[:] = [Summand(c, sps.diags_array(factors) @ matrix) for c, matrix in summands]

    def on_free(self, matrix: Matrix) -> Matrix:
        return sps.csr_array(matrix)[self.free][:, self.free]

    def boundary_values(self) -> np.ndarray:
        """Orthonormal columns that hold the solution on the fixed unknowns, at every parameter and time.

        Rows whose diagonal entries are in one proportion follow one scalar equation, each with its own data.
        """
        rows = self.fixed[self._has_data[self.fixed]]
        columns = [np.zeros((len(self._has_data), 0))]
        if not len(rows):
            return columns[0]
        diagonals = np.array([matrix.diagonal()[rows] for _, matrix in self.operator + self.mass])
        scales = diagonals[np.abs(diagonals).argmax(axis=0), np.arange(len(rows))]
        groups = np.unique(np.round(diagonals / scales, DIGITS), axis=1, return_inverse=True)[1].ravel()
        if groups.max() >= MOST_GROUPS:
            raise refusal("its Dirichlet rows differ from node to node", "Give all of them the same diagonal entry")
        sources = [matrix[rows] / scales[:, np.newaxis] for _, matrix in self.rhs]
        data = np.hstack([*sources, *(matrix[rows] for _, matrix in self.initial)])
        for group in range(groups.max() + 1):
            own = data[groups == group]
            own = own[:, own.any(axis=0)]
            span = spla.orth(own / np.linalg.norm(own, axis=0))
            columns.append(np.zeros((len(self._has_data), span.shape[1]), span.dtype))
            columns[-1][rows[groups == group]] = span
        return np.hstack(columns)


def _summands(role: str, op: Operator, is_vector: bool = False) -> list[Summand]:
    if not is_vector and {"t", "input"} & op.parameters.keys():
        raise refusal(f"its {role} changes in time")
    fixed, result = [], []
    for term in terms(op):
        if not term.affine:
            fault = "affine in the parameters; write it as a LincombOperator" if term.operator.linear else "linear"
            raise refusal(f"{term.operator.name} in its {role} is not {fault}")
        matrix = _columns(term.operator) if is_vector else sparse_matrix(term.operator)
        if matrix is None:
            remedy = "Bring one of pyMOR's reductors with its stability constant"
            raise refusal(f"{term.operator.name} in its {role} is not made of NumPy or SciPy data", remedy)
        if callable(term.coefficient):
            result.append(Summand(term.coefficient, matrix * 1.0))
        else:
            fixed.append(matrix * (term.coefficient * 1.0))
    return [Summand(1.0, sum(fixed[1:], fixed[0])), *result] if fixed else result


def _columns(op: Operator) -> np.ndarray | None:
    try:
        return op.as_range_array().to_numpy()
    except NotImplementedError:
        return None
