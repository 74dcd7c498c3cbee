"""`max_basis_size` at a third of the free basis, side by side with the free run. It takes about half an hour."""

import time
import warnings

import numpy as np
import solid_models
import wide_models
from common import arguments

from pymor_subsample import Sampler, SubsampledGreedy, Table, evaluate
from pymor_subsample_models import burgers, thermal_block_benchmark

QUERIES, FRESH = 100_000, 1000
SLOW_QUERIES = 5000  # for a free ROM, whose time is scaled up
IN_TIME, QUERIES_IN_TIME = 30, 200  # the parameters at which trajectories are compared, and timed


def outputs(fom, points):
    return np.array([fom.output(mu) for mu in points])


def errors(result, points, truth):
    return np.linalg.norm(evaluate(result.rom, points).outputs - truth, axis=1).mean(axis=1) / result.tolerance


def seconds(rom, points):
    evaluate(rom, points[:QUERIES_IN_TIME], estimates=True)  # may compile
    start = time.perf_counter()
    evaluate(rom, points, estimates=True)
    return (time.perf_counter() - start) / len(points)


def row(fom, domain, size, rtol, limit=None):
    points, is_stationary = domain.sample(size) if np.isscalar(size) else size, not hasattr(fom, "T")
    free = SubsampledGreedy().run(fom, points, rtol=rtol)
    options = {"atol": free.tolerance, "max_basis_size": limit or free.rom.order // 3}
    small = SubsampledGreedy().run(fom, points, **options)
    figures = {"free basis": free.rom.order, "limit": options["max_basis_size"], "end": small.stop_reason}
    if not small.converged:
        return figures | {"message": small.message}
    checked = points if is_stationary else np.random.default_rng(0).permutation(points)[:IN_TIME]
    many = domain.sample(QUERIES if is_stationary else QUERIES_IN_TIME, seed=2)
    figures |= {
        "pieces": len(small.rom.pieces),
        "largest": small.rom.order,
        "dual modes": small.dual_modes,
        "error / tolerance": errors(small, checked, outputs(fom, checked)).max(),
        "evaluate, times faster": seconds(free.rom, many[:SLOW_QUERIES]) / seconds(small.rom, many),
        "offline time / free": small.time / free.time,
        "solves / free": small.fom_solves / free.fom_solves,
    }
    if is_stationary:
        validated = SubsampledGreedy().run(fom, points, validation=domain, **options)
        fresh = domain.sample(FRESH, seed=3)
        figures["fresh above 2"] = f"{np.mean(errors(validated, fresh, outputs(fom, fresh)) > 2):.1%}"
    return figures


def block(matrices):
    task = thermal_block_benchmark(matrices=matrices)
    return row(task.fom, task.sampler, task.sampler.grid(4), 1e-5, limit=45)


def cube(_):
    fom, points = solid_models.cube(7, steps=50)
    ranges = {name: [(points.min(), points.max())] * size for name, size in fom.parameters.items()}
    return row(fom, Sampler(ranges, "log"), points, 1e-4)


CASES = {
    "room": lambda _: row(*wide_models.room()),
    "heater": lambda _: row(*wide_models.heater()),
    "plume": lambda _: row(*wide_models.plume()),
    "cube": cube,
    "thermal-block": block,
    "burgers": lambda _: row(burgers(), Sampler({"viscosity": (0.005, 1)}), 100, 1e-6),
    "burgers-milder": lambda _: row(burgers(), Sampler({"viscosity": (0.005, 1)}), 100, 1e-6, limit=16),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    args = arguments(__doc__, CASES)
    for name in args.cases:
        print(Table([{"model": name} | CASES[name](args.matrices)]).markdown(), flush=True)
