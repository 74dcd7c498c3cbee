"""Random models on which an error estimate is easily blind. Each function gives a FOM and its training set."""

import numpy as np
import scipy.sparse as sps
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.models.basic import InstationaryModel, StationaryModel
from pymor.operators.constructions import LincombOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ExpressionParameterFunctional
from scipy.sparse.linalg import eigsh

from pymor_subsample import PointwiseOperator


def affine(sizes, *parts):
    """The sum of (expression, matrix) pairs."""
    coefficients = [ExpressionParameterFunctional(text, sizes) for text, _ in parts]
    return LincombOperator([NumpyMatrixOperator(sps.csc_matrix(A)) for _, A in parts], coefficients)


def difference(n):
    """From n interior nodes to the n + 1 intervals around them."""
    return sps.diags([1.0, -1.0], [0, -1], shape=(n + 1, n), format="csr")


def gradient(m, n, height=1.0):
    """On an m x n grid, with the first coordinate of each edge."""
    G = sps.vstack([sps.kron(difference(m), sps.eye(n)) * m, sps.kron(sps.eye(m), difference(n)) * n / height])
    return G.tocsr(), np.r_[np.repeat(np.arange(m + 1), n), np.repeat(np.arange(m), n + 1)] / m


def room(rng):
    G, place = gradient(*rng.integers(14, 28, 2), rng.uniform(0.5, 1))
    return G, np.ones(len(place)), place, np.ones(G.shape[1])


def duct(rng):
    """A pipe whose cross-section changes in steps."""
    n = rng.integers(150, 400)
    area = rng.uniform(0.2, 3, 6)[np.arange(n + 1) * 6 // (n + 1)]
    return difference(n) * n, area, np.linspace(0, 1, n + 1), area[1:]


def beam(rng):
    n = rng.integers(50, 110)
    x = np.linspace(0, 1, n + 2)
    thickness = 1 + rng.uniform(-0.5, 0.5) * x
    return difference(n + 1) @ difference(n) * n**2, thickness**3, x, thickness[1:-1]


def chain(rng):
    """Unequal masses and springs, so that the higher modes are localised."""
    n = rng.integers(60, 250)
    return difference(n), rng.lognormal(0, 0.6, n + 1), np.linspace(0, 1, n + 1), rng.lognormal(0, 0.6, n)


def circuit(rng):
    """A ladder of inductors with some cross links, and a capacitor from each node to the ground. SI units."""
    n, links = rng.integers(60, 200), rng.integers(3, 15)
    ends = np.array([rng.choice(n, 2, replace=False) for _ in range(links)])
    cross = sps.coo_matrix((np.tile([1.0, -1.0], links), (np.repeat(np.arange(links), 2), ends.ravel())), (links, n))
    G = sps.vstack([difference(n), cross]).tocsr()
    return G, 1e6 * rng.lognormal(0, 0.8, G.shape[0]), rng.random(G.shape[0]), 1e-9 * rng.lognormal(0, 0.8, n)


def sweep(structure, rng):
    """`(K(s) - w^2 M) u = f` over a band of 3 to 50 modes: undamped or lightly damped, with up to three parameters."""
    G, stiffness, place, mass = structure(rng)
    n, zones = G.shape[1], rng.choice([0, 0, 1, 2])
    K, M = G.T @ sps.diags(stiffness) @ G, sps.diags(mass)
    modes = int(np.exp(rng.uniform(np.log(3), np.log(min(50, n / 3) / (1 + zones / 2)))))
    top = np.sqrt(eigsh(K.tocsc(), modes, M, sigma=0, v0=np.ones(n))[0].max()) * rng.uniform(1.001, 1.05)
    loss = rng.choice([0, 0, 1e-4, 1e-3, 1e-2])
    parts = [("1.", K * (1 + 1j * loss) if loss else K), ("-w[0]**2", M)]
    parts += [(f"s[{i}]", G.T @ sps.diags(stiffness * (abs(place - 0.2 - 0.5 * i) < 0.2)) @ G) for i in range(zones)]
    count, low = rng.integers(100, 400), top * rng.choice([0.02, 0.3, 0.6])
    w = rng.uniform(low, top, count) if zones else np.linspace(low, top, count)
    source, *sensors = np.eye(n)[rng.choice(n, 1 + rng.choice([1, 1, 3]), replace=False)]
    source = np.exp(-(((np.arange(n) - source.argmax()) / (0.05 * n)) ** 2)) if rng.random() < 0.3 else source
    operator = affine({"w": 1} | ({"s": int(zones)} if zones else {}), *parts)
    fom = StationaryModel(operator, operator.range.from_numpy(source), NumpyMatrixOperator(np.array(sensors)))
    return fom, np.column_stack([rng.uniform(-0.3, 0.5, (count, zones)), w])


def plume(rng):
    """A source in a wind that turns, and perhaps changes its speed; one time in four, with a time axis."""
    m, speeds, transient = rng.integers(20, 36), rng.random() < 0.4, rng.random() < 0.25
    G, upwind, one = gradient(m, m)[0], difference(m)[:-1] * m, sps.eye(m)
    winds = [sps.kron(upwind, one), sps.kron(upwind.T, one), sps.kron(one, upwind), sps.kron(one, upwind.T)]
    shares = [f"a[1] * (abs({f}(a[0])) {sign} {f}(a[0])) / 2" for f in ("cos", "sin") for sign in "+-"]
    operator = affine({"a": 2}, ("1.", G.T @ G * 10 ** rng.uniform(-3.3, -1.7)), *zip(shares, winds, strict=True))
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, m)] * 2), axis=-1).reshape(-1, 2)
    source = operator.range.from_numpy(np.exp(-((grid - rng.uniform(0.35, 0.65, 2)) ** 2).sum(axis=1) / 0.002))
    sensor = NumpyMatrixOperator(np.eye(1, m * m, np.linalg.norm(grid - rng.uniform(0.1, 0.9, 2), axis=1).argmin()))
    count = 60 if transient else rng.integers(100, 240)
    speed = rng.uniform(0.5, 2, count) if speeds else np.ones(count)
    parameters = np.column_stack([np.linspace(0, 2 * np.pi, count, endpoint=False), speed])
    if not transient:
        return StationaryModel(operator, source, sensor), parameters
    parts = {"time_stepper": ImplicitEulerTimeStepper(15), "output_functional": sensor}
    return InstationaryModel(0.8, operator.source.zeros(), operator, source, **parts), parameters


def plate(rng):
    """The Laplacian of a rod or a plate, and the coordinates of its nodes."""
    m, n = (rng.integers(200, 320), 1) if rng.random() < 0.5 else rng.integers(15, 24, 2)
    G = difference(m) * m if n == 1 else gradient(m, n)[0]
    return G.T @ G, np.column_stack([np.repeat(np.linspace(0, 1, m), n), np.tile(np.linspace(0, 1, n), m) * (n > 1)])


def in_time(operator, source, sensor, T, steps, start=0.0):
    initial = operator.source.from_numpy(np.full(operator.source.dim, start))
    parts = {"time_stepper": ImplicitEulerTimeStepper(int(steps)), "output_functional": NumpyMatrixOperator(sensor)}
    return InstationaryModel(T, initial, operator, source, **parts)


def not_affine(rng):
    """A spot that moves through the source or through the cooling; in half of the sets, a few points lie apart."""
    K, x = plate(rng)
    n, spot = len(x), f"exp(-((x[0] - a[0])**2 + (x[1] - {x[:, 1].mean()})**2) / {rng.uniform(0.04, 0.2)}**2)"
    options = {"data": {"x": x}, "parameters": {"a": 2}}
    operator = affine({"a": 2}, ("1.", K), ("a[1]", sps.eye(n)))
    source = PointwiseOperator(f"1 + {10 ** rng.uniform(-1, 1)} * {spot}", **options)
    if rng.random() < 0.5:
        operator = operator + PointwiseOperator(f"3 * a[1] * {spot} * u", {"u": sps.eye(n)}, **options)
    count = rng.integers(60, 200)
    places = rng.uniform(0.1, rng.choice([0.3, 0.9]), count)
    places[:3] = rng.uniform(0.1, 0.9, 3)
    fom = StationaryModel(operator, source, NumpyMatrixOperator(np.eye(1, n, rng.integers(n))))
    return fom, np.column_stack([places, 10 ** rng.uniform(1, 3.5, count)])


def pulsed(rng):
    """A pulse of about one step, which is strong at only a few parameters, or which moves with them."""
    K, x = plate(rng)
    steps, node = rng.integers(80, 200), rng.integers(len(x))
    where = f"((x[0] - {x[node, 0]}) / 0.1)**2 + ((a - {rng.uniform(0.2, 0.8)}) / 0.03)**2"
    where = where if rng.random() < 0.5 else "((x[0] - a) / 0.1)**2"
    pulse = f"{steps / 3} * exp(-((t - {rng.integers(1, steps) / steps}) * {3 * steps})**2 - ({where}))"
    source = PointwiseOperator(f"1 + a * x[0] + {pulse}", data={"x": x}, parameters={"a": 1})
    operator = NumpyMatrixOperator(sps.csc_matrix(K + 100 * sps.eye(len(x))))
    return in_time(operator, source, np.eye(1, len(x), node), 1.0, steps), np.linspace(0.1, 0.9, rng.integers(20, 40))


def small_output(rng):
    """A sensor that the heat has hardly reached, or the difference of two temperatures near 300 K."""
    K, x = plate(rng)
    n, insulated = len(x), K - sps.diags(np.ravel(K.sum(axis=1)))
    left = sps.diags(1.0 * (x[:, 0] < 0.5))
    operator = affine({"d": 2}, ("d[0]", insulated), ("d[1]", left))
    source = operator.range.from_numpy(1.0 * (x[:, 0] < 0.05))
    parameters = rng.uniform([0.5, 0], [1, 1e-3], (rng.integers(20, 50), 2))
    if rng.random() < 0.5:
        return in_time(operator, source, np.eye(1, n, n - 1), rng.uniform(0.012, 0.05), 50), parameters
    first, second = rng.choice(n, 2, replace=False)
    return in_time(operator, source * 0.1, np.eye(1, n, first) - np.eye(1, n, second), 1.0, 50, 300.0), parameters


KINDS = {f.__name__: lambda rng, f=f: sweep(f, rng) for f in (room, duct, beam, chain, circuit)} | {
    "plume": plume,
    "not affine": not_affine,
    "pulsed": pulsed,
    "small output": small_output,
}
