"""Small models that plain Galerkin projection in the Euclidean product does not survive."""

import numpy as np
import scipy.sparse as sps
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper, ImplicitMidpointTimeStepper
from pymor.basic import InstationaryModel, NumpyMatrixOperator, SecondOrderModel, StationaryModel
from pymor.models.examples import stokes_2Dexample
from pymor.models.symplectic import QuadraticHamiltonianModel
from pymor.operators.block import BlockColumnOperator, BlockDiagonalOperator, BlockOperator, BlockRowOperator
from pymor.operators.constructions import LincombOperator

import zoo
from zoo import Case, N, X, bump, matrix, points, stiffness, theta, vector

ONE, ZERO = sps.eye(N), sps.csc_matrix((N, N))
LEFT, RIGHT = stiffness(0, 0.45), stiffness(0.45, 1)
MASS = sps.diags([1.0, 4.0, 1.0], [-1, 0, 1], shape=(N, N)) / 6
SPEEDS = points(20, low=0.5, high=2)


def affine(*parts):
    return LincombOperator([matrix(A) for _, A in parts], [theta(c) for c, _ in parts])


def column(values):
    return NumpyMatrixOperator(np.reshape(values, (-1, 1)))


def first_order(parts, mass, start, sensor, T=1.0, order=slice(None), stepper=ImplicitMidpointTimeStepper, load=None):
    """From 2 x 2 block matrices, with the unknowns in the given `order`."""

    def arranged(blocks):
        return sps.bmat(blocks).tocsr()[order][:, order]

    return InstationaryModel(
        T,
        column(start[order]),
        affine(*((c, arranged(blocks)) for c, blocks in parts)),
        None if load is None else column(load[order]) * theta(f"sin({9 / T} * t[0])", t=1),
        mass=mass and matrix(arranged(mass)),
        time_stepper=stepper(60),
        output_functional=None if sensor is None else NumpyMatrixOperator(np.atleast_2d(sensor)[:, order]),
    )


def string(stiff=1.0, dense=None, damping=0.0, **options):
    """`M u'' + D u' + K(k) u = 0` for a string of two materials."""
    lower = [("k[0]", stiff * LEFT), ("k[1]", stiff * RIGHT)]
    parts = [("1.", [[ZERO, -ONE], [ZERO, damping * (LEFT + RIGHT)]])]
    parts += [(c, [[ZERO, ZERO], [K, ZERO]]) for c, K in lower]
    options = {"start": np.r_[bump(0.3), 0 * X], "sensor": np.r_[bump(0.8, 0.03), 0 * X]} | options
    return first_order(parts, None if dense is None else [[ONE, None], [None, dense * MASS]], **options)


def acoustics():
    """Pressure and velocity of air on a staggered grid, in SI units."""
    D, Z = sps.diags([1.0, -1.0], [0, -1], shape=(N + 1, N)) * (N + 1), sps.csc_matrix((N + 1, N + 1))
    parts = [("k[0]", [[ZERO, -1.4e5 * D.T], [None, Z]]), ("1 / k[1]", [[ZERO, None], [D / 1.2, Z]])]
    return first_order(parts, None, np.r_[bump(0.3), np.zeros(N + 1)], np.r_[bump(0.8), np.zeros(N + 1)], T=3e-3)


def beam():
    """A steel beam, as a `SecondOrderModel`."""
    L = LEFT + RIGHT
    K = affine(("k[0]", L @ sps.diags(2e3 * (X < 0.5)) @ L), ("k[1]", L @ sps.diags(2e3 * (X >= 0.5)) @ L))
    model = SecondOrderModel(matrix(3 * MASS), matrix(MASS), K, column(bump(0.3)), zoo.outputs(0.7))
    return model.to_lti().with_(T=0.03, time_stepper=ImplicitMidpointTimeStepper(50))


def hamiltonian():
    H = BlockDiagonalOperator([affine(("k[0]", LEFT), ("k[1]", RIGHT)), matrix(sps.diags(1 / (1 + X)))])
    return QuadraticHamiltonianModel(1.0, H.source.from_numpy(np.r_[bump(0.3), 0 * X]), H, nt=40)


def darcy(blocks=False, permeability=1.0, m=9):
    """Fluxes and pressures on a staggered grid, with two permeabilities."""
    D, one = sps.diags([1.0, -1.0], [0, -1], shape=(m + 1, m)) * m, sps.eye(m)
    G = sps.vstack([sps.kron(D, one), sps.kron(one, D)])
    inside = np.sin(0.11 * np.arange(G.shape[0])) > 0.2
    parts = [("1 / k[0]", sps.diags(inside / permeability)), ("1 / k[1]", sps.diags(~inside / permeability))]
    source, sensor = np.eye(m * m)[[20, 57]]
    if blocks:
        operator = BlockOperator([[affine(*parts), matrix(G)], [matrix(G.T), None]])
        rhs = BlockColumnOperator([column(0.0 * inside), column(source)])
        return StationaryModel(operator, rhs, BlockRowOperator([column(0.0 * inside).H, column(sensor).H]))
    parts = [(c, sps.block_diag([A, 0 * sps.eye(m * m)])) for c, A in parts] + [
        ("1.", sps.bmat([[None, G], [G.T, None]]))
    ]
    return StationaryModel(affine(*parts), column(np.r_[0 * inside, source]), column(np.r_[0 * inside, sensor]).H)


def in_time(fom, mass, stepper=ImplicitEulerTimeStepper, T=0.1):
    parts = {"mass": matrix(mass), "time_stepper": stepper(15), "output_functional": fom.output_functional}
    return InstationaryModel(T, fom.solution_space.zeros(), fom.operator, fom.rhs, **parts)


def penalty(size, value):
    ends = size * (np.eye(N)[0] + np.eye(N)[-1])
    return zoo.steady(operator=zoo.diffusion() + matrix(sps.diags(ends)), rhs=vector(50 * bump(0.4) + value * ends))


def dirichlet_rows():
    inner = sps.diags(np.r_[0, np.ones(N - 2), 0])
    parts = [("k[0]", 1e11 * inner @ LEFT), ("k[1]", 1e11 * inner @ (RIGHT + 30 * ONE)), ("1.", ONE - inner)]
    return zoo.steady(operator=affine(*parts), rhs=vector(inner @ (1e12 * bump(0.4)) + (ONE - inner) @ (1 + X)))


def two_fields(rows=(1, 1), units=(1, 1), back=0.0):
    """Heat drives a displacement, and each is an output. Equations and unknowns come in any unit."""
    R, U = (sps.diags(np.repeat(factors, N) * 1.0) for factors in (rows, units))
    G = sps.diags([-1.0, 1.0], [-1, 1], shape=(N, N)) * N
    parts = [
        ("1.", [[LEFT + RIGHT, back * G.T], [G, LEFT + RIGHT]]),
        ("k[0]", [[sps.diags(90 * X), None], [None, ZERO]]),
    ]
    parts.append(("k[1]", [[ZERO, None], [None, sps.diags(500 * bump(0.6, 0.2))]]))
    sensors = np.array([np.r_[bump(0.8), 0 * X], np.r_[0 * X, bump(0.3)]])
    operator = affine(*((c, R @ sps.bmat(blocks) @ U) for c, blocks in parts))
    return StationaryModel(operator, column(R @ np.r_[50 * bump(0.4), 0 * X]), NumpyMatrixOperator(sensors @ U)), R @ U


def rows_at_random():
    R = sps.diags(10 ** np.random.default_rng(0).uniform(-7, 7, N))
    return zoo.steady(operator=matrix(R) @ zoo.diffusion(), rhs=vector(R @ bump(0.4)))


EXTREME = {"rows": (1e-9, 1e12), "units": (1e-8, 1e8)}
MODELS = {
    "string": string,
    "string, no output": lambda: string(sensor=None),
    "string, velocity first": lambda: string(order=np.roll(np.arange(2 * N), N)),
    "string, interleaved": lambda: string(order=np.arange(2 * N).reshape(2, N).T.ravel()),
    "string, damped and driven": lambda: string(
        dense=1.0, damping=1e-3, start=np.zeros(2 * N), load=np.r_[0 * X, bump(0.3)], stepper=ImplicitEulerTimeStepper
    ),
    "steel bar": lambda: string(2e11, 7800.0, T=2e-4),
    "acoustics": acoustics,
    "beam": beam,
    "Hamiltonian": hamiltonian,
    "Darcy": darcy,
    "Darcy, blocks": lambda: darcy(blocks=True),
    "Darcy, SI": lambda: darcy(permeability=1e-12),
    "Darcy in time": lambda: in_time(darcy(), sps.diags(-1.0 * (np.arange(261) >= 180))),
    "Stokes in time": lambda: in_time(darcy(), sps.diags(1.0 * (np.arange(261) < 180)), T=1.0),
    "stokes_2Dexample": lambda: stokes_2Dexample(2),
    "penalty 1e12": lambda: penalty(1e12, 1),
    "penalty 1e30": lambda: penalty(1e30, 1),
    "penalty 1e30, zero data": lambda: penalty(1e30, 0),
    "penalty 1e30, no output": lambda: penalty(1e30, 1).with_(output_functional=None),
    "penalty in time": lambda: in_time(penalty(1e30, 1), MASS),
    "penalty in time, zero data": lambda: in_time(penalty(1e20, 0), ONE, ImplicitMidpointTimeStepper),
    "penalty, no mass": lambda: in_time(penalty(1e20, 1), ONE).with_(mass=None),
    "penalty, nonlinear": lambda: (fom := penalty(1e16, 0)).with_(operator=fom.operator + zoo.LocalCubic(N, 9.0)),
    "Dirichlet rows": dirichlet_rows,
    "Dirichlet rows in time": lambda: in_time(dirichlet_rows(), sps.diags(np.r_[0, np.full(N - 2, 1e11), 0])),
    "two fields": lambda: two_fields(**EXTREME)[0],
    "two fields, coupled back": lambda: two_fields((1e8, 1e-8), (1e-8, 1e8), back=1.0)[0],
    "two fields, no output": lambda: two_fields(**EXTREME, back=1.0)[0].with_(output_functional=None),
    "two fields in time": lambda: in_time(*two_fields(**EXTREME)),
    "rows at random": rows_at_random,
}


def case(name, share=1e-4):
    """The model, with a tolerance of this share of its largest output."""
    fom = MODELS[name]()
    parameters, input = SPEEDS if hasattr(fom, "T") else points(30), "[sin(300 * t[0])]" if fom.dim_input else None
    parameters = parameters[:, : fom.parameters.dim]
    values = [fom.output(mu, input) if fom.dim_output else fom.solve(mu, input).to_numpy() for mu in parameters[:4]]
    return Case(fom, parameters, share * np.linalg.norm(values, axis=1).mean(axis=1).max(), input)
