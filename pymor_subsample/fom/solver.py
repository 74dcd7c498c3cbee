"""The FOM at one parameter, compressed: from the model itself, from a smaller space, or from a batch solved ahead."""

from __future__ import annotations

import copy
import logging
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pymor.models.interface import Model
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from .._tools.quiet import quiet
from .._tools.threads import blas_threads, granted_threads
from .._tools.timing import count_fom_solve, phase
from ..operators.timestepping import SCHEMES, stored_steps
from ..parameters import ParameterSet
from ..solving import FOMError, in_blocks, output_of
from ..sweep.pool import Sweeper
from ..vectorarrays.conversion import NumpyConversion
from ..vectorarrays.orthogonal import ACCURACY, compress, frobenius
from .adjoint import adjoint_states, sensors
from .krylov import Krylov, has_krylov_trajectories
from .parallel import for_a_thread, side_by_side
from .shared_space import SharedSpace

ADJOINT_ACCURACY = 1e-5  # only their span matters, and its error enters the estimate as a factor of the ROM's
LEEWAY = 10  # a trajectory keeps modes down to this part of its accuracy, and may be as many times off
#: Which of the states at all steps a model returns.
Returned = slice | list[int]


@phase("fom")
def solve_fom(fom: Model, mu: Mu, threads: int | None = None) -> VectorArray:
    """`fom.solve(mu)`, with every kind of failure as a `FOMError`."""
    count_fom_solve()
    try:
        with blas_threads(threads or granted_threads()):
            U = fom.solve(mu)
    except Exception as error:  # the user's model may raise anything
        raise FOMError(f"the FOM failed at mu = {mu}: {type(error).__name__}: {error}") from error
    if not all(np.isfinite(part.norm()).all() for part in in_blocks(U)):
        raise FOMError(f"the FOM failed at mu = {mu}: its solution holds NaN or inf")
    return U


@dataclass(frozen=True, eq=False)
class Solution:
    """`modes.lincomb(weights)` are the states at every step, to the relative `accuracy`.

    `adjoint` are POD modes of the adjoint solution, if they were asked for and can be had.
    """

    modes: VectorArray
    weights: np.ndarray
    returned: Returned
    output: np.ndarray
    accuracy: float
    adjoint: VectorArray | None = None


class FOMSolver:
    """Solves `model`, and compresses in `product`. That and all solutions are in the inner space of `conversion`.

    Attributes
    ----------
    accuracy
        That of trajectories from a Krylov space; `None` if there are none.
    units
        Those of the outputs, in the adjoint equation.
    space
        Where it pays, this spares a stationary model most factorisations.
    """

    def __init__(self, model: Model, conversion: NumpyConversion, product: Operator | None) -> None:
        self.model, self.conversion, self.product = model, conversion, product
        self.units: np.ndarray | None = None
        self.space: SharedSpace | None = None
        self.aim_at(0.0)

    def aim_at(self, accuracy: float) -> None:
        """Use Krylov spaces from now on, if they can reach this. The next solve is the model's own, to confirm it."""
        self.accuracy = accuracy if accuracy >= LEEWAY * ACCURACY and has_krylov_trajectories(self.model) else None
        self._is_confirmed = False
        self._ready: list[tuple[Mu, Solution | FOMError]] = []

    def solve(self, mu: Mu, adjoint: bool, states: tuple[VectorArray, Returned] | None = None) -> Solution:
        """`states` are the model's own at `mu`, if they are at hand."""
        for i, (at, ready) in enumerate(self._ready):
            if at == mu:
                del self._ready[i]
                if isinstance(ready, FOMError):
                    raise ready
                return ready
        if self._is_confirmed:
            return self._solve(mu, adjoint)
        every, returned = states or self.states(mu)
        solution, krylov = self.from_krylov(mu)
        if solution is None or not self._agrees(solution, every):
            solution = self._compressed(mu, every, returned)
            self.accuracy = None
        self._is_confirmed = True
        return replace(solution, adjoint=self.adjoint(mu, krylov)) if adjoint else solution

    @phase("fom")
    def share_space(self, anchor: Mu, points: ParameterSet | None = None) -> None:
        """Begin a shared space, if that pays on `points`. A solve at `anchor` has left its factors at hand."""
        # Whatever the user's coefficients raise here is left to the model's own solve, which names it if it recurs.
        with suppress(Exception), quiet(), blas_threads(granted_threads()):
            self.space = SharedSpace.at(self.model, anchor, points)

    @phase("fom")
    def from_space(self, mu: Mu, allowed: np.ndarray, accuracy: float) -> Solution | None:
        """A solution whose outputs are off by at most `allowed`, which is their share `accuracy`."""
        if self.space is None:
            return None
        with suppress(Exception), quiet(), np.errstate(all="ignore"):  # of the user's coefficients, as above
            columns = self.space.solve(mu, allowed)
            if columns is not None:
                solution = self._of_columns(mu, columns)
                count_fom_solve()
                return replace(solution, accuracy=max(accuracy, ACCURACY))
        solution = self._solve(mu, adjoint=True)
        duals = [] if solution.adjoint is None else [solution.adjoint.to_numpy()]
        self.space.extend(np.hstack([solution.modes.to_numpy(), *duals]))
        return solution

    @phase("fom")
    def within_space(self, mu: Mu) -> Solution | None:
        """The same in the space as it is, at a parameter that has been solved for."""
        with suppress(np.linalg.LinAlgError):
            columns = None if self.space is None else self.space.galerkin(mu)
            return None if columns is None else self._of_columns(mu, columns)
        return None

    def _of_columns(self, mu: Mu, columns: np.ndarray) -> Solution:
        """From the primal and the dual solutions."""
        state, duals = map(self.model.solution_space.from_numpy, np.hsplit(columns, [1]))
        duals = duals if self.units is None else duals * (1 / self.units)
        adjoint = compress(duals, self.product, ADJOINT_ACCURACY)[0]
        return replace(self._compressed(mu, state, slice(None)), adjoint=adjoint)

    def prefetch(self, mus: list[Mu], adjoint: bool, sweeper: Sweeper) -> list[Mu]:
        """Solve at all of `mus` at the same time, for `solve` to find. Returns those at which the FOM failed."""
        if mus and self.accuracy and not self._is_confirmed:
            self._ready.append((mus[0], self.solve(mus[0], adjoint)))
        new = [mu for mu in mus if all(at != mu for at, _ in self._ready)]
        if len(new) > 1 and self.space is None:  # which grows from one solve to the next
            job = partial(FOMSolver._attempt, adjoint=adjoint, accuracy=self.accuracy, units=self.units)
            self._ready += zip(new, side_by_side(job, self, new, sweeper, self._for_a_thread), strict=True)
        return [at for at, solution in self._ready if isinstance(solution, FOMError)]

    def states(self, mu: Mu, threads: int | None = None) -> tuple[VectorArray, Returned]:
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

    @phase("fom")
    def from_krylov(self, mu: Mu) -> tuple[Solution, Krylov] | tuple[None, None]:
        if self.accuracy:
            # Whatever the user's operators raise here is left to the model's own solve, which names it if it recurs.
            with suppress(Exception), quiet(), np.errstate(all="ignore"):
                krylov = Krylov(self.model, mu, self.conversion, self.product)
                modes, weights = _truncated(*krylov.trajectory(self.accuracy), self.accuracy)
                returned = self._returned()
                output = output_of(self.model, self.conversion.unpack(modes), mu) @ weights[:, returned]
                return Solution(modes, weights, returned, output, self.accuracy), krylov
        return None, None

    @phase("fom")
    def adjoint(self, mu: Mu, krylov: Krylov | None = None) -> VectorArray | None:
        """Adjoint modes sharpen an estimate, but it works without them."""
        try:
            with quiet():
                right = sensors(self.model, mu, self.units)
                with suppress(NotImplementedError, np.linalg.LinAlgError):
                    if self.accuracy:
                        krylov = krylov or Krylov(self.model, mu, self.conversion, self.product)
                        return _truncated(*krylov.adjoint(right), ADJOINT_ACCURACY)[0]
                states = self.conversion.pack(adjoint_states(self.model, mu, right))
            return compress(states, self.product, ADJOINT_ACCURACY)[0]
        except Exception as error:  # the user's operators say in many ways that they have no adjoint
            logging.getLogger(__name__).debug("No adjoint solution at %s: %r", mu, error)
            return None

    def _solve(self, mu: Mu, adjoint: bool, threads: int | None = None) -> Solution:
        solution, krylov = self.from_krylov(mu)
        if solution is None:
            solution = self._compressed(mu, *self.states(mu, threads))
        else:
            count_fom_solve()
        return replace(solution, adjoint=self.adjoint(mu, krylov)) if adjoint else solution

    def _attempt(
        self, mu: Mu, threads: int | None, adjoint: bool, accuracy: float | None, units: np.ndarray | None
    ) -> Solution | FOMError:
        """One solve of a batch, whose failure does not cost the others. A worker's copy gets the present settings."""
        self.accuracy, self.units = accuracy, units
        try:
            return self._solve(mu, adjoint, threads)
        except FOMError as error:
            return error

    def _for_a_thread(self) -> FOMSolver | None:
        twin = copy.copy(self)
        twin.model = for_a_thread(self.model)
        return None if twin.model is None else twin

    def _compressed(self, mu: Mu, every: VectorArray, returned: Returned) -> Solution:
        output = output_of(self.model, every[returned], mu)
        if not np.isfinite(output).all():
            raise FOMError(f"the FOM failed at mu = {mu}: its output holds NaN or inf")
        return Solution(*compress(self.conversion.pack(every), self.product, ACCURACY), returned, output, ACCURACY)

    def _agrees(self, solution: Solution, every: VectorArray) -> bool:
        """Whether a trajectory from a Krylov space is the one that the model gave."""
        start, error = 0, 0.0
        for block in in_blocks(every):
            rebuilt = solution.modes.lincomb(solution.weights[:, start : start + len(block)])
            error = math.hypot(error, frobenius(rebuilt - self.conversion.pack(block), self.product))
            start += len(block)
        return error <= LEEWAY * solution.accuracy * frobenius(solution.modes, self.product)

    def _returned(self) -> Returned:
        if not self.model.num_values:
            return slice(None)
        return stored_steps(self.model.time_stepper.nt, self.model.num_values, self.model.T).tolist()

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_ready": [], "space": None}


def _truncated(basis: VectorArray, coordinates: np.ndarray, accuracy: float) -> tuple[VectorArray, np.ndarray]:
    left, values, weights = np.linalg.svd(coordinates, full_matrices=False)
    kept = values > accuracy / LEEWAY * values.max(initial=0)
    return basis.lincomb(left[:, kept] * values[kept]), weights[kept]
