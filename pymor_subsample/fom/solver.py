"""The FOM at one parameter, compressed: the work that workers and threads can do side by side."""

from __future__ import annotations

import logging
import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from pymor.models.basic import InstationaryModel, StationaryModel
from pymor.models.interface import Model
from pymor.operators.constructions import IdentityOperator, VectorArrayOperator, VectorOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray
from pymor.vectorarrays.numpy import NumpyVectorSpace

from .._tools.quiet import quiet
from .._tools.timing import count_fom_solve, phase
from ..operators.affine import Coefficient, terms
from ..operators.coefficient_strings import format_coefficient
from ..operators.harmonic import HarmonicModel
from ..operators.pointwise import PointwiseOperator
from ..operators.solvers import SparseLUSolver
from ..operators.timestepping import SCHEMES, stored_steps
from ..solving import FOMError, in_blocks, output_of, solve_fom
from ..vectorarrays.conversion import Mirror
from ..vectorarrays.orthogonal import ACCURACY, compress, frobenius
from .adjoint import adjoint_states, sensors
from .krylov import Krylov

ADJOINT_ACCURACY = 1e-5


@dataclass(frozen=True, eq=False)
class Solution:
    """Vectors are in the mirror's inner space.

    Attributes
    ----------
    modes, weights
        `modes.lincomb(weights)` are the states at every step, to the relative `accuracy`.
    returned
        Which of those the model returns.
    adjoint
        POD modes of the adjoint solution, if they were asked for and can be had.
    """

    modes: VectorArray
    weights: np.ndarray
    returned: slice | list[int]
    output: np.ndarray
    accuracy: float
    adjoint: VectorArray | None = None


@dataclass(frozen=True, eq=False)
class Request:
    """How to solve.

    Attributes
    ----------
    accuracy
        That of a trajectory from a Krylov space; `None` asks for `model.solve`.
    adjoint, units
        Whether to solve the adjoint equation too, and the outputs' units in it.
    """

    accuracy: float | None = None
    adjoint: bool = False
    units: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class FullSolver:
    """Solves `model`, and compresses in `product`, which acts on the mirror's inner space."""

    model: Model
    mirror: Mirror
    product: Operator | None

    def __call__(self, mu: Mu, request: Request, threads: int | None = None) -> Solution:
        solution, krylov = self.from_krylov(mu, request.accuracy) if request.accuracy else (None, None)
        if solution is None:
            solution = self.compressed(mu, *self.states(mu, threads))
        else:
            count_fom_solve()
        return replace(solution, adjoint=self.adjoint(mu, request, krylov)) if request.adjoint else solution

    def states(self, mu: Mu, threads: int | None = None) -> tuple[VectorArray, slice | list[int]]:
        """The states at every step, which a ROM must follow even if `num_values` hides them, and the returned ones."""
        model = self.model
        if getattr(model, "num_values", None) is None:
            return solve_fom(model, mu, threads), slice(None)
        every = solve_fom(model.with_(num_values=None), mu, threads)
        if type(model.time_stepper) in SCHEMES:
            return every, self._returned()
        steps = len(every)
        every.append(solve_fom(model, mu, threads))
        return every, slice(steps, None)

    def compressed(self, mu: Mu, every: VectorArray, returned: slice | list[int]) -> Solution:
        output = output_of(self.model, every[returned], mu)
        if not np.isfinite(output).all():
            raise FOMError(f"the FOM failed at mu = {mu}: its output holds NaN or inf")
        return Solution(*compress(self.mirror.pack(every), self.product, ACCURACY), returned, output, ACCURACY)

    @phase("fom")
    def from_krylov(self, mu: Mu, accuracy: float) -> tuple[Solution, Krylov] | tuple[None, None]:
        """Whatever goes wrong here is left to the model's own way to solve, which names it if it is the model's."""
        with suppress(Exception), quiet(), np.errstate(all="ignore"):
            krylov = Krylov(self.model, mu, self.mirror, self.product)
            modes, weights = _truncated(*krylov.trajectory(accuracy), accuracy)
            returned = self._returned()
            output = output_of(self.model, self.mirror.unpack(modes), mu) @ weights[:, returned]
            return Solution(modes, weights, returned, output, accuracy), krylov
        return None, None

    @phase("fom")
    def adjoint(self, mu: Mu, request: Request, krylov: Krylov | None = None) -> VectorArray | None:
        """Adjoint modes sharpen an estimate, but it works without them."""
        try:
            with quiet():
                right = sensors(self.model, mu, request.units)
                with suppress(NotImplementedError, np.linalg.LinAlgError):
                    if request.accuracy:
                        krylov = krylov or Krylov(self.model, mu, self.mirror, self.product)
                        return _truncated(*krylov.adjoint(right), ADJOINT_ACCURACY)[0]
                states = self.mirror.pack(adjoint_states(self.model, mu, right))
            return compress(states, self.product, ADJOINT_ACCURACY)[0]
        except Exception as error:  # operators say in many ways that they have no adjoint
            logging.getLogger(__name__).debug("No adjoint solution at %s: %r", mu, error)
            return None

    def confirms(self, solution: Solution, every: VectorArray) -> bool:
        """Whether a trajectory from a Krylov space is the one that the model gave."""
        start, error = 0, 0.0
        for block in in_blocks(every):
            rebuilt = solution.modes.lincomb(solution.weights[:, start : (start := start + len(block))])
            error = math.hypot(error, frobenius(rebuilt - self.mirror.pack(block), self.product))
        return error <= 10 * solution.accuracy * frobenius(solution.modes, self.product)

    def for_a_thread(self) -> FullSolver | None:
        """A copy with solvers of its own; `None` if the model holds anything that two threads must not share."""
        model = self.model
        parts = [
            term
            for name in ("operator", "rhs", "mass", "initial_data", "output_functional")
            if hasattr(model, name)
            for term in terms(getattr(model, name))
        ]
        owner = getattr(model, "time_stepper", model.operator)
        safe = type(model) in (StationaryModel, InstationaryModel, HarmonicModel) and model.cache_region is None
        safe = (
            safe
            and (owner is model.operator or type(owner) in SCHEMES)
            and type(owner.solver) in (type(None), SparseLUSolver)
        )
        if not (safe and all(_is_formula(c) and _is_matrix(op) for c, op in parts) and model.operator.parametric):
            return None
        if owner.solver is None:
            return self
        if isinstance(model, HarmonicModel):
            return replace(self, model=model.with_(solver=SparseLUSolver()))
        name = "operator" if owner is model.operator else "time_stepper"
        return replace(self, model=model.with_(**{name: owner.with_(solver=SparseLUSolver())}))

    def _returned(self) -> slice | list[int]:
        model = self.model
        return (
            stored_steps(model.time_stepper.nt, model.num_values, model.T).tolist() if model.num_values else slice(None)
        )


def _truncated(basis: VectorArray, coordinates: np.ndarray, accuracy: float) -> tuple[VectorArray, np.ndarray]:
    left, values, weights = np.linalg.svd(coordinates, full_matrices=False)
    kept = values > accuracy / 10 * values.max(initial=0)
    return basis.lincomb(left[:, kept] * values[kept]), weights[kept]


def _is_matrix(op: Operator) -> bool:
    ours = type(op) in (NumpyMatrixOperator, VectorOperator, VectorArrayOperator, IdentityOperator, PointwiseOperator)
    builtin = type(op).__module__.startswith("pymor.discretizers.builtin") and op.linear and not op.parametric
    return (ours or builtin) and isinstance(op.range, NumpyVectorSpace) and isinstance(op.source, NumpyVectorSpace)


def _is_formula(coefficient: Coefficient) -> bool:
    """Whether it runs none of the user's code."""
    try:
        return bool(format_coefficient(coefficient))
    except ValueError:
        return False
