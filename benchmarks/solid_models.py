"""Models on three-dimensional meshes. Each function gives the model and its training set."""

import numpy as np
import scipy.sparse as sps
import skfem
from certified_models import affine, components
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.basic import InstationaryModel, NumpyMatrixOperator, StationaryModel
from skfem.models.elasticity import lame_parameters, linear_elasticity
from skfem.models.poisson import laplace, mass, unit_load

from pymor_subsample import Sampler


def by_material(form, basis, free, labels):
    count = int(labels.max()) + 1
    parts = [form.assemble(basis.with_elements(np.flatnonzero(labels == i)))[free][:, free] for i in range(count)]
    return affine(parts, components("k", count))


def cube(cells=24, contrast=10, steps=None):
    """Heat conduction in eight octants, with a cold floor and a sensor in a corner of the ceiling."""
    mesh = skfem.MeshTet.init_tensor(*np.tile(np.linspace(0, 1, cells + 1), (3, 1)))
    basis, free = skfem.Basis(mesh, skfem.ElementTetP1()), np.flatnonzero(mesh.p[2] > 0)
    octants = np.ravel_multi_index(mesh.p[:, mesh.t].mean(axis=1) > 0.5, (2, 2, 2))
    operator = by_material(laplace, basis, free, octants)
    source = NumpyMatrixOperator(unit_load.assemble(basis)[free, np.newaxis])
    sensor = NumpyMatrixOperator(np.eye(1, len(free), len(free) - 1))
    points = Sampler({"k": [(1 / contrast, 1)] * 8}, "log", "random").sample(1000)
    if steps is None:
        return StationaryModel(operator, source, sensor), points
    capacity = NumpyMatrixOperator(sps.csc_matrix(mass.assemble(basis)[free][:, free]))
    stepper, cold = ImplicitEulerTimeStepper(steps), operator.source.zeros()
    return InstationaryModel(1.0, cold, operator, source, capacity, stepper, output_functional=sensor), points


def bracket():
    """A T-shaped support of four metals in SI units, fixed at its foot; two displacements of a loaded arm."""
    mesh = skfem.MeshHex.init_tensor(np.linspace(0, 0.5, 26), np.linspace(0, 0.12, 7), np.linspace(0, 0.44, 23))
    mesh = mesh.restrict(lambda x: (abs(x[0] - 0.25) < 0.1) | (x[2] > 0.28))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementHex1()), intorder=3)
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[2] == 0))
    x, _, z = mesh.p[:, mesh.t].mean(axis=1)
    operator = by_material(linear_elasticity(*lame_parameters(1.0, 0.3)), basis, free, 2 * (z > 0.22) + (x > 0.25))
    end = np.array([np.isin(free, basis.nodal_dofs[axis, mesh.p[0] == 0.5]) for axis in (0, 2)])
    means = end / end.sum(axis=1, keepdims=True)
    fom = StationaryModel(operator, NumpyMatrixOperator(-1e4 * means[1:].T), NumpyMatrixOperator(means))
    return fom, Sampler({"k": [(4e10, 2e11)] * 4}, "log", "random").sample(1000)
