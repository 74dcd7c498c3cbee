"""A linear system at one frequency, as a stationary model in which the frequency is one more parameter."""

from collections.abc import Sequence
from functools import cache
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from pymor.models.basic import StationaryModel
from pymor.models.interface import Model
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.operators.constructions import LincombOperator, ZeroOperator
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu, Parameters
from pymor.parameters.functionals import ExpressionParameterFunctional, ParameterFunctional
from pymor.solvers.interface import Solver
from pymor.vectorarrays.numpy import NumpyVectorSpace

from ..local_models import PiecewiseModel
from ..parameters import FREQUENCY, ParameterSet
from .affine import Coefficient, Term, combine, terms
from .solvers import SparseLUSolver

ROLES = ("operator", "rhs", "output_functional", "mass", "initial_data")
PENCIL = ("stiffness", "damping", "inertia")
OUTPUTS = ("position_output", "velocity_output")


class AtFrequency(ParameterFunctional):
    """A `coefficient` of the transfer function's argument `s`, as a function of the angular frequency."""

    def __init__(self, coefficient: ParameterFunctional, discrete: bool) -> None:
        self.coefficient, self.discrete = coefficient, discrete

    def argument(self, frequency: np.ndarray) -> np.ndarray:
        return np.exp(1j * frequency) if self.discrete else 1j * frequency

    def evaluate(self, mu: Mu) -> complex:
        return self.coefficient.evaluate(mu.with_(**{FREQUENCY: self.argument(mu[FREQUENCY])}))


class HarmonicModel(StationaryModel):
    """`(stiffness + z damping + z^2 inertia) X = rhs`, with the output `(position_output + z velocity_output) X`.

    `z` is `i w`, or `exp(i w)` in discrete time. `rhs` has a column for each input, and so have the solution and the
    output. The feedthrough is left out: it cancels in every error.
    """

    def __init__(
        self,
        stiffness: Operator,
        damping: Operator,
        rhs: Operator,
        position_output: Operator,
        inertia: Operator | None = None,
        velocity_output: Operator | None = None,
        discrete: bool = False,
        solver: Solver | None = None,
        error_estimator: object = None,
        name: str | None = None,
    ) -> None:
        operator = polynomial([stiffness, damping, inertia], discrete).with_(solver=solver)
        output = polynomial([position_output, velocity_output], discrete)
        no_rhs = ZeroOperator(operator.range, NumpyVectorSpace(1))  # pyMOR's takes one column only
        super().__init__(operator, no_rhs, output, error_estimator=error_estimator, name=name)
        self.stiffness, self.damping, self.inertia, self.rhs = stiffness, damping, inertia, rhs
        self.position_output, self.velocity_output = position_output, velocity_output
        self.discrete, self.solver = discrete, solver


def polynomial(parts: Sequence[Operator | None], discrete: bool) -> Operator:
    """`parts[0] + z parts[1] + ...`; only the last may be `None`."""
    given = [part for part in parts if part is not None]
    return LincombOperator(given, _powers(discrete)[: len(given)])


@cache
def _powers(discrete: bool) -> list[Coefficient]:
    texts = ("exp(1j * s[0])", "exp(2j * s[0])") if discrete else ("1j * s[0]", "-s[0]**2")
    return [1.0, *(ExpressionParameterFunctional(text, {FREQUENCY: 1}) for text in texts)]


def harmonic_form(model: Model) -> HarmonicModel:
    """That of an `LTIModel` or a `SecondOrderModel`."""
    if isinstance(model, PiecewiseModel):
        return cast(HarmonicModel, model.in_form(harmonic_form))
    if isinstance(model, LTIModel):
        parts = {"stiffness": -model.A, "damping": model.E, "position_output": model.C}
    elif isinstance(model, SecondOrderModel):
        parts = {"stiffness": model.K, "damping": model.E, "inertia": model.M}
        parts |= {"position_output": model.Cp, "velocity_output": model.Cv}
    else:
        raise TypeError(f"frequencies need an LTIModel or a SecondOrderModel, not a {type(model).__name__}")
    if "t" in model.transfer_function.parameters:
        raise ValueError("a model with a transfer function cannot depend on 't'")
    if FREQUENCY in model.D.parameters:
        raise ValueError(f"the feedthrough cannot depend on {FREQUENCY!r}; add it to the ROM's response afterwards")
    parts = {role: _at_frequency(op, model.sampling_time > 0) for role, op in (parts | {"rhs": model.B}).items()}
    sparse = any(getattr(op, "sparse", False) for _, op in terms(parts["stiffness"]))
    solver = getattr(model, "shifted_system_solver", None) or (SparseLUSolver() if sparse else None)
    estimator = getattr(model.error_estimator, "at_one_frequency", None)
    options = {"discrete": model.sampling_time > 0, "solver": solver, "error_estimator": estimator, "name": model.name}
    harmonic = HarmonicModel(**parts, **options)
    harmonic.disable_logging()
    return harmonic


def _at_frequency(op: Operator, discrete: bool) -> Operator:
    if FREQUENCY not in op.parameters:
        return op
    if any(FREQUENCY in part.parameters for _, part in terms(op)):
        raise ValueError(
            f"{FREQUENCY!r} may stand only in the coefficients of a LincombOperator, not inside an operator"
        )
    parts = [
        Term(AtFrequency(c, discrete) if FREQUENCY in getattr(c, "parameters", ()) else c, A) for c, A in terms(op)
    ]
    return combine(parts, op)


def of_argument(op: Operator) -> Operator:
    """A part of a harmonic model, with its coefficients as functions of the transfer function's argument again."""
    if FREQUENCY not in op.parameters:
        return op
    return combine([Term(c.coefficient if type(c) is AtFrequency else c, part) for c, part in terms(op)], op)


def depends_on_frequency(model: HarmonicModel) -> bool:
    """Whether a coefficient does, so that the model is no polynomial in it."""
    return any(FREQUENCY in op.parameters for op in operators_of(model).values())


def check_frequencies(given: ArrayLike) -> np.ndarray:
    """A copy of angular frequencies, as pyMOR's `freq_resp` takes them."""
    values = np.array(given)
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise ValueError("frequencies must be a list of real, finite angular frequencies w, not of i w, and not empty")
    return values.astype(float)


def with_frequencies(points: ParameterSet, frequencies: np.ndarray) -> ParameterSet:
    """Each point at each frequency; the frequency varies fastest."""
    if points.mus is not None:
        raise ValueError("in the frequency domain, parameter values cannot be functions of time")
    parameters = Parameters(points.parameters | {FREQUENCY: 1})
    place = sum(size for name, size in parameters.items() if name < FREQUENCY)
    values = np.repeat(points.values, len(frequencies), axis=0)
    return ParameterSet(parameters, np.insert(values, place, np.tile(frequencies, len(points)), axis=1))


def feedthrough(model: Model, mu: Mu) -> np.ndarray:
    return model.D.as_range_array(mu).to_numpy()


def operators_of(model: Model) -> dict[str, Operator]:
    """The operators of a stationary, instationary or harmonic model, by the names of its arguments."""
    roles = (*PENCIL, "rhs", *OUTPUTS) if isinstance(model, HarmonicModel) else ROLES
    return {role: getattr(model, role) for role in roles if getattr(model, role, None) is not None}
