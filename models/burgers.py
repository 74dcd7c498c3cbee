"""The viscous Burgers equation."""

from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sps
from pymor.models.basic import InstationaryModel
from pymor.operators.constructions import LincombOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ProjectionParameterFunctional
from pymor.vectorarrays.numpy import NumpyVectorSpace

from pymor_subsample import Benchmark, IMEXEulerTimeStepper, PointwiseOperator, Sampler

from .visualizer import MatplotlibVisualizer


def burgers(n: int = 1000, nt: int = 2000, T: float = 2.0) -> InstationaryModel:
    """The equation `x_t + x x_w = viscosity x_ww + 1` on (0, 1), with x(0) = 0, x_w(1) = 0 and x = 0 at the start.

    Central differences for the diffusion, upwind differences for the convection, and IMEX Euler steps.
    The output is x(1); the products are `l2`, `h1_semi` and `h1`.

    Parameters
    ----------
    n
        The number of unknowns, at w = 1/n, ..., 1.
    nt
        The number of time steps. The convection is explicit, so small viscosities need about `n * T` of them.
    T
        The end time.
    """
    if not isinstance(n, Integral) or n < 2:
        raise ValueError(f"n must be an integer of at least 2, not {n!r}")
    if not T > 0:
        raise ValueError(f"T must be positive, not {T!r}")
    h = 1 / n
    diffusion = sps.diags([-1.0, np.r_[np.full(n - 1, 2.0), 1.0], -1.0], [-1, 0, 1], shape=(n, n), format="csc") / h**2
    l2 = sps.identity(n, format="csc") * h
    products = {"l2": l2, "h1_semi": diffusion * h, "h1": l2 + diffusion * h}
    upwind = sps.diags([1.0, -1.0], [0, -1], shape=(n, n))
    convection = PointwiseOperator(f"u * du * {n}", {"u": sps.identity(n), "du": upwind}, name="convection")
    space = NumpyVectorSpace(n)
    return InstationaryModel(
        T=T,
        initial_data=space.zeros(),
        operator=LincombOperator(
            [NumpyMatrixOperator(diffusion), convection], [ProjectionParameterFunctional("viscosity"), 1.0]
        ),
        rhs=space.ones(),
        time_stepper=IMEXEulerTimeStepper(nt),
        output_functional=NumpyMatrixOperator(np.eye(1, n, n - 1)),
        products={name: NumpyMatrixOperator(matrix) for name, matrix in products.items()},
        visualizer=MatplotlibVisualizer(np.linspace(h, 1, n)),
        name="burgers",
    )


def burgers_benchmark(**options: Any) -> Benchmark:
    """`burgers(**options)` with the paper's task: 100 equally spaced viscosities, 300 random ones to test, 1e-6."""
    sampler = Sampler({"viscosity": (0.005, 1)}, method="random")
    return Benchmark(burgers(**options), sampler, sampler.grid(100), sampler.sample(300, seed=1), atol=1e-6)
