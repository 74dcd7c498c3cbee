"""Small models of every kind that users bring, and their true errors by stock pyMOR."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pytest
import scipy.sparse as sps
from pymor.algorithms.timestepping import (
    DiscreteTimeStepper,
    ExplicitEulerTimeStepper,
    ImplicitEulerTimeStepper,
    ImplicitMidpointTimeStepper,
    TimeStepper,
)
from pymor.analyticalproblems.burgers import burgers_problem
from pymor.analyticalproblems.thermalblock import thermal_block_problem
from pymor.basic import (
    ConstantFunction,
    ConstantOperator,
    ExpressionFunction,
    InstationaryModel,
    LincombOperator,
    LTIModel,
    NumpyMatrixOperator,
    NumpyVectorSpace,
    RectDomain,
    StationaryModel,
    StationaryProblem,
    VectorOperator,
    discretize_instationary_fv,
    discretize_stationary_cg,
)
from pymor.models import examples
from pymor.operators.block import BlockColumnOperator, BlockOperator, BlockRowOperator
from pymor.operators.constructions import LinearInputOperator, QuadraticFunctional, VectorArrayOperator
from pymor.operators.interface import Operator
from pymor.operators.list import NumpyListVectorArrayMatrixOperator
from pymor.operators.numpy import NumpyGenericOperator
from pymor.parameters.functionals import ExpressionParameterFunctional, GenericParameterFunctional
from pymor.solvers.interface import Solver
from pymor.vectorarrays.list import NumpyListVectorSpace
from scipy.sparse.linalg import splu

from pymor_subsample import IMEXEulerTimeStepper

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="ABCE.mat and T2DAL_BCI.mat are not in ../shared/data")

N = 80
X = np.linspace(0, 1, N + 2)[1:-1]
SPACE = NumpyVectorSpace(N)


class Case(NamedTuple):
    fom: Any
    training_set: Any
    atol: float
    input: Any = None


def theta(expression, **sizes):
    return ExpressionParameterFunctional(expression, sizes or {"k": 2})


def matrix(A):
    return NumpyMatrixOperator(sps.csc_matrix(A))


def vector(values):
    return VectorOperator(SPACE.from_numpy(np.array(values)))


def bump(centre, width=0.1):
    return np.exp(-(((X - centre) / width) ** 2))


def stiffness(low, high):
    """The Laplacian, with conductivity 1 on (low, high) and 0 elsewhere."""
    D = sps.diags([1.0, -1.0], [0, -1], shape=(N + 1, N)) * (N + 1)
    middle = (np.arange(N + 1) + 0.5) / (N + 1)
    return D.T @ sps.diags(((low <= middle) & (middle < high)) * 1.0) @ D


def diffusion():
    parts = [stiffness(0, 0.3) + 20 * sps.eye(N), stiffness(0.3, 0.6), stiffness(0.6, 1)]
    return LincombOperator([matrix(A) for A in parts], [1.0, theta("k[0]"), theta("k[1]")])


def outputs(*centres):
    return NumpyMatrixOperator(np.array([bump(c) / bump(c).sum() for c in centres]))


def points(count=40, dim=2, low=0.05, high=2.0, seed=0):
    return np.exp(np.random.default_rng(seed).uniform(np.log(low), np.log(high), (count, dim)))


def steady(**changes):
    parts = {"operator": diffusion(), "rhs": vector(50 * bump(0.4, 0.3)), "output_functional": outputs(0.7)}
    return StationaryModel(**parts | changes)


def heat(**changes):
    parts = {
        "T": 0.2,
        "initial_data": SPACE.zeros(),
        "operator": diffusion(),
        "rhs": vector(50 * bump(0.4)),
        "time_stepper": ImplicitEulerTimeStepper(20),
        "output_functional": outputs(0.7),
    }
    return InstationaryModel(**parts | changes)


def block(blocks=(2, 2), diameter=1 / 12, **changes):
    problem = thermal_block_problem(blocks).with_(**changes)
    return discretize_stationary_cg(problem, diameter=diameter)[0]


class Cubic(Operator):
    """A user's operator without `restricted`: `A u + c u^3`, where c may be a parameter functional."""

    linear = False

    def __init__(self, size, strength=1.0, A=None):
        self.size, self.strength, self.A = size, strength, A
        self.source = self.range = NumpyVectorSpace(size)

    def _c(self, mu):
        return self.strength(mu) if callable(self.strength) else self.strength

    def apply(self, U, mu=None):
        result = self.range.make_array(self._c(mu) * U.to_numpy() ** 3)
        return result if self.A is None else result + self.A.apply(U, mu=mu)

    def jacobian(self, U, mu=None):
        slope = matrix(sps.diags(3 * self._c(mu) * U.to_numpy().ravel() ** 2))
        return slope if self.A is None else (slope + self.A).assemble(mu)


class LocalCubic(Cubic):
    """The same, with `restricted`. With `A`, a row needs its neighbours."""

    def restricted(self, dofs):
        if self.A is None:
            return self.with_(size=len(dofs)), np.asarray(dofs)
        near = np.unique(np.clip(np.add.outer(dofs, [-1, 0, 1]), 0, self.size - 1))
        A = self.A.with_(operators=[matrix(op.matrix[near][:, near]) for op in self.A.operators])
        return matrix(np.eye(len(near))[np.searchsorted(near, dofs)]) @ Cubic(len(near), self.strength, A), near


class Heun(TimeStepper):
    """A stepper that the library does not know."""

    def __init__(self, steps):
        self.steps = steps

    def iterate(self, initial_time, end_time, initial_data, operator, rhs=None, mass=None, mu=None, num_values=None):
        dt, U, f = (end_time - initial_time) / self.steps, initial_data, rhs.as_range_array(mu)
        A, every = operator.assemble(mu), self.steps // ((num_values or self.steps + 1) - 1)
        yield U, initial_time
        for step in range(1, self.steps + 1):
            slope = f - A.apply(U)
            U = U + (slope + f - A.apply(U + slope * dt)) * (dt / 2)
            if step % every == 0:
                yield U, initial_time + step * dt


class ListMatrix(NumpyListVectorArrayMatrixOperator):
    def _apply_adjoint_one_vector(self, v, mu=None, prepare_data=None):
        return self.matrix.T.conj() @ v._array


class ListSolver(Solver):
    """Solves vector by vector, as the bindings of external libraries do."""

    def _solve(self, operator, V, mu, initial_guess):
        lu = splu(operator.assemble(mu).matrix.tocsc())
        return V.space.make_array([lu.solve(v._array) for v in V.vectors]), {}


class Watched(InstationaryModel):
    """Records where it is solved, and raises `fault` at the solve number `fails_at`."""

    def watch(self, fails_at=None, fault=None):
        self._solves, self._fails_at, self._fault = [], fails_at, fault
        return self

    def _compute(self, quantities, data, mu=None):
        if "solution" in quantities:
            self._solves.append(tuple(mu.to_numpy()))
            if len(self._solves) == self._fails_at:
                raise self._fault
        super()._compute(quantities, data, mu=mu)


def watched(fom, fails_at=None, fault=None):
    return fom.with_(new_type=Watched).watch(fails_at, fault)


def as_lists(fom):
    space = NumpyListVectorSpace(N)
    parts = {
        "operator": fom.operator.with_(operators=[ListMatrix(op.matrix) for op in fom.operator.operators]),
        "rhs": space.from_numpy(fom.rhs.as_range_array().to_numpy()),
        "output_functional": VectorArrayOperator(space.from_numpy(fom.output_functional.matrix.T), adjoint=True),
    }
    if isinstance(fom, InstationaryModel):
        parts |= {"initial_data": space.zeros(), "mass": ListMatrix(sps.eye(N, format="csc"))}
    return fom.with_(**parts)


def convection():
    return matrix(sps.diags([1.0, -1.0], [0, -1], shape=(N, N)) * (N + 1))


def two_sources(second="k[1]"):
    return vector(50 * bump(0.2)) * theta("k[0]") + vector(50 * bump(0.8)) * theta(second)


def lti(**changes):
    B = NumpyMatrixOperator(50 * np.column_stack([bump(0.2), bump(0.6)]))
    parts = {"D": NumpyMatrixOperator(np.eye(2)), "E": matrix(sps.diags(1 + X)), "T": 0.2}
    parts["time_stepper"] = ImplicitEulerTimeStepper(20)
    return LTIModel(-diffusion(), B, outputs(0.3, 0.7), **parts | changes)


def coupled():
    A, coupling = diffusion(), matrix(-10 * sps.eye(N))
    operator = BlockOperator([[A, coupling], [coupling, matrix(stiffness(0, 1) + 10 * sps.eye(N))]])
    rhs = BlockColumnOperator([vector(50 * bump(0.4)), vector(0 * X)])
    return StationaryModel(operator, rhs, BlockRowOperator([outputs(0.2), outputs(0.7)]))


def nonaffine(conductivity="1 + 5 * exp(-10 * (x[0] - k[0])**2)"):
    problem = StationaryProblem(
        RectDomain(),
        rhs=ConstantFunction(10.0, 2),
        diffusion=ExpressionFunction(conductivity, 2, {"k": 1}),
    )
    return discretize_stationary_cg(problem, diameter=1 / 10)[0]


def not_affine_vectors():
    options = {"linear": True, "parameters": {"k": 2}}
    moving = NumpyGenericOperator(lambda u, mu: np.outer(bump(mu["k"][0] / 2, 0.3), u), dim_range=N, **options)
    sensor = NumpyGenericOperator(lambda U, mu: bump(mu["k"][1] / 2)[None] @ U / 10, dim_source=N, **options)
    return {"rhs": moving * 20.0, "initial_data": moving, "output_functional": sensor}


def needle():
    """A second source that is on only in a corner of the domain, in a part that the first does not reach."""
    halves = sps.block_diag([stiffness(0, 1).tocsr()[:40, :40]] * 2)
    operator = matrix(halves) * theta("k[0]") + matrix(20 * sps.eye(N))
    return operator, vector(50.0 * (X < 0.5)) + vector(50.0 * (X > 0.5)) * theta("(k[1] > 1.6) * 1.")


def fv_burgers():
    return discretize_instationary_fv(burgers_problem(), diameter=1 / 15, nt=20)[0]


IMEX = IMEXEulerTimeStepper(40)
TWO_OUTPUTS = (("l2", ConstantFunction(1.0, 2)), ("l2", ExpressionFunction("x[0]", 2)))

CASES = {
    "steady": lambda: Case(steady(), points(), 1e-5),
    "steady, no output": lambda: Case(steady(output_functional=None), points(), 1e-4),
    "steady, several outputs": lambda: Case(steady(output_functional=outputs(0.2, 0.5, 0.8)), points(), 1e-5),
    "steady, equal outputs": lambda: Case(steady(output_functional=outputs(0.7, 0.7)), points(), 1e-5),
    "steady, many outputs": lambda: Case(steady(output_functional=outputs(*X[::4])), points(), 1e-5),
    "steady, quadratic output": lambda: Case(
        steady(output_functional=QuadraticFunctional(matrix(sps.eye(N) / N))), points(), 1e-5
    ),
    "steady, offset output": lambda: Case(
        steady(output_functional=outputs(0.7) + ConstantOperator(NumpyVectorSpace(1).ones(), SPACE)), points(), 1e-5
    ),
    "steady, complex": lambda: Case(steady(operator=diffusion() + matrix(sps.diags(X)) * 40j), points(), 1e-5),
    "steady, resonant": lambda: Case(
        steady(operator=matrix(stiffness(0, 1)) + matrix(sps.eye(N)) * theta("k[0]") * (-200 + 5j)), points(), 1e-4
    ),
    "steady, block vectors": lambda: Case(coupled(), points(), 1e-5),
    "steady, list vectors": lambda: Case(as_lists(steady()), points(), 1e-5),
    "steady, needle": lambda: Case(StationaryModel(*needle()), points(), 1e-4),
    "steady, plain function": lambda: Case(
        steady(rhs=vector(50 * bump(0.4)) * GenericParameterFunctional(lambda mu: np.sin(mu["k"].sum()), {"k": 2})),
        points(),
        1e-5,
    ),
    "compliant block": lambda: Case(block(outputs=TWO_OUTPUTS[:1]), points(60, 4, 0.1, 1), 1e-5),
    "block, two outputs": lambda: Case(block(outputs=TWO_OUTPUTS), points(60, 4, 0.1, 1), 1e-5),
    "block, nine parameters": lambda: Case(block((3, 3)), points(100, 9, 0.1, 1), 1e-2),
    "thermal_block_example": lambda: Case(examples.thermal_block_example(1 / 12), points(60, 4, 0.1, 1), 1e-3),
    "heat_equation_example": lambda: Case(examples.heat_equation_example(20, 20), points(20, 1, 1, 100), 1e-2),
    "heat_equation_1d_example": lambda: Case(examples.heat_equation_1d_example(nt=30), points(30, 1, 0.01, 10), 1e-5),
    "two_dimensional_parametric_diffusion": lambda: Case(
        examples.two_dimensional_parametric_diffusion(1 / 12), points(30, 1, 0.1, 1), 1e-6
    ),
    "finite volume Burgers": lambda: Case(fv_burgers(), np.linspace(1, 2, 12), 1e-2),
    "heat": lambda: Case(heat(), points(), 1e-5),
    "heat, no output": lambda: Case(heat(output_functional=None), points(), 1e-4),
    "heat, one coefficient": lambda: Case(
        heat(operator=matrix(stiffness(0, 0.5)) + matrix(stiffness(0.5, 1)) * theta("k[0]", k=1)), points(dim=1), 1e-6
    ),
    "heat, all parametric": lambda: Case(
        heat(
            rhs=two_sources(),
            mass=matrix(sps.eye(N)) + matrix(sps.diags(X)) * theta("k[1]"),
            initial_data=vector(bump(0.5)) * theta("k[0]**2") + vector(np.sin(np.pi * X)),
            output_functional=outputs(0.2, 0.5) + outputs(0.7, 0.9) * theta("k[1]"),
            time_stepper=IMEX,
        ),
        points(),
        1e-4,
    ),
    "heat, no source": lambda: Case(heat(rhs=None, initial_data=vector(1.0 * (X < 0.4))), points(), 1e-5),
    "heat, time-dependent": lambda: Case(
        heat(
            operator=diffusion() + matrix(stiffness(0, 1)) * theta("k[0] * (1 + sin(30 * t[0]))", k=2, t=1),
            rhs=vector(50 * bump(0.4)) * theta("(t[0] < 0.1) * 1.", t=1) + vector(X),
        ),
        points(),
        1e-5,
    ),
    "heat, input": lambda: Case(heat(rhs=LinearInputOperator(lti().B)), points(), 1e-5, "[sin(20 * t[0]), 1.]"),
    "heat, parameters vary in time": lambda: Case(
        heat(), [{"k": f"[{a} + t[0], {b}]"} for a, b in points(10).round(3)], 1e-4
    ),
    "heat, convection": lambda: Case(heat(operator=diffusion() * 0.05 + convection() * theta("k[1]")), points(), 1e-5),
    "heat, complex": lambda: Case(heat(operator=diffusion() * (0.2 + 0.3j)), points(), 1e-5),
    "heat, final value only": lambda: Case(heat(num_values=2), points(), 1e-5),
    "heat, odd num_values": lambda: Case(heat(num_values=9), points(), 1e-5),
    "heat, midpoint": lambda: Case(
        heat(time_stepper=ImplicitMidpointTimeStepper(20), rhs=vector(50 * bump(0.4)) * theta("cos(9 * t[0])", t=1)),
        points(),
        1e-5,
    ),
    "heat, explicit": lambda: Case(
        heat(operator=diffusion() * 0.005, time_stepper=ExplicitEulerTimeStepper(40)), points(), 1e-5
    ),
    "heat, unknown stepper": lambda: Case(
        heat(operator=diffusion() * 0.002, time_stepper=Heun(20), num_values=5), points(15), 1e-4
    ),
    "heat, list vectors": lambda: Case(as_lists(heat()), points(15), 1e-4),
    "heat, needle": lambda: Case(heat(operator=needle()[0], rhs=needle()[1], output_functional=None), points(), 1e-3),
    "LTI": lambda: Case(lti(), points(), 1e-5, "[sin(20 * t[0]), 1.]"),
    "LTI, discrete": lambda: Case(
        lti(sampling_time=1, T=15, time_stepper=DiscreteTimeStepper(), E=matrix(6e4 * sps.eye(N))),
        points(15),
        1e-7,
        [1.0, 2.0],
    ),
    "cubic, steady": lambda: Case(steady(operator=diffusion() + LocalCubic(N) * theta("10 * k[0]")), points(10), 1e-4),
    "cubic, steady, all in one": lambda: Case(
        steady(operator=LocalCubic(N, theta("10 * k[0]"), diffusion())), points(12), 1e-3
    ),
    "cubic, IMEX": lambda: Case(
        heat(operator=diffusion() + LocalCubic(N) * theta("10 * k[0]"), time_stepper=IMEX), points(), 1e-5
    ),
    "cubic, IMEX, two terms": lambda: Case(
        heat(
            operator=diffusion() + LocalCubic(N) * theta("20 * t[0]", t=1) + LocalCubic(N, 2.0),
            time_stepper=IMEX,
            output_functional=None,
        ),
        points(),
        1e-3,
    ),
    "cubic, IMEX, parameter inside": lambda: Case(
        heat(operator=diffusion() + LocalCubic(N, theta("10 * k[0] + t[0]", k=2, t=1)), time_stepper=IMEX),
        points(12),
        1e-4,
    ),
    "cubic, on in a narrow range": lambda: Case(
        heat(
            operator=diffusion() + LocalCubic(N, theta("30 * (0.3 < k[0] < 0.4)")),
            time_stepper=IMEXEulerTimeStepper(10),
        ),
        points(),
        1e-3,
    ),
    "heat, hidden pulse": lambda: Case(
        heat(
            operator=needle()[0],
            rhs=vector(50.0 * (X < 0.5))
            + vector(500.0 * (X > 0.5)) * theta("(0.3 < k[1] < 0.4) * (0.1115 < t[0] < 0.1125)", k=2, t=1),
            time_stepper=ImplicitEulerTimeStepper(200),
            output_functional=None,
        ),
        points(20),
        1e-3,
    ),
    "source, output and initial state not affine": lambda: Case(heat(**not_affine_vectors()), points(8), 1e-3),
    "not affine": lambda: Case(nonaffine(), np.linspace(0, 1, 20), 1e-3),
    "cubic, Newton": lambda: Case(
        heat(operator=diffusion() + LocalCubic(N) * theta("10 * k[0]"), time_stepper=ImplicitEulerTimeStepper(5)),
        points(8),
        1e-3,
    ),
}

# These cannot be reduced to something independent of the mesh, and say so.
COSTLY_CASES = {
    "cubic without restricted": lambda: Case(steady(operator=diffusion() + Cubic(N, 10.0)), points(8), 1e-3),
    "cubic without restricted, IMEX": lambda: Case(
        heat(operator=diffusion() + Cubic(N, theta("10 * k[0]")), time_stepper=IMEX), points(10), 1e-4
    ),
    "a jump that moves": lambda: Case(nonaffine("1 + 5 * (x[0] + 0.31 * x[1] < k[0])"), np.linspace(0, 1, 20), 1e-3),
}


def stock(rom):
    """The ROM without any fast path."""
    kind = next((kind for kind in (InstationaryModel, StationaryModel) if isinstance(rom, kind)), None)
    return rom if kind is None else rom.with_(new_type=kind)


def true_errors(fom, result, parameters, input=None, product=None):
    """The mean over time of the norm of the output error, or of the state error if there are no outputs."""
    errors, rom = [], stock(result.rom)
    for mu in parameters:
        if fom.dim_output:
            norms = np.linalg.norm(fom.output(mu, input=input) - rom.output(mu, input=input), axis=0)
        else:
            norms = (fom.solve(mu, input=input) - result.reductor.reconstruct(rom.solve(mu, input=input))).norm(product)
        errors.append(norms.mean())
    return np.array(errors)
