"""Several FOM solves at the same time: on a pool's workers, or in threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import Context
from functools import partial
from typing import TypeVar

from pymor.models.basic import InstationaryModel
from pymor.models.interface import Model
from pymor.parameters.base import Mu
from pymor.solvers.newton import NewtonSolver

from .._tools.quiet import quiet
from .._tools.threads import blas_threads, granted_threads
from .._tools.timing import count_fom_solve, phase
from ..operators.affine import terms
from ..operators.coefficient_strings import has_formula
from ..operators.harmonic import operators_of
from ..operators.solvers import SparseLUSolver, solver_of
from ..operators.timestepping import SCHEMES
from ..solving import is_stock
from ..sweep.pool import Sweeper
from .direct import is_plain, with_solver

S = TypeVar("S")
T = TypeVar("T")
THREADED_SOLVES = 5000  # below so many unknowns, a solve is mostly Python, and threads gain nothing


@phase("fom")
def side_by_side(
    job: Callable[[S, Mu, int | None], T], solver: S, mus: list[Mu], sweeper: Sweeper, twin: Callable[[], S | None]
) -> list[T]:
    """`job(solver, mu, threads)` for each of `mus`. `twin` gives a thread its own solver, if there can be one."""
    elsewhere = partial(_elsewhere, job)
    results = sweeper.map(elsewhere, solver, mus)
    if results is None:
        threads = min(granted_threads(), len(mus))
        if threads < 2 or twin() is None:
            return [job(solver, mu, None) for mu in mus]
        with quiet(), blas_threads(1), ThreadPoolExecutor(threads) as executor:
            results = list(executor.map(elsewhere, [twin() for _ in mus], mus))
    for _ in mus:
        count_fom_solve()
    return results


def _elsewhere(job: Callable[[S, Mu, int | None], T], solver: S, mu: Mu) -> T:
    with quiet():  # in an empty context, a worker that is this process does not count its solves twice
        return Context().run(job, solver, mu, 1)


def for_a_thread(model: Model) -> Model | None:
    """`model` with a solver of its own; `None` if threads gain nothing, or it holds what they must not share."""
    if model.order < THREADED_SOLVES or not (is_stock(model) and model.operator.parametric):
        return None
    in_time = isinstance(model, InstationaryModel)
    summands = [term for op in operators_of(model).values() for term in terms(op)]
    if not all(has_formula(c) and is_plain(op) for c, op in summands):
        return None
    solver = solver_of(model)
    if in_time and type(model.time_stepper) not in SCHEMES:
        return None
    if solver and type(solver) is NewtonSolver and type(solver.jacobian_solver) is SparseLUSolver:
        return with_solver(model, solver.with_(jacobian_solver=solver.jacobian_solver.with_()))
    if type(solver) not in (type(None), SparseLUSolver):
        return None

    return model if solver is None else with_solver(model, solver.with_())
