"""Quadratic formulas, projected exactly."""

import numpy as np
import pytest
import scipy.sparse as sps
from pymor.basic import Mu, NumpyVectorSpace

from pymor_subsample import PointwiseOperator
from pymor_subsample.hyper.quadratic import Quadratic
from pymor_subsample.sweep.nonlinear import nonlinearity

RNG = np.random.default_rng(1)
Q, G, SPREAD = (sps.random(*shape, 0.3, "csr", rng=RNG) for shape in ((50, 30), (50, 30), (30, 50)))
MU = Mu(a=[0.7, 1.3], b=2.0, t=0.4)


def make(expression):
    data, arguments = {"x": 1 + np.linspace(0, 1, 50)}, {"u": (Q, np.cos(np.arange(50))), "g": G}
    return PointwiseOperator(expression, arguments, SPREAD, data, {"a": 2, "b": 1})


@pytest.mark.parametrize("unit", [1, 1 + 2j])
@pytest.mark.parametrize("size", [0, 1, 12])
@pytest.mark.parametrize(
    "expression",
    ["u * g", "2 - u / x", "(a[0] * u - x * g)**2 / b + sin(t) * exp(x)", "-(u + b) * (g - a[1] * log(x)) / (b * x)"],
)
def test_the_projection_is_exact(expression, size, unit):
    op, (V, T) = make(expression), (NumpyVectorSpace.from_numpy(RNG.random((30, n)) ** unit) for n in (size, 5))
    z = NumpyVectorSpace.from_numpy(RNG.random((size, 3)))
    full = op.apply(V.lincomb(z.to_numpy()), MU)
    assert np.allclose(Quadratic.of(op).project(T, V).apply(z, MU).to_numpy(), T.inner(full))
    assert np.allclose(Quadratic.of(op).project(None, V).apply(z, MU).to_numpy(), full.to_numpy())


def test_the_batched_jacobians_of_a_tensor():
    op, V = make("u * g + u**2"), NumpyVectorSpace.from_numpy(RNG.random((30, 12)))
    Z = RNG.random((12, 3))
    expected = [op.jacobian(V.lincomb(z), MU).apply2(V, V) for z in Z.T]
    assert np.allclose(nonlinearity(Quadratic.of(op).project(V, V)).jacobians(Z, {}), expected)


@pytest.mark.parametrize(
    "expression", ["u**2 * g", "u / g", "abs(u) * g", "u * (g > 0)", "u**2 * exp(b * x)", "u**b", "u * g / (b + x)"]
)
def test_other_formulas_are_left_to_deim(expression):
    assert Quadratic.of(make(expression)) is None
