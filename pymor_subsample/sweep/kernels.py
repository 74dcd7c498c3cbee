"""The one place where a kernel is chosen."""

from contextlib import suppress

from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.bindings.scipy import ScipyLUSolveSolver, ScipySpSolveSolver
from pymor.models.basic import InstationaryModel, StationaryModel
from pymor.models.interface import Model

from ..operators.guesses import GuessingSolver
from ..operators.harmonic import HarmonicModel, depends_on_frequency
from ..operators.solvers import SparseLUSolver
from ..solving import compute_of
from .coefficients import NotBatchableError
from .compiled.chebyshev import BY_LAPACK, ChebyshevKernel
from .compiled.marching import MarchingKernel
from .compiled.policy import pays
from .kernel import Kernel
from .stationary import PencilKernel, StationaryKernel
from .stepping import DenseKernel, DiagonalKernel, NewtonKernel, SteppingKernel

KNOWN_SOLVERS = (type(None), ScipyLUSolveSolver, ScipySpSolveSolver, SparseLUSolver, GuessingSolver)


def kernel_for(model: Model) -> Kernel:
    """The fastest kernel that computes what pyMOR computes for `model`, or `NotBatchableError`."""
    owner = compute_of(model)
    for part in (getattr(model, "operator", None), getattr(model, "time_stepper", None)):
        solver = getattr(part, "solver", None)
        if type(solver) not in KNOWN_SOLVERS:
            raise NotBatchableError(f"the model is solved by its {type(solver).__name__}")
    if owner is StationaryModel:
        pencil = isinstance(model, HarmonicModel) and model.inertia is None and not model.discrete and model.order
        return PencilKernel(model) if pencil and not depends_on_frequency(model) else StationaryKernel(model)
    if owner is not InstationaryModel:
        raise NotBatchableError(f"{type(model).__name__} has its own way to solve")
    plain = _numpy_kernel(model)
    compiles = model.order and pays(*plain.seconds())
    if isinstance(plain, DenseKernel) and (compiles or model.order >= BY_LAPACK):
        with suppress(NotBatchableError):
            return ChebyshevKernel(plain)
    with suppress(NotBatchableError):
        return MarchingKernel(plain) if compiles else plain
    return plain


def _numpy_kernel(model: InstationaryModel) -> SteppingKernel:
    if not model.operator.linear and type(model.time_stepper) is ImplicitEulerTimeStepper:
        return NewtonKernel(model)
    try:
        return DiagonalKernel(model)
    except NotBatchableError:
        return DenseKernel(model)
