"""Navier-Stokes on 14,000 unknowns, against solving the FOM at all 100 parameters. It takes about five minutes."""

import time

import numpy as np
from common import arguments, side_by_side
from pymor.solvers.newton import NewtonSolver

from pymor_subsample import SparseLUSolver, SubsampledGreedy, Table, evaluate
from pymor_subsample_models import channel_flow_benchmark

SOLVERS = {"ours": NewtonSolver(jacobian_solver=SparseLUSolver()), "pymor": None}


def row(name):
    """The run gets the model as it is. The solves that it is compared with get the solver `name`."""
    task = channel_flow_benchmark(resolution=20)
    fom, points = task.fom.with_(operator=task.fom.operator.with_(solver=SOLVERS[name])), task.training_set
    start = time.perf_counter()
    truth = np.array([fom.output(mu) for mu in points])
    everywhere = time.perf_counter() - start
    result = SubsampledGreedy().run(task.fom, points, rtol=task.rtol)
    ((queries, _),) = side_by_side(lambda: [result.rom.output(mu) for mu in points])
    error = np.linalg.norm(evaluate(result.rom, points).outputs - truth, axis=1).max()
    return {
        "the FOM's solver": name,
        "unknowns": fom.order,
        "end": result.stop_reason,
        "basis": result.rom.order,
        "solves": result.fom_solves,
        "error / tolerance": error / result.tolerance,
        "seconds": result.time,
        "share of solving everywhere": result.time / everywhere,
        "one query, times faster": everywhere / queries,
    }


if __name__ == "__main__":
    print(Table([row(name) for name in arguments(__doc__, SOLVERS).cases]).markdown())
