"""Nonlinear models on which a plain Newton iteration from zero gives up."""

import numpy as np
import pytest
import scipy.sparse as sps
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.basic import StationaryModel
from pymor.core.pickle import dumps, loads
from pymor.solvers.newton import NewtonSolver

import pymor_subsample as ps
import zoo
from zoo import N, X

K = zoo.matrix(zoo.stiffness(0, 1))


class FromConstant(NewtonSolver):
    def __init__(self, value):
        super().__init__()
        self.value = value

    def _solve(self, operator, V, mu, initial_guess):
        return super()._solve(operator, V, mu, operator.source.full(self.value(mu), len(V)))


def rod(formula, source, start=None):
    operator = K + ps.PointwiseOperator(formula, {"u": sps.eye(N)}, parameters={"k": 2})
    load = ps.PointwiseOperator(source, data={"x": X, "w": K.matrix @ np.ones(N)}, parameters={"k": 2})
    return zoo.steady(operator=operator.with_(solver=start and FromConstant(start)), rhs=load)


MODELS = {
    "kelvin": lambda: rod("4e3 * k[0] * log(u / 290)", "290 * w + 900 * k[1]", lambda _: 290.0),
    "saturation": lambda: rod("30 * k[0] * u / (0.05 + u)", "w * k[1]"),
    "obstacle": lambda: rod("3e5 * (u - k[0] / 9) * (u > k[0] / 9)", "4 * k[1]"),
    "two wells": lambda: rod("7 * k[0] * (u**3 - u)", "4 * k[1]"),
    "long steps": lambda: zoo.heat(
        operator=rod("(110 + 20 * k[0]) * u * (u - 0.35) * (u - 1)", "1").operator,
        rhs=zoo.vector(1 + 0 * X) * zoo.theta("22 + 5 * k[1]"),
        time_stepper=ImplicitEulerTimeStepper(2),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_run_converges(name):
    fom, points = MODELS[name](), zoo.points(14, low=0.7)
    result = ps.SubsampledGreedy().run(fom, points, rtol=1e-3)
    assert result.converged
    assert zoo.true_errors(fom, result, points).max() <= 1.25 * result.tolerance


def test_the_guesses_go_with_the_rom_into_files_pickles_and_the_stock_class(tmp_path):
    fom = MODELS["kelvin"]()
    rom = ps.SubsampledGreedy().run(fom, zoo.points(10), rtol=1e-6).rom
    ps.save_rom(rom, tmp_path / "rom.zip")
    for copy in (ps.load_rom(tmp_path / "rom.zip"), loads(dumps(rom)), rom.with_(new_type=StationaryModel)):
        assert np.allclose(copy.output([1, 1]), fom.output([1, 1]), rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_fom_that_changes_its_branch_is_followed(seed):
    """Both branches solve the ROM everywhere, and no residual tells them apart."""
    fom = rod("30 * (u**3 - u)", "0.3 * k[0] + 0.1 * k[1]", lambda mu: 1.0 if mu["k"][0] > 0.93 else -1.0)
    points = np.column_stack([np.linspace(0.1, 2, 40), np.ones(40)])
    result = ps.SubsampledGreedy(seed=seed).run(fom, points, rtol=1e-2)
    assert result.converged
    assert zoo.true_errors(fom, result, points).max() <= 1.25 * result.tolerance
