"""The models on which the certified estimator is measured. Each function gives a `Benchmark` and pyMOR's reductor."""

from pathlib import Path

import numpy as np
import scipy.sparse as sps
import skfem
from hard_models import difference, gradient
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.basic import (
    CoerciveRBReductor,
    ExpressionFunction,
    ExpressionParameterFunctional,
    InstationaryModel,
    LincombOperator,
    NumpyMatrixOperator,
    ParabolicRBReductor,
    ProjectionParameterFunctional,
    StationaryModel,
    discretize_stationary_cg,
    thermal_block_problem,
)
from skfem.models.elasticity import lame_parameters, linear_elasticity

from pymor_subsample import Benchmark, Sampler, SparseLUSolver, read_matrix
from pymor_subsample_models import thermal_block_benchmark


def affine(matrices, coefficients):
    return LincombOperator([NumpyMatrixOperator(sps.csc_matrix(A)) for A in matrices], coefficients)


def components(name, count):
    return [ProjectionParameterFunctional(name, count, i) for i in range(count)]


def with_stock(fom, sampler, training_set, product, coercivity):
    """pyMOR's bound gets the least ratio of coefficients, in the energy product of the reference."""
    kind = ParabolicRBReductor if isinstance(fom, InstationaryModel) else CoerciveRBReductor
    bound = ExpressionParameterFunctional(coercivity, fom.parameters)
    return Benchmark(fom, sampler, training_set), lambda: kind(fom, product=product, coercivity_estimator=bound)


def block(contrast):
    """pyMOR's 3 x 3 block, with the mean near one corner as its output."""
    sensor = ExpressionFunction("(x[0] < 0.25) * (x[1] < 0.5) * 8.", 2)
    fom = discretize_stationary_cg(thermal_block_problem((3, 3)).with_(outputs=[("l2", sensor)]), diameter=1 / 42)[0]
    sampler = Sampler({"diffusion": [(1 / contrast, 1)] * 9}, "log", "random")
    return with_stock(fom, sampler, sampler.sample(1000), fom.h1_0_semi_product, "min(diffusion)")


def elasticity():
    """A plane cantilever of four materials in SI units, and both displacements of its tip."""
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 1, 97), np.linspace(0, 0.2, 21))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))
    free, (x, y) = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0)), mesh.p[:, mesh.t].mean(axis=1)
    form, labels = linear_elasticity(*lame_parameters(1.0, 0.3)), 2 * (x > 0.5) + (y > 0.1)
    parts = [form.assemble(basis.with_elements(np.flatnonzero(labels == i)))[free][:, free] for i in range(4)]
    tip = sps.eye(basis.N).tocsr()[basis.nodal_dofs[:, -1]][:, free].toarray()
    load = -1e3 * (np.isin(free, basis.nodal_dofs[1]) & (basis.doflocs[1, free] > 0.199))
    fom = StationaryModel(
        affine(parts, components("E", 4)), NumpyMatrixOperator(load[:, None] * 1.0), NumpyMatrixOperator(tip)
    )
    sampler = Sampler({"E": [(2e10, 2e11)] * 4}, "log", "random")
    return with_stock(fom, sampler, sampler.sample(1000), NumpyMatrixOperator(sum(parts).tocsc()), "min(E)")


def advection(m=60):
    """A plume in a wind within a quadrant, by central differences, at Peclet numbers up to 100."""
    G, one = gradient(m, m)[0], sps.eye(m)
    central = (difference(m)[:-1] - difference(m)[:-1].T) * m / 2
    x, y = np.repeat(np.linspace(0, 1, m), m), np.tile(np.linspace(0, 1, m), m)
    sizes = {"angle": 1, "diffusion": 1}
    coefficients = [
        ExpressionParameterFunctional(text, sizes) for text in ("diffusion[0]", "cos(angle[0])", "sin(angle[0])")
    ]
    source, sensor = (np.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.005) for a, b in ((0.2, 0.2), (0.7, 0.6)))
    operator = affine([G.T @ G, sps.kron(central, one), sps.kron(one, central)], coefficients)
    fom = StationaryModel(
        operator, NumpyMatrixOperator(source[:, None]), NumpyMatrixOperator(sensor[None] / sensor.sum())
    )
    sampler = Sampler({"angle": (0, np.pi / 2), "diffusion": (1e-2, 1)}, {"diffusion": "log"}, "random")
    return with_stock(fom, sampler, sampler.sample(1000), operator.operators[0], "diffusion[0]")


def thermal_block(matrices):
    task = thermal_block_benchmark(matrices=matrices)
    return with_stock(task.fom, task.sampler, task.training_set, task.fom.h1_0_semi_product, "min(conductivity)")


def microthruster(matrices):
    """`T2DAL_BCI.mat`, beside the thermal block's file. Seven outputs."""
    path = Path(matrices).with_name("T2DAL_BCI.mat")
    E, B, C, *A = (read_matrix(path, f"sys.{key}") for key in ("E", "B", "C", "A{4}", "A{1}", "A{2}", "A{3}"))
    operator = affine([-A[0], *A[1:]], [1.0, *components("h", 3)])
    source, mass = NumpyMatrixOperator(sps.csc_matrix(B).toarray()), NumpyMatrixOperator(sps.csc_matrix(E))
    parts = {
        "time_stepper": ImplicitEulerTimeStepper(100, solver=SparseLUSolver()),
        "output_functional": NumpyMatrixOperator(C),
    }
    fom = InstationaryModel(10.0, operator.source.zeros(), operator, source, mass, products={"l2": mass}, **parts)
    sampler = Sampler({"h": [(1, 1e4)] * 3}, "log", "random")
    return with_stock(
        fom, sampler, sampler.sample(500), operator.assemble(fom.parameters.parse([1, 1, 1])), "1 + 0 * h[0]"
    )


def cases(matrices):
    return {
        "block-10": lambda: block(10),
        "block-1000": lambda: block(1000),
        "elasticity": elasticity,
        "advection": advection,
        "thermal-block": lambda: thermal_block(matrices),
        "microthruster": lambda: microthruster(matrices),
    }
