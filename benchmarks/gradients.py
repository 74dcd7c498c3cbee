"""`evaluate` with gradients, in units of one without. Forward differences would take 1 + p."""

import numpy as np
from common import arguments, side_by_side
from hard_models import not_affine
from solid_models import cube

from pymor_subsample import SubsampledGreedy, Table, evaluate
from pymor_subsample_models import burgers, channel_flow, thermal_block

CASES = {
    "stationary": lambda: (*cube(8), 20_000),
    "not affine": lambda: (*not_affine(np.random.default_rng(1)), 20_000),
    "Navier-Stokes": lambda: (channel_flow(8), np.geomspace(5, 60, 30)[:, np.newaxis], 20_000),
    "thermal block": lambda: (thermal_block(40), np.random.default_rng(0).uniform(0.01, 1, (200, 3)), 20_000),
    "Burgers": lambda: (burgers(200, 400), np.linspace(0.01, 1, 50)[:, np.newaxis], 5000),
}
STEP = 3e-5  # of each value, for central differences


def row(name):
    fom, points, count = CASES[name]()
    rom, many = SubsampledGreedy().run(fom, points, rtol=1e-4).rom, np.resize(points, (count, points.shape[1]))
    (plain, _), (seconds, result) = side_by_side(
        lambda: evaluate(rom, many), lambda: evaluate(rom, many, gradients=True)
    )
    errors, some = [], points[5:25]
    for i, unit in enumerate(np.eye(points.shape[1])):
        above, below = (evaluate(rom, some * (1 + sign * STEP * unit)).outputs for sign in (1, -1))
        expected = (above - below) / (2 * STEP * some[:, i, np.newaxis, np.newaxis])
        errors.append(np.abs(result.gradients[5:25, ..., i] - expected).max() / np.abs(expected).max())
    figures = {
        "p": points.shape[1],
        "basis": rom.order,
        "plain seconds": plain,
        "with gradients, times that": seconds / plain,
    }
    return {"model": name} | figures | {"difference to central differences": max(errors)}


if __name__ == "__main__":
    print(Table([row(name) for name in arguments(__doc__, CASES).cases]).markdown())
