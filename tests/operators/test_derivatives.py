"""Derivatives by the parameters, against differences of the full model."""

import numpy as np
import pytest
import scipy.sparse as sps
from pymor.basic import ExpressionFunction, ProjectionParameterFunctional

import pymor_subsample as ps
import zoo
from pymor_subsample.operators.derivatives import DifferenceQuotient
from zoo import N, X

K = [ProjectionParameterFunctional("k", 2, i) for i in range(2)]
STIFFNESS = zoo.matrix(zoo.stiffness(0, 1))


def nodal(expression, acts=False, spread=None):
    return ps.PointwiseOperator(expression, {"u": sps.eye(N)} if acts else None, spread, {"x": X}, {"k": 2})


def values(op, k):
    return op.apply(op.source.ones(), op.parameters.parse(k)).to_numpy()


@pytest.mark.parametrize(
    "expression",
    ["abs(x - 2j * k[0]) * k[1]", "abs(exp(1j * x * k[0]) + k[0])**3", "abs(x - k[0])", "sqrt(1j + k[0] * x)"],
)
def test_formulas_with_complex_arguments(expression):
    op, h = nodal(expression), 1e-6
    for _ in range(2):
        quotient = (values(op, [0.4 + h, 2]) - values(op, [0.4 - h, 2])) / (2 * h)
        op = op.d_mu("k", 0)
        assert np.allclose(values(op, [0.4, 2]), quotient, atol=1e-6)


def test_the_jacobian_of_abs_is_right_for_a_complex_argument_and_finite_at_zero():
    op = ps.PointwiseOperator("abs(1j * u + c)", {"u": np.eye(2)}, data={"c": [3, 0]})
    assert np.allclose(op.jacobian(op.source.from_numpy(np.array([4.0, 0]))).matrix, np.diag([0.8, 0]))


@pytest.mark.parametrize(("width", "place"), [(1, 0), (1, 1e-13), (1e-2, 300), (1e6, 1e6)])
def test_the_step_of_a_difference_suits_the_operator(width, place):
    op = nodal(f"sin(x + (k[0] - {place}) / {width})")
    exact = values(op.d_mu("k", 0), [place, 1])
    assert np.allclose(values(DifferenceQuotient(op, "k", 0), [place, 1]), exact, rtol=0, atol=1e-5 / width)


def discretized():
    diffusion = ExpressionFunction("1 + k[1] * exp(-4 * (x[0] - k[0])**2)", 2, {"k": 2})
    parts = {"rhs": zoo.ConstantFunction(9.0, 2), "diffusion": diffusion, "outputs": zoo.TWO_OUTPUTS[1:]}
    return zoo.discretize_stationary_cg(zoo.StationaryProblem(zoo.RectDomain(), **parts), diameter=1 / 8)[0]


MODELS = {
    "source": lambda: zoo.steady(operator=STIFFNESS * K[1], rhs=nodal("9 * exp(-30 * (x - k[0])**2)")),
    "operator, with a factor": lambda: zoo.steady(operator=STIFFNESS + nodal("90 * cos(k[0] * x) * u", True) * K[1]),
    "output": lambda: zoo.steady(
        operator=STIFFNESS, output_functional=nodal("k[1] * x**k[0] * u", True, np.ones((1, N)))
    ),
    "function of a discretizer": discretized,
    "nonlinear": lambda: zoo.steady(operator=STIFFNESS * K[1] + nodal("9 * k[0] * u**3", True)),
    "restricted": lambda: zoo.steady(operator=STIFFNESS * K[1] + zoo.LocalCubic(N, zoo.theta("9 * k[0]"))),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_rom_with_interpolated_terms_has_the_gradient_of_the_fom(name, tmp_path):
    fom, mu, h = MODELS[name](), np.array([0.52, 0.61]), 1e-3
    rom = ps.SubsampledGreedy().run(fom, zoo.points(16, low=0.4, high=0.8), rtol=1e-6).rom
    if name != "restricted":
        ps.save_rom(rom, tmp_path / "rom.zip")
        rom = ps.load_rom(tmp_path / "rom.zip")
    expected = [(fom.output(mu + step) - fom.output(mu - step)).item() / (2 * h) for step in h * np.eye(2)]
    assert rom.output_d_mu(rom.parameters.parse(mu)).to_numpy().ravel() == pytest.approx(expected, rel=3e-3)
