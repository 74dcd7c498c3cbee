"""Derivatives by the parameters, against central differences of the ROM."""

import numpy as np
import pytest
import scipy.sparse as sps
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper

import pymor_subsample as ps
import zoo
from pymor_subsample.parameters import ParameterSet
from pymor_subsample.sweep import kernels
from pymor_subsample.sweep.gradients import GradientTask
from zoo import N, X, diffusion, heat, theta

POINTS = zoo.points(12, low=0.3, high=0.9)


def nodal(expression, acts=True, spread=None):
    return ps.PointwiseOperator(expression, {"u": sps.eye(N)} if acts else None, spread, {"x": X}, {"k": 2})


MORE = {
    "parameters everywhere": lambda: heat(
        mass=zoo.matrix(sps.eye(N)) * theta("1 + k[0]**2"),
        initial_data=zoo.vector(zoo.bump(0.3)) * theta("arctan(k[1])"),
        output_functional=zoo.outputs(0.3, 0.7) * theta("k[0]"),
        time_stepper=ps.IMEXEulerTimeStepper(70),
        num_values=8,
    ),
    "formulas in implicit steps": lambda: heat(
        operator=diffusion() + nodal("9 * max(k[0], x) * u**3"),
        rhs=nodal("30 * exp(-9 * (x - k[1] * t)**2)", False),
        output_functional=nodal("k[0] * u**2", spread=np.ones((1, N))),
        time_stepper=ImplicitEulerTimeStepper(9),
    ),
    "a table": lambda: zoo.steady(operator=diffusion() + nodal("interp(u * k[0], [0, 0.1, 3], [0, 9, 20])")),
}


def has_outputs(name):
    """And parameters that are numbers."""
    case = zoo.CASES[name]()
    return case.fom.dim_output and ParameterSet.parse(case.fom, case.training_set, case.input).mus is None


def check(rom, points, size=2e-5, **options):
    many = ps.evaluate(rom, points, gradients=True, **options)
    assert np.allclose(many.outputs, ps.evaluate(rom, points, **options).outputs, rtol=1e-9, atol=1e-12)
    for i, step in enumerate(size * np.eye(points.shape[1])):
        above, below = (ps.evaluate(rom, points + sign * step, **options).outputs for sign in (1, -1))
        expected = (above - below) / (2 * size)
        assert np.abs(many.gradients[..., i] - expected).max() <= 1e-5 * np.abs(expected).max() + 1e-9
    return many.gradients


@pytest.mark.filterwarnings("ignore:One error estimate", "ignore:Every ROM solve", "ignore:.*outside the trained")
@pytest.mark.parametrize("name", [*filter(has_outputs, zoo.CASES), *MORE])
def test_every_kind_of_rom(name):
    case = zoo.CASES[name]() if name in zoo.CASES else zoo.Case(MORE[name](), POINTS, 1e-3)
    points = ParameterSet.parse(case.fom, case.training_set, case.input).values[:4]
    rom = ps.SubsampledGreedy().run(case.fom, points, rtol=1e-2, input=case.input).rom
    gradients = check(rom, points[:2], 2e-4 if "not affine" in name else 2e-5, input=case.input)
    single = rom.output_d_mu(rom.parameters.parse(points[0]), input=case.input).to_numpy()
    assert np.allclose(single, gradients[0], atol=1e-5 * np.abs(gradients).max())
    assert name not in MORE or GradientTask(rom, {}).batched()


@pytest.mark.xdist_group("numba")
@pytest.mark.parametrize("make", [heat, lambda **stepper: heat(operator=diffusion() + nodal("k[1] * u**2"), **stepper)])
def test_behind_a_compiled_kernel(make, monkeypatch):
    pytest.importorskip("numba", reason="needs the extra 'fast'")
    rom = ps.SubsampledGreedy().run(make(time_stepper=ps.IMEXEulerTimeStepper(80)), POINTS, rtol=1e-3).rom
    monkeypatch.setattr(kernels, "pays", lambda *_: True)
    assert hasattr(kernels.kernel_for(rom), "plain")
    check(rom, POINTS[:3])


def test_in_the_frequency_domain():
    fom = zoo.lti()
    fom = fom.with_(D=zoo.NumpyMatrixOperator(np.ones((fom.dim_output, fom.dim_input))) * theta("k[0]**2"))
    rom = ps.SubsampledGreedy().run(fom, POINTS, rtol=1e-3, frequencies=np.geomspace(1, 100, 7)).rom
    assert check(rom, POINTS[:3]).shape == (3, 7, fom.dim_output, fom.dim_input, 2)
