"""Hyper-reduction: the offline cost beside that of solving the FOM at every training point, and one query."""

import time
import warnings

import nonlinear_models as models
import numpy as np
from common import arguments, side_by_side

from pymor_subsample import SubsampledGreedy, Table


def solution(fom, mu):
    return fom.output(mu) if fom.dim_output else fom.solve(mu).to_numpy()


def size(values):
    return np.linalg.norm(values, axis=0).mean()


def query_seconds(mus, *roms):
    timings = side_by_side(*(lambda rom=rom: [solution(rom, mu) for mu in mus] for rom in roms))
    return [seconds / len(mus) for seconds, _ in timings]


def trial(name, task, count, checked=None):
    """With `checked`, the FOM is solved at only so many of the points, and its time is scaled up."""
    parameters, start = task.sampler.sample(count), time.perf_counter()
    truth = [solution(task.fom, mu) for mu in parameters[:checked]]
    everywhere, atol = (time.perf_counter() - start) * count / len(truth), task.rtol * max(map(size, truth))
    result = SubsampledGreedy().run(task.fom, parameters, atol=atol)
    rom, reconstruct = result.rom, result.reductor.reconstruct
    reduced = [
        rom.output(mu) if rom.dim_output else reconstruct(rom.solve(mu)).to_numpy() for mu in parameters[:checked]
    ]
    return rom, {
        "model": name,
        "unknowns": int(task.fom.order),
        "parameters": count,
        "converged": result.converged,
        "error / atol": max(size(y - z) for y, z in zip(truth, reduced, strict=True)) / atol,
        "basis": int(rom.order),
        "estimates per parameter": result.evaluations / count,
        "seconds": result.time,
        "share of solving everywhere": result.time / everywhere,
        "query speed-up": float(np.divide(*query_seconds(parameters[:3], task.fom, rom))),
    }


def newton(make, count):
    for size_ in (count, 1000):
        yield trial(make.__name__, make(), size_)[1]


def not_affine(make):
    coarse, row = trial(make.__name__, task := make(), 1000)
    yield row
    fine, row = trial(make.__name__, make(1 / 220), 1000, checked=5)
    yield row | {
        "query over that on the first mesh": float(np.divide(*query_seconds(task.sampler.sample(300), fine, coarse)))
    }


def finite_volumes():
    warnings.filterwarnings("ignore", "One error estimate")
    yield trial("finite_volumes", models.finite_volumes(), 200)[1]
    for cells in (60, 90):
        yield trial("finite_volumes", models.finite_volumes(cells), 200, checked=5)[1]


CASES = {
    "allen-cahn": lambda: newton(models.allen_cahn, 60),
    "bratu": lambda: newton(models.bratu, 100),
    "inclusion": lambda: not_affine(models.inclusion),
    "moving-source": lambda: not_affine(models.moving_source),
    "laser": lambda: not_affine(models.laser),
    "finite-volumes": finite_volumes,
    "conduction": lambda: [trial("conduction", models.conduction(), 40)[1]],
}

if __name__ == "__main__":
    print(Table(row for case in arguments(__doc__, CASES).cases for row in CASES[case]()).markdown())
