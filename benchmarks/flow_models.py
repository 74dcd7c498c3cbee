"""Random incompressible flows, and nonlinear models with several solutions. Each gives a FOM and its training set."""

import numpy as np
import scipy.sparse as sps
import skfem
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.basic import (
    ExpressionParameterFunctional,
    InstationaryModel,
    LincombOperator,
    NumpyMatrixOperator,
    StationaryModel,
)
from pymor.core.exceptions import InversionError

from pymor_subsample import IMEXEulerTimeStepper, PointwiseOperator, quadrature

ELEMENTS = {
    "Taylor-Hood": (skfem.ElementTriP2, skfem.ElementTriP1),
    "mini": (skfem.ElementTriMini, skfem.ElementTriP1),
    "stabilised": (skfem.ElementTriP1, skfem.ElementTriP1),
    "penalty": (skfem.ElementTriP2, skfem.ElementTriP0),
}
EQUATIONS = ("Stokes", "Stokes in time", "Navier-Stokes", "IMEX", "implicit")
OUTPUTS = ("velocity", "pressure", "force")


def affine(parts):
    coefficients = [ExpressionParameterFunctional(text, {"a": 3}) for text, _ in parts]
    matrices = [sps.csc_matrix(A) if min(A.shape) > 1 else A for _, A in parts]
    return LincombOperator(list(map(NumpyMatrixOperator, matrices)), coefficients)


def flow(equation, elements="Taylor-Hood", output="pressure", cells=4, speed=1.0, density=1.0):
    """A channel behind a step. `a` is the Reynolds number, and the stretch of its far half and of its floor."""
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 3, 3 * cells + 1), np.linspace(0, 1, cells + 1))
    mesh = mesh.restrict(lambda x: (x[0] > 0.5) | (x[1] > 0.5))
    velocity, pressure = ELEMENTS[elements]
    basis = skfem.Basis(mesh, skfem.ElementVector(velocity()) * pressure(), intorder=4)
    along = np.isin(np.arange(basis.N), basis.split_indices()[0][::2])
    walls = basis.get_dofs(mesh.facets_satisfying(lambda x: x[0] < 3, boundaries_only=True)).all()
    fixed = np.intersect1d(walls, basis.split_indices()[0])
    free, lift, (x, y) = np.setdiff1d(np.arange(basis.N), fixed), np.zeros(basis.N), basis.doflocs[:, fixed]
    lift[fixed] = along[fixed] * (x == 0) * 16 * speed * (y - 0.5) * (1 - y)

    points = quadrature(basis)
    (u, v, p), ((ux, uy), (vx, vy), (px, py)) = points.values, points.gradients
    far, low, W = points.x[:, 0] > 1.5, points.x[:, 1] < 0.5, sps.diags(points.weights)
    parts = []
    for zone, a in ((far, "a[1]"), (~far, "1.")):
        for layer, b in ((low, "a[2]"), (~low, "1.")):
            part = sps.diags(points.weights * zone * layer)
            viscous = [density * speed * (Q.T @ part @ Q + R.T @ part @ R) for Q, R in ((ux, vx), (uy, vy))]
            coupling = [-p.T @ part @ Q - Q.T @ part @ p for Q in (ux, vy)]
            parts += zip([f"{b} / {a} / a[0]", f"{a} / {b} / a[0]", b, a], viscous + coupling, strict=True)
    if elements in ("stabilised", "penalty"):
        own = (px.T @ W @ px + py.T @ W @ py) * 0.05 / cells**2 if elements == "stabilised" else 1e-7 * p.T @ W @ p
        parts.append(("a[0]", -own / (density * speed)))

    def tested(tests):
        operator = affine([(c, (tests @ A)[:, free]) for c, A in parts])
        for component, dx, dy in [] if equation.startswith("Stokes") else [(u, ux, uy), (v, vx, vy)]:
            arguments = {name: (Q[:, free], Q @ lift) for name, Q in {"u": u, "v": v, "dx": dx, "dy": dy}.items()}
            spread = sps.csr_array(density * tests @ component.T @ W)
            operator = operator + PointwiseOperator("u * dx + v * dy", arguments, spread)
        return operator

    operator = tested(sps.eye(basis.N, format="csr")[free])
    rhs = affine([(c, -(A @ lift)[free, np.newaxis]) for c, A in parts])
    near = points.weights * np.exp(-30 * ((points.x - [0.9, 0.4]) ** 2).sum(axis=1))
    if output == "force":
        sensor = tested(np.isin(np.arange(basis.N), fixed[(y == 0) & along[fixed]])[np.newaxis] * 1.0)
    else:
        sensor = NumpyMatrixOperator((near @ (v if output == "velocity" else p))[np.newaxis, free])
    if equation in ("Stokes", "Navier-Stokes"):
        return StationaryModel(operator, rhs, sensor)
    mass = NumpyMatrixOperator(sps.csc_matrix(density * (u.T @ W @ u + v.T @ W @ v)[free][:, free]))
    stepper = IMEXEulerTimeStepper(30) if equation == "IMEX" else ImplicitEulerTimeStepper(8)
    swell = ExpressionParameterFunctional(f"1 - exp(-{8 * speed} * t[0])", {"t": 1})
    return InstationaryModel(0.6 / speed, operator.source.zeros(), operator, rhs * swell, mass, stepper, None, sensor)


def random_flow(rng):
    """Any of those, in units of its own or in SI units; half of the time on a geometry that varies."""
    equation, elements, output = (str(rng.choice(list(names))) for names in (EQUATIONS, ELEMENTS, OUTPUTS))
    units = (10 ** rng.uniform(-3, 1), 1000.0) if rng.random() < 0.4 else (1.0, 1.0)
    fom = flow(equation, elements, output, 2 * int(rng.integers(2, 5)), *units)
    stretch = rng.choice([1, rng.uniform(1.3, 3 if equation.startswith("Stokes") else 1.6)])
    low, high = np.log(
        [[10 ** rng.uniform(-1, 0.7), 1 / stretch, 1 / stretch], [rng.uniform(10, 50), stretch, stretch]]
    )
    return fom, np.exp(rng.uniform(low, high, (rng.integers(25, 45), 3)))


def two_wells(rng):
    """Beyond a bifurcation, the branch that Newton's method finds from zero changes with the parameters."""
    n = rng.integers(40, 90)
    x = np.arange(1, n + 1) / (n + 1)
    K = NumpyMatrixOperator(sps.diags([-1.0, 2, -1], [-1, 0, 1], (n, n), format="csc") * (n + 1) ** 2)
    wells = PointwiseOperator(
        f"a[0] * u * (u - 1) * (u + {rng.uniform(0.7, 1)})", {"u": sps.eye(n)}, parameters={"a": 2}
    )
    load = PointwiseOperator(f"a[1] * (1 + {rng.uniform(0, 1)} * x)", data={"x": x}, parameters={"a": 2})
    fom = StationaryModel(K + wells, load, NumpyMatrixOperator(np.ones((1, n)) / n))
    points = rng.uniform(
        [1, rng.choice([-3, 0.05])], [rng.uniform(12, 35), rng.uniform(1, 8)], (rng.integers(30, 80), 2)
    )
    return fom, np.array([mu for mu in points if is_solvable(fom, mu)])


def is_solvable(fom, mu):
    try:
        fom.solve(mu)
    except InversionError:
        return False
    return True
