"""Several FOM solves at the same time: on a pool's workers, or in threads."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from contextvars import Context
from functools import partial

from pymor.parameters.base import Mu

from .._tools.quiet import quiet
from .._tools.threads import blas_threads, granted_threads
from .._tools.timing import count_fom_solve, phase
from ..solving import FOMError
from ..sweep.pool import Sweeper
from .solver import FullSolver, Request, Solution

THREADED_SOLVES = 5000  # below so many unknowns, a solve is mostly Python, and threads gain nothing


def solve_all(solver: FullSolver, mus: list[Mu], request: Request, sweeper: Sweeper) -> list[Solution | FOMError]:
    """The solutions. A solve that fails does not cost the others."""
    job, threads = partial(_solve, request=request), min(granted_threads(), len(mus))
    with phase("fom"):
        if (solutions := sweeper.map(job, solver, mus)) is None:
            if threads < 2 or solver.model.order < THREADED_SOLVES or solver.for_a_thread() is None:
                return [_solve(solver, mu, request, None) for mu in mus]
            with quiet(), blas_threads(1), ThreadPoolExecutor(threads) as executor:
                solutions = list(executor.map(job, [solver.for_a_thread() for _ in mus], mus))
    for _ in mus:
        count_fom_solve()
    return solutions


def _solve(solver: FullSolver, mu: Mu, request: Request, threads: int | None = 1) -> Solution | FOMError:
    try:  # in an empty context, a worker that is this process does not count its solves twice
        if threads is None:
            return solver(mu, request)
        with quiet():
            return Context().run(solver, mu, request, threads)
    except FOMError as error:
        return error
