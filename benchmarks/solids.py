"""A three-dimensional mesh, against the same run with pyMOR's default solver. It takes about five minutes."""

from functools import partial

import numpy as np
import skfem
from certified_models import affine, components
from common import arguments, side_by_side
from pymor.basic import NumpyMatrixOperator, StationaryModel
from pymor.bindings.scipy import ScipySpSolveSolver
from skfem.models.poisson import laplace, unit_load

from pymor_subsample import Sampler, SparseLUSolver, SubsampledGreedy, Table

CONTRASTS = {"cube": 10, "contrast": 1000}
SOLVERS = {
    "pyMOR's": ScipySpSolveSolver,
    "SuperLU": partial(SparseLUSolver, "superlu"),
    "PARDISO": partial(SparseLUSolver, "pardiso"),
}
CHECKED = 10  # training parameters at which the true error is taken


def cube(cells=24):
    """Heat conduction in eight octants, with a cold floor and a sensor in a corner of the ceiling."""
    mesh = skfem.MeshTet.init_tensor(*np.tile(np.linspace(0, 1, cells + 1), (3, 1)))
    basis, free = skfem.Basis(mesh, skfem.ElementTetP1()), np.flatnonzero(mesh.p[2] > 0)
    octants = np.ravel_multi_index(mesh.p[:, mesh.t].mean(axis=1) > 0.5, (2, 2, 2))
    parts = [laplace.assemble(basis.with_elements(np.flatnonzero(octants == i)))[free][:, free] for i in range(8)]
    source, sensor = unit_load.assemble(basis)[free, np.newaxis], np.eye(1, len(free), len(free) - 1)
    return StationaryModel(affine(parts, components("k", 8)), NumpyMatrixOperator(source), NumpyMatrixOperator(sensor))


def rows(contrast):
    fom, points = cube(), Sampler({"k": [(1 / contrast, 1)] * 8}, "log", "random").sample(1000)

    def run(solver):
        return SubsampledGreedy().run(fom.with_(operator=fom.operator.with_(solver=solver())), points, rtol=1e-4)

    runs = side_by_side(*(partial(run, solver) for solver in SOLVERS.values()))
    truth = [fom.output(mu) for mu in points[:CHECKED]]
    for name, (seconds, result) in zip(SOLVERS, runs, strict=True):
        error = max(np.abs(result.rom.output(mu) - y).max() for mu, y in zip(points, truth, strict=False))
        row = {
            "contrast": contrast,
            "solver": name,
            "basis": result.rom.order,
            "error / tolerance": error / result.tolerance,
        }
        yield row | {"seconds": seconds, "in the FOM": result.phase_times["fom"], "ratio": runs[0][0] / seconds}


if __name__ == "__main__":
    for name in arguments(__doc__, CONTRASTS).cases:
        print(Table(list(rows(CONTRASTS[name]))).markdown(), flush=True)
