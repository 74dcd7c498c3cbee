"""Where the solutions of one run come from: the model itself, a Krylov space, or a batch solved ahead."""

from __future__ import annotations

from dataclasses import replace

from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ..solving import FOMError
from ..sweep.pool import Sweeper
from ..vectorarrays.orthogonal import ACCURACY
from .krylov import Krylov, has_krylov_trajectories
from .parallel import solve_all
from .solver import FullSolver, Request, Solution


class Source:
    """The first solve of a run is the model's own, and confirms the Krylov space for the others.

    Attributes
    ----------
    accuracy
        That of trajectories from a Krylov space; `None` if there are none.
    """

    def __init__(self, solver: FullSolver, accuracy: float = 0.0) -> None:
        self.accuracy = accuracy if accuracy >= 10 * ACCURACY and has_krylov_trajectories(solver.model) else None
        self.solver, self._confirmed = solver, False
        self._ready: list[tuple[Mu, Solution | FOMError]] = []

    def solution(
        self, mu: Mu, request: Request, known: tuple[VectorArray, slice | list[int]] | None = None
    ) -> Solution:
        """`known` are the model's own states at `mu`, if they are at hand."""
        for i, (at, ready) in enumerate(self._ready):
            if at == mu:
                del self._ready[i]
                if isinstance(ready, FOMError):
                    raise ready
                return ready
        if self._confirmed:
            return self.solver(mu, replace(request, accuracy=self.accuracy))
        every, returned = known or self.solver.states(mu)
        solution, krylov = self.solver.from_krylov(mu, self.accuracy) if self.accuracy else (None, None)
        if solution is None or not self.solver.confirms(solution, every):
            solution, self.accuracy = self.solver.compressed(mu, every, returned), None
        self._confirmed = True
        return replace(solution, adjoint=self.adjoint(mu, request, krylov)) if request.adjoint else solution

    def adjoint(self, mu: Mu, request: Request, krylov: Krylov | None = None) -> VectorArray | None:
        return self.solver.adjoint(mu, replace(request, accuracy=self.accuracy), krylov)

    def prefetch(self, mus: list[Mu], request: Request, sweeper: Sweeper) -> list[Mu]:
        """Solve at all of `mus` at the same time, for `solution` to find. Returns those at which the FOM failed."""
        if mus and self.accuracy and not self._confirmed:
            self._ready.append((mus[0], self.solution(mus[0], request)))
        if len(new := [mu for mu in mus if all(at != mu for at, _ in self._ready)]) > 1:
            solutions = solve_all(self.solver, new, replace(request, accuracy=self.accuracy), sweeper)
            self._ready += zip(new, solutions, strict=True)
        return [at for at, solution in self._ready if isinstance(solution, FOMError)]
