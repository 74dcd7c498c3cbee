"""The viscous Burgers equation."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sps
from pymor.models.basic import InstationaryModel
from pymor.operators.constructions import LincombOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.base import Mu
from pymor.parameters.functionals import ProjectionParameterFunctional
from pymor.vectorarrays.interface import VectorArray
from pymor.vectorarrays.numpy import NumpyVectorArray, NumpyVectorArrayImpl, NumpyVectorSpace

from pymor_subsample import Benchmark, IMEXEulerTimeStepper, Sampler

from .visualizer import MatplotlibVisualizer


class UpwindConvection(Operator):
    """`x[i] (x[i] - x[i-1]) / h` on `n` nodes, with the value zero left of the first."""

    linear = False

    def __init__(self, n: int, h: float) -> None:
        self.n, self.h = n, h
        self.source = self.range = NumpyVectorSpace(n)

    def apply(self, U: VectorArray, mu: Mu | None = None) -> VectorArray:
        x = U.to_numpy()
        slope = x.copy(order="K")
        slope[1:] -= x[:-1]
        return self.range.make_array(x * slope / self.h)

    def jacobian(self, U: VectorArray, mu: Mu | None = None) -> Operator:
        x = U.to_numpy().ravel()
        diagonal = x + np.diff(x, prepend=0)
        return NumpyMatrixOperator(sps.diags([diagonal, -x[1:]], [0, -1], format="csc") / self.h)

    def restricted(self, dofs: np.ndarray) -> tuple[Operator, np.ndarray]:
        dofs = np.asarray(dofs)
        return _ConvectionAtNodes(np.flatnonzero(dofs == 0), len(dofs), self.h), np.r_[dofs, np.maximum(dofs - 1, 0)]


class _ConvectionAtNodes(Operator):
    """The convection at `count` nodes, from their values followed by those of their left neighbours.

    The nodes at the positions `at_boundary` have no left neighbour.
    """

    linear = False

    def __init__(self, at_boundary: np.ndarray, count: int, h: float) -> None:
        self.at_boundary, self.count, self.h = at_boundary, count, h
        self.source, self.range = NumpyVectorSpace(2 * count), NumpyVectorSpace(count)

    def apply(self, U: VectorArray, mu: Mu | None = None) -> VectorArray:
        x = U.to_numpy()
        own = x[: self.count]
        result = own - x[self.count :]
        for place in self.at_boundary:
            result[place] = own[place]
        result *= own
        result *= 1 / self.h
        return NumpyVectorArray(self.range, NumpyVectorArrayImpl(result))  # make_array would double the time

    def jacobian(self, U: VectorArray, mu: Mu | None = None) -> Operator:
        own, left = U.to_numpy().reshape(2, -1)
        inner = np.ones(self.count)
        inner[self.at_boundary] = 0
        return NumpyMatrixOperator(np.hstack([np.diag(2 * own - inner * left), np.diag(-inner * own)]) / self.h)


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
    space = NumpyVectorSpace(n)
    return InstationaryModel(
        T=T,
        initial_data=space.zeros(),
        operator=LincombOperator(
            [NumpyMatrixOperator(diffusion), UpwindConvection(n, h)], [ProjectionParameterFunctional("viscosity"), 1.0]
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
