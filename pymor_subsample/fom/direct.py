"""A model of plain matrices, with our direct solver where it names none."""

from pymor.algorithms.timestepping import TimeStepper
from pymor.bindings.scipy import ScipySpSolveSolver
from pymor.models.basic import InstationaryModel
from pymor.models.interface import Model
from pymor.operators.constructions import IdentityOperator, VectorArrayOperator, VectorOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.solvers.interface import Solver
from pymor.solvers.newton import NewtonSolver
from pymor.vectorarrays.numpy import NumpyVectorSpace

from ..operators.affine import terms
from ..operators.harmonic import HarmonicModel
from ..operators.pointwise import PointwiseOperator
from ..operators.solvers import SparseLUSolver, linear_solver, solver_of
from ..operators.timestepping import SCHEMES, is_implicit
from ..solving import is_stock

FEWEST_UNKNOWNS = 1000  # below, pyMOR's own solver is as fast


def with_direct_solver(model: Model) -> Model:
    """A copy of `model` that uses `SparseLUSolver`; `model` itself if it names a solver, or may need its own."""
    in_time = isinstance(model, InstationaryModel)
    if model.order < FEWEST_UNKNOWNS or not is_stock(model) or (in_time and not is_implicit(model.time_stepper)):
        return model
    wholes = [model.operator, model.mass] if in_time else [model.operator]
    parts = [op for whole in wholes for _, op in terms(whole)]
    owners = [*parts, *wholes, model.time_stepper] if in_time else [*parts, *wholes]
    if any(map(_names_a_solver, owners)) or not all(map(is_plain, parts)):
        return model
    if model.operator.linear or (in_time and SCHEMES[type(model.time_stepper)].nonlinear_at is not None):
        return with_solver(model, SparseLUSolver())
    own = solver_of(model)
    return with_solver(
        model, (own if isinstance(own, NewtonSolver) else NewtonSolver()).with_(jacobian_solver=SparseLUSolver())
    )


def _names_a_solver(owner: Operator | TimeStepper) -> bool:
    """pyMOR gives each matrix a solver. Only that for sparse ones, as it comes, counts as none."""
    solver = linear_solver(owner.solver)
    return solver is not None and not (
        type(owner) is NumpyMatrixOperator and repr(solver) == repr(ScipySpSolveSolver())
    )


def with_solver(model: Model, solver: Solver) -> Model:
    """A copy, for which `solver_of` gives `solver`."""
    if isinstance(model, HarmonicModel):
        copy = model.with_(solver=solver)
    else:
        owner = "time_stepper" if isinstance(model, InstationaryModel) else "operator"
        copy = model.with_(**{owner: getattr(model, owner).with_(solver=solver)})
    if model.logging_disabled:
        copy.disable_logging()

    return copy


def is_plain(op: Operator) -> bool:
    """Whether `op` is NumPy or SciPy data, with no code of the user's in it."""
    ours = type(op) in (NumpyMatrixOperator, VectorOperator, VectorArrayOperator, IdentityOperator, PointwiseOperator)
    builtin = type(op).__module__.startswith("pymor.discretizers.builtin") and op.linear and not op.parametric
    return (ours or builtin) and isinstance(op.range, NumpyVectorSpace) and isinstance(op.source, NumpyVectorSpace)
