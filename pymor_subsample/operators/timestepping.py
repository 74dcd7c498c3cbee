"""The implicit-explicit Euler scheme."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pymor.algorithms.timestepping import (
    ExplicitEulerTimeStepper,
    ImplicitEulerTimeStepper,
    ImplicitMidpointTimeStepper,
    TimeStepper,
)
from pymor.models.basic import InstationaryModel
from pymor.models.interface import Model
from pymor.operators.constructions import IdentityOperator, VectorOperator, ZeroOperator
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.solvers.interface import Solver
from pymor.vectorarrays.interface import VectorArray

from .._tools.checks import check_integer
from .affine import depends_on_time, split_linear

USUAL_STEPS = 100  # for a stepper that does not tell


class IMEXEulerTimeStepper(TimeStepper):
    """Euler steps that are implicit in the linear summands `L` of the operator, explicit in the others, `N`.

    Solves `M u' + L u + N(u) = f` by ::

        (M + dt L) u[k+1] = M u[k] + dt (f - N(u[k]))

    with `N` taken at the old time and everything else at the new one. For a linear model this is the
    implicit Euler scheme, except that the mass may depend on parameters.

    Parameters
    ----------
    nt
        The number of time steps.
    solver
        The solver for `M + dt L`; by default the assembled operator's own.
    """

    def __init__(self, nt: int, solver: Solver | None = None) -> None:
        self.nt = check_integer("nt", nt)
        self.solver = solver

    def estimate_time_step_count(self, initial_time: float, end_time: float) -> int:
        return self.nt

    def iterate(
        self,
        initial_time: float,
        end_time: float,
        initial_data: VectorArray,
        operator: Operator,
        rhs: Operator | VectorArray | None = None,
        mass: Operator | None = None,
        mu: Mu | None = None,
        num_values: int | None = None,
    ) -> Iterator[tuple[VectorArray, float]]:
        mu = Mu() if mu is None else mu
        if isinstance(rhs, VectorArray):
            if len(rhs) != 1:
                raise ValueError("rhs must be one vector; give a time-dependent source as an Operator that takes 't'")
            rhs = VectorOperator(rhs)
        rhs = ZeroOperator(operator.range, VectorOperator.source) if rhs is None else rhs
        mass = IdentityOperator(operator.source) if mass is None else mass
        dt = (end_time - initial_time) / self.nt
        linear, nonlinear = split_linear(operator)
        system = mass + linear * dt
        varying = [depends_on_time(op, mu) for op in (system, rhs, nonlinear)]
        repeats = np.bincount(stored_steps(self.nt, num_values, end_time - initial_time), minlength=self.nt + 1)

        U, t = initial_data, initial_time
        yield U, t
        for step in range(1, self.nt + 1):
            old_mu = mu.at_time(t) if varying[2] else mu
            t += dt
            new_mu = mu.at_time(t) if any(varying[:2]) else mu
            if step == 1 or varying[0]:
                assembled_system, assembled_mass = system.assemble(new_mu), mass.assemble(new_mu)
            if step == 1 or varying[1]:
                source = rhs.as_range_array(new_mu) * dt
            right = assembled_mass.apply(U) + source
            if not isinstance(nonlinear, ZeroOperator):
                right.axpy(-dt, nonlinear.apply(U, mu=old_mu))
            U = assembled_system.apply_inverse(right, initial_guess=U, solver=self.solver)
            for _ in range(repeats[step]):
                yield U, t


def stored_steps(nt: int, num_values: int | None, duration: float) -> np.ndarray:
    """The steps, 0 to `nt`, whose states a model with `num_values` returns."""
    if not num_values or num_values == nt + 1:
        return np.arange(nt + 1)
    if num_values < 2:
        raise ValueError(f"num_values must be at least 2, not {num_values}")
    dt, spacing = abs(duration) / nt, abs(duration) / (num_values - 1)
    reached = step_times(abs(duration), nt)[1:] + min(dt, spacing) * 0.5
    return np.concatenate([[0], 1 + np.searchsorted(reached, np.arange(1, num_values) * spacing)])


class Scheme(NamedTuple):
    """`(M + weight dt A) u+ = (M - (1 - weight) dt A) u + dt (f - N(u))`.

    `A` and `f` take their time at the share `linear_at` of a step, and `N` at `nonlinear_at`. Without that, `N` is
    implicit too, and Newton's method solves each step.
    """

    weight: float
    linear_at: float
    nonlinear_at: float | None


SCHEMES = {
    ImplicitEulerTimeStepper: Scheme(1.0, 1.0, None),
    ImplicitMidpointTimeStepper: Scheme(0.5, 0.5, None),
    ExplicitEulerTimeStepper: Scheme(0.0, 1.0, 1.0),
    IMEXEulerTimeStepper: Scheme(1.0, 1.0, 0.0),
}


def is_implicit(stepper: TimeStepper) -> bool:
    """Whether this is one of `SCHEMES` that solves a system in each step."""
    return type(stepper) in SCHEMES and SCHEMES[type(stepper)].weight > 0


def step_times(T: float, nt: int) -> np.ndarray:
    """From 0 to `T`. They are summed up as in pyMOR's steppers, since round-off decides the side of a jump."""
    return np.concatenate([[0], np.cumsum(np.full(nt, T / nt))])


def without_solver(stepper: TimeStepper) -> TimeStepper:
    """A FOM's stepper for its ROM, whose small dense matrices the FOM's solver may not take."""
    return stepper.with_(solver=None) if getattr(stepper, "solver", None) else stepper


def source_times(model: InstationaryModel) -> np.ndarray:
    """0, and the times at which the stepper asks for the data; for an unknown one, the middle and end of each step."""
    stepper = model.time_stepper
    count = getattr(stepper, "nt", USUAL_STEPS)
    starts = step_times(model.T, count)[:-1]
    places = [SCHEMES[type(stepper)].linear_at] if type(stepper) in SCHEMES else [0.5, 1]
    return np.concatenate([[0], *(starts + place * (model.T / count) for place in places)])


def on_grid_of(model: Model, other: Model) -> Model:
    """`model`, with the time grid of `other`."""
    grid = {name: getattr(other, name) for name in ("T", "time_stepper", "num_values") if hasattr(model, name)}
    return model if all(value == getattr(model, name) for name, value in grid.items()) else model.with_(**grid)
