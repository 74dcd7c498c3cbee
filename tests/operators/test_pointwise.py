import numpy as np
import pytest
import scipy.sparse as sps
from pymor.core.pickle import dumps, loads
from pymor.parameters.base import Mu

import zoo
from pymor_subsample import PointwiseOperator

RNG = np.random.default_rng(0)
Q, G, SPREAD = (sps.random(*shape, 0.3, "csr", rng=RNG) for shape in ((14, 9), (14, 9), (9, 14)))
X, MU = RNG.random((14, 2)), Mu(a=[0.7, 1.3], t=0.4)
U = zoo.NumpyVectorSpace(9).from_numpy(RNG.random((9, 3)) + 0.5)
FORMULAS = {
    "u * g - a[1] * u**3": lambda u, g: u * g - 1.3 * u**3,
    "exp(-(x[0] - a[0])**2) * g / (2 + sin(t))": lambda u, g: np.exp(-((X[:, :1] - 0.7) ** 2)) * g / (2 + np.sin(0.4)),
    "sqrt(1 + g**2) * tanh(u) + log(1 + u) / cosh(g)": lambda u, g: (
        np.hypot(1, g) * np.tanh(u) + np.log1p(u) / np.cosh(g)
    ),
    "(1 + u)**g + abs(u - 0.9) * (g > 0.5) - tan(u / 9)": lambda u, g: (
        (1 + u) ** g + abs(u - 0.9) * (g > 0.5) - np.tan(u / 9)
    ),
    "log10(2 + u) * cos(g) - sinh(-u) + 2j * x[1]": lambda u, g: (
        np.log10(2 + u) * np.cos(g) + np.sinh(u) + 2j * X[:, 1:]
    ),
}


def make(expression, **changes):
    parts = {"arguments": {"u": Q, "g": G}, "spread": SPREAD, "data": {"x": X}, "parameters": {"a": 2}}
    return PointwiseOperator(expression, **parts | changes)


@pytest.mark.parametrize("expression", FORMULAS)
def test_values_jacobian_restriction_and_pickling(expression):
    op, x, h = loads(dumps(make(expression))), U.to_numpy(), 1e-6
    expected = SPREAD @ FORMULAS[expression](Q @ x, G @ x)
    assert np.allclose(op.apply(U, MU).to_numpy(), expected)
    slope = (op.apply(U[0] + h * U[1], MU) - op.apply(U[0] - h * U[1], MU)).to_numpy() / (2 * h)
    assert np.allclose(op.jacobian(U[0], MU).apply(U[1]).to_numpy(), slope, atol=1e-7)
    restricted, needed = op.restricted([7, 2])
    assert np.allclose(restricted.apply(restricted.source.from_numpy(x[needed]), MU).to_numpy(), expected[[7, 2]])
    shifted = op.apply(U, MU.with_(a=[0.7, 1.3 + h])) - op.apply(U, MU)
    assert np.allclose(op.d_mu("a", 1).apply(U, MU).to_numpy(), shifted.to_numpy() / h, atol=1e-5)


def test_it_is_linear_if_its_formula_is_and_a_source_without_arguments():
    assert [make(text).linear for text in ("-x[0] * g / a[0] + u", "u + 1", "u * g", "1 / u")] == [True, *[False] * 3]
    assert np.allclose(make("a[0] * g").assemble(MU).matrix.toarray(), 0.7 * (SPREAD @ G).toarray())
    source = make("x[1] * t", arguments=None)
    assert (source.linear, source.parameters) == (True, {"a": 2, "t": 1})
    assert np.allclose(source.as_range_array(MU).to_numpy()[:, 0], SPREAD @ X[:, 1] * 0.4)


def test_the_callers_arrays_are_neither_kept_nor_changed():
    x, identity = np.ones(3), np.eye(3)
    op = PointwiseOperator("x * u", {"u": identity}, data={"x": x})
    x[:], identity[:] = 5, 0
    assert op.apply(op.source.ones()).to_numpy().tolist() == [[1]] * 3


@pytest.mark.parametrize(
    ("expression", "changes", "message"),
    [
        ("__import__('os').getcwd()", {}, "not plain arithmetic"),
        ("u.real", {}, "not plain arithmetic"),
        ("u^2", {}, r"powers are written \*\*"),
        ("uu", {}, "did you mean 'u'"),
        ("x * u", {}, r"write x\[0\] to x\[1\]"),
        ("u", {"data": {"u": 1.0}}, "stands twice"),
        ("u", {"data": {"y": np.ones(5)}}, "the data y has 5 rows"),
        ("u", {"spread": SPREAD.T}, "spread has 9 columns"),
        ("u", {"arguments": {"u": "identity"}}, "the argument u must be a matrix"),
        ("u", {"arguments": {"exp": Q}}, "reserved"),
    ],
)
def test_mistakes_are_named(expression, changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(expression, **changes)


def test_an_offset_is_added_to_its_argument_also_in_copies_and_restrictions():
    lift = RNG.random(14)
    op = make("a[0] * u * g", arguments={"u": (Q, lift), "g": (G, 2.0)})
    u, g = Q @ U.to_numpy() + lift[:, None], G @ U.to_numpy() + 2
    assert np.allclose(op.apply(U, MU).to_numpy(), SPREAD @ (0.7 * u * g))
    assert np.allclose(op.d_mu("a", 0).apply(U, MU).to_numpy(), SPREAD @ (u * g))
    assert np.allclose(op.with_(expression="u").apply(U, MU).to_numpy(), SPREAD @ u)
    assert np.allclose(
        op.jacobian(U[0], MU).matrix.toarray(), 0.7 * SPREAD @ (g[:, :1] * Q.toarray() + u[:, :1] * G.toarray())
    )
    restricted, dofs = op.restricted([2, 5])
    assert np.allclose(
        restricted.apply(restricted.source.from_numpy(U.dofs(dofs)), MU).to_numpy(), op.apply(U, MU).dofs([2, 5])
    )
    assert not op.with_(expression="u").linear
    with pytest.raises(ValueError, match="one for each of its 14 points"):
        make("u", arguments={"u": (Q, np.ones(9))})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("expression", "at", "slope"),
    [
        ("abs(u)**0.25 * u + 3 * u", 0, 3),
        ("sqrt(u**2 + g**2) * u", 0, 0),
        ("(u**2 + g**2)**0.75 - g", 0, -1),
        ("(u - 1) * sqrt(abs(u - 1)) + u**2", 1, 2),
        ("(u > 0) * abs(u)**1.5", 0, 0),
        ("sqrt(u)", 0, np.inf),
    ],
)
def test_the_jacobian_is_finite_wherever_the_derivative_exists(expression, at, slope):
    op = PointwiseOperator(expression, {"u": sps.eye(2), "g": sps.eye(2)})
    assert op.jacobian(op.source.full(at)).matrix.diagonal().tolist() == [slope, slope]
