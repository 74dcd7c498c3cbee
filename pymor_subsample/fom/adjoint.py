"""Adjoint solutions of linear models: the directions to which the outputs are sensitive."""

import numpy as np
from pymor.models.basic import InstationaryModel
from pymor.models.interface import Model
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ..operators.affine import split_linear
from ..operators.solvers import AdjointSolver, solver_of

MAX_OUTPUTS = 8  # each costs a solve, and a random mix shows what the others are sensitive to
FINEST, MAX_STEPS = 100, 25  # finer or later steps add little to the span


def sensors(model: Model, mu: Mu, units: np.ndarray | None) -> VectorArray:
    """The columns of `C^H`, each output in its unit. More than 8 are mixed at random into 8."""
    count = model.dim_output
    mix = np.eye(count) if count <= MAX_OUTPUTS else np.random.default_rng(0).standard_normal((count, MAX_OUTPUTS))
    output = split_linear(model.output_functional)[0]
    return output.apply_adjoint(output.range.from_numpy(mix if units is None else mix / units[:, np.newaxis]), mu=mu)


def adjoint_states(model: Model, mu: Mu, right: VectorArray) -> VectorArray:
    """Solve `A^H p = right`, or step `(M + dt A)^H p+ = M^H p` from that impulse.

    Only the span matters, so these are implicit Euler steps whatever the model's stepper is: at most 25, each at
    least T / 100 long, with the operators frozen at T / 2.
    """
    if not isinstance(model, InstationaryModel):
        return AdjointSolver(model.operator.assemble(mu), model.operator.solver)(right)
    mu, steps = mu.at_time(model.T / 2), min(getattr(model.time_stepper, "nt", FINEST), FINEST)
    system = (model.mass + split_linear(model.operator)[0] * (model.T / steps)).assemble(mu)
    mass, solve = model.mass.assemble(mu).H, AdjointSolver(system, solver_of(model))
    states = right.empty(reserve=min(steps, MAX_STEPS) * len(right))
    for _ in range(min(steps, MAX_STEPS)):
        P = solve(right)
        states.append(P)
        right = mass.apply(P)
    return states


def adjoint_varies(model: Model) -> bool:
    """Whether the adjoint solution depends on the parameter."""
    parts = (model.operator, model.output_functional, getattr(model, "mass", model.operator))
    return any(part.parametric for part in parts)
