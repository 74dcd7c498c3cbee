"""Parametric linear systems, each as a `Benchmark` in the frequency domain."""

import numpy as np
import skfem
from pymor.basic import LincombOperator, LTIModel, NumpyMatrixOperator, ProjectionParameterFunctional, SecondOrderModel
from skfem.helpers import dot
from skfem.models.elasticity import lame_parameters, linear_elasticity

from pymor_subsample import Benchmark, Sampler, read_matrix
from pymor_subsample_models import thermal_block_benchmark


def microthruster(path):
    E, B, C, *A = (
        NumpyMatrixOperator(read_matrix(path, f"sys.{key}")) for key in ["E", "B", "C", "A{1}", "A{2}", "A{3}", "A{4}"]
    )
    films = [-ProjectionParameterFunctional("h", 3, i) for i in range(3)]
    fom, sampler = LTIModel(LincombOperator(A, [*films, 1.0]), B, C, E=E), Sampler({"h": [(1, 1e4)] * 3}, "log")
    return Benchmark(fom, sampler, sampler.sample(500), rtol=1e-5, frequencies=np.geomspace(1e-2, 1e2, 40))


def thermal_block(path):
    task = thermal_block_benchmark(matrices=path, num_outputs=4)
    heat = task.fom
    fom = LTIModel(
        -heat.operator, NumpyMatrixOperator(heat.rhs.as_range_array().to_numpy()), heat.output_functional, E=heat.mass
    )
    return Benchmark(fom, task.sampler, task.training_set, rtol=1e-5, frequencies=np.geomspace(1e-2, 1e2, 40))


def cantilever(cells=60):
    """A steel strip of 1 m by 0.1 m, pushed along and across at its tip. Each half has a stiffness of its own."""
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 1, cells + 1), np.linspace(0, 0.1, cells // 10 + 1))
    basis = skfem.Basis(mesh, element := skfem.ElementVector(skfem.ElementQuad2()))
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))

    def assembled(form, where=lambda x: x[0] >= 0):
        matrix = form.assemble(skfem.Basis(mesh, element, elements=mesh.elements_satisfying(where)))
        return NumpyMatrixOperator(matrix[free][:, free].tocsc())

    def at(x, y):
        return np.eye(basis.N)[basis.nodal_dofs[:, np.argmin(np.hypot(*(mesh.p.T - [x, y]).T))]][:, free]

    steel, M = (
        linear_elasticity(*lame_parameters(2e11, 0.3)),
        assembled(skfem.BilinearForm(lambda u, v, _: 7800 * dot(u, v))),
    )
    halves = [assembled(steel, lambda x: x[0] < 0.5), assembled(steel, lambda x: x[0] > 0.5)]
    K = LincombOperator(halves, [ProjectionParameterFunctional("stiffness", 2, i) for i in range(2)])
    fom = SecondOrderModel(M, M * 5.0 + K * 2e-7, K, NumpyMatrixOperator(at(1, 0.1).T), NumpyMatrixOperator(at(0.7, 0)))
    sampler = Sampler({"stiffness": [(0.5, 1.5)] * 2})
    return Benchmark(fom, sampler, sampler.sample(100), rtol=1e-5, frequencies=np.geomspace(1e2, 3e4, 100))
