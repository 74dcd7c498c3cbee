"""Models that need hyper-reduction. Each is a `Benchmark`, whose `rtol` is a share of the largest output."""

import numpy as np
import scipy.sparse as sps
import skfem
from hard_models import difference, gradient
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.basic import (
    ConstantFunction,
    ExpressionFunction,
    InstationaryModel,
    InstationaryProblem,
    NumpyMatrixOperator,
    ProjectionParameterFunctional,
    RectDomain,
    RectGrid,
    StationaryModel,
    StationaryProblem,
    burgers_problem_2d,
    discretize_instationary_cg,
    discretize_instationary_fv,
    discretize_stationary_cg,
)
from pymor.solvers.newton import NewtonSolver

from pymor_subsample import Benchmark, PointwiseOperator, Sampler, SparseLUSolver

P = ProjectionParameterFunctional


def column(values):
    return NumpyMatrixOperator(np.reshape(values, (-1, 1)) * 1.0)


def allen_cahn(n=2000):
    x, D = np.linspace(0, 1, n + 2)[1:-1], difference(n) * (n + 1)
    operator = NumpyMatrixOperator(1e-3 * (D.T @ D).tocsc()) + PointwiseOperator("u**3 - u", {"u": sps.eye(n)})
    stepper = ImplicitEulerTimeStepper(24, solver=NewtonSolver(rtol=1e-10, atol=1e-12))
    start, source = column(np.exp(-100 * (x - 0.4) ** 2)) * P("a"), column(np.ones(n)) * P("g")
    fom = InstationaryModel(
        4.0, start, operator, source, time_stepper=stepper, output_functional=column(np.ones(n) / n).H
    )
    return Benchmark(fom, Sampler({"a": (0.4, 1.6), "g": (0.02, 0.25)}, "log", "random"), rtol=1e-4)


def bratu(m=40):
    G, n = gradient(m, m)[0] * (m + 1) / m, m * m
    operator = NumpyMatrixOperator((G.T @ G).tocsc()) - PointwiseOperator("exp(u)", {"u": sps.eye(n)}) * P("l")
    source, sensor = column(np.arange(n) < n / 2) * P("q"), column(np.arange(n) == 0.4 * n + m / 2).H
    fom = StationaryModel(operator.with_(solver=NewtonSolver(rtol=1e-11)), source, sensor)
    return Benchmark(fom, Sampler({"l": (0.1, 5), "q": (0.1, 3)}, "log", "random"), rtol=1e-6)


def poisson(diameter, **data):
    problem = StationaryProblem(RectDomain(), outputs=[("l2", ConstantFunction(1.0, 2))], **data)
    return discretize_stationary_cg(problem, diameter=diameter)[0]


def inclusion(diameter=1 / 40):
    """The conductivity has a bump, whose place and width are parameters."""
    bump = ExpressionFunction("0.2 + exp(-((x[0] - m[0])**2 + (x[1] - 0.5)**2) / m[1]**2)", 2, {"m": 2})
    fom = poisson(diameter, rhs=ConstantFunction(10.0, 2), diffusion=bump)
    return Benchmark(fom, Sampler({"m": [(0.2, 0.8), (0.15, 0.3)]}, "log", "random"), rtol=1e-4)


def moving_source(diameter=1 / 40):
    """A Gaussian source, both of whose coordinates are parameters. All FOM solves share one factorisation."""
    source = ExpressionFunction("exp(-((x[0] - m[0])**2 + (x[1] - m[1])**2) / 0.15**2)", 2, {"m": 2})
    fom = poisson(diameter, rhs=source, diffusion=ConstantFunction(1.0, 2))
    return Benchmark(fom, Sampler({"m": [(0.25, 0.75)] * 2}, method="random"), rtol=1e-4)


def laser(diameter=1 / 40):
    """A Gaussian source that moves in time, at a speed and on a line that are parameters."""
    source = ExpressionFunction(
        "exp(-((x[0] - 0.2 - m[0] * t[0])**2 + (x[1] - m[1])**2) / 0.15**2)", 2, {"m": 2, "t": 1}
    )
    data = {"rhs": source, "diffusion": ConstantFunction(0.1, 2), "outputs": [("l2", ConstantFunction(1.0, 2))]}
    problem = InstationaryProblem(StationaryProblem(RectDomain(), **data), ConstantFunction(0.0, 2), T=1.0)
    fom = discretize_instationary_cg(problem, diameter=diameter, nt=40)[0]
    return Benchmark(fom, Sampler({"m": [(0.2, 0.6), (0.3, 0.7)]}, method="random"), rtol=1e-4)


def finite_volumes(cells=15):
    """pyMOR's Burgers problem in two dimensions: the parameter is an exponent inside the flux."""
    problem = burgers_problem_2d(initial_data_type="sin", parameter_range=(1, 2), torus=True)
    options = {"grid_type": RectGrid, "num_flux": "engquist_osher", "nt": 2 * cells}
    fom = discretize_instationary_fv(problem, diameter=2**0.5 / cells, **options)[0]
    return Benchmark(fom, Sampler({"exponent": (1, 2)}, method="random"), rtol=1e-2)


def conduction(side=142):
    """`-div((1 + b u + u^2 / 2) grad u) = q f`, by linear elements with one quadrature point each."""
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, side)] * 2)
    basis = skfem.Basis(mesh, skfem.ElementTriP1(), quadrature=(np.full((2, 1), 1 / 3), np.array([0.5])))
    free, weights = basis.complement_dofs(basis.get_dofs()), sps.diags(basis.dx.ravel())

    def at_points(part):
        values = np.array([part(shape[0]) for shape in basis.basis]).ravel()
        places = np.tile(np.arange(mesh.nelements), 3), basis.element_dofs.ravel()
        return sps.csr_matrix((values, places))[:, free]

    Q, gradients = at_points(np.array), [at_points(lambda v, i=i: v.grad[i]) for i in range(2)]
    G, W = sps.vstack(gradients), sps.block_diag([weights] * 2)
    extra = PointwiseOperator("(b * u + u**2 / 2) * g", {"u": sps.vstack([Q, Q]), "g": G}, G.T @ W, parameters={"b": 1})
    operator = NumpyMatrixOperator((G.T @ W @ G).tocsc()) + extra
    x, y = basis.global_coordinates().value.reshape(2, -1)
    source = column(Q.T @ weights @ np.exp(-30 * ((x - 0.3) ** 2 + (y - 0.6) ** 2))) * P("q")
    solver = NewtonSolver(rtol=1e-10, jacobian_solver=SparseLUSolver())
    fom = StationaryModel(operator.with_(solver=solver), source, column(Q.T @ basis.dx.ravel()).H)
    return Benchmark(fom, Sampler({"b": (0, 2), "q": (10, 150)}, method="random"), rtol=1e-4)
