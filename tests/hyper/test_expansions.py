"""An affine expansion is tested wherever it serves: at parameters that join later, at all times, and in between."""

import numpy as np
import pytest
import scipy.sparse as sps
from pymor.operators.numpy import NumpyMatrixBasedOperator

import pymor_subsample as ps
import zoo
from pymor_subsample.hyper import expansion_errors
from zoo import N, X

pytestmark = pytest.mark.filterwarnings("error:Every ROM solve")
D = sps.diags([1.0, -1.0], [0, -1], shape=(N + 1, N)) * (N + 1)
EDGES = np.linspace(0, 1, N + 1)
WIDE = ps.Sampler({"k": [(0.1, 0.9), (2500, 3500)]}, method="random")
NARROW = ps.Sampler({"k": [(0.75, 0.9), (2500, 3500)]}, method="random").sample(40)
COOLED = zoo.matrix(D.T @ D) + zoo.matrix(sps.eye(N)) * zoo.theta("k[1]")


class Assembled(NumpyMatrixBasedOperator):
    """Known only through `matrix(k)`."""

    source = range = zoo.SPACE

    def __init__(self, matrix, size):
        self.matrix, self.size, self.parameters_own = matrix, size, {"k": size}

    def _assemble(self, mu=None):
        return sps.csc_matrix(self.matrix(mu["k"]))


def nodal(expression, size=2, **options):
    return ps.PointwiseOperator(expression, data={"x": X}, parameters={"k": size}, **options)


SPOT = "exp(-((x - k[0]) / 0.06)**2)"
LATE = {
    "source": {"rhs": nodal(f"1 + 0.4 * {SPOT}")},
    "operator": {"operator": COOLED + nodal(f"900 * (1 + {SPOT}) * u", arguments={"u": sps.eye(N)})},
    "assembled": {"operator": COOLED + Assembled(lambda k: np.diag(900 * np.exp(-(((X - k[0]) / 0.1) ** 2))), 2)},
}


def cooled(name):
    return zoo.steady(**{"operator": COOLED, "rhs": zoo.vector(1 + 0 * X), "output_functional": SENSOR} | LATE[name])


SENSOR = zoo.NumpyMatrixOperator(np.eye(1, N, 24))


@pytest.mark.parametrize("way", ["reductor", "validation", "checkpoint"])
@pytest.mark.parametrize("name", LATE)
def test_parameters_that_join_later(name, way, tmp_path):
    fom, wide, greedy = cooled(name), WIDE.sample(80, 5), ps.SubsampledGreedy()
    first = greedy.run(fom, NARROW, atol=2e-6, checkpoint=tmp_path / "run.zip")
    if way == "reductor":
        result = greedy.run(fom, wide, atol=2e-6, reductor=first.reductor)
    else:
        checkpoint = tmp_path / "run.zip" if way == "checkpoint" else None
        result = greedy.run(fom, NARROW, atol=2e-6, validation=WIDE, checkpoint=checkpoint)
    assert np.mean(zoo.true_errors(fom, result, wide) > 1.25 * 2e-6) <= (0 if way == "reductor" else 0.03)


@pytest.mark.parametrize("budget", [2**24, 0])
@pytest.mark.parametrize("stepper", [zoo.ImplicitEulerTimeStepper, zoo.ImplicitMidpointTimeStepper])
def test_a_pulse_of_one_step_at_a_few_parameters(stepper, budget, monkeypatch):
    """Without a budget, only some of the entries are looked at, as on a large mesh."""
    monkeypatch.setattr(expansion_errors, "BUDGET", budget)
    monkeypatch.setattr(expansion_errors, "FEWEST_PLACES", 16)
    time = 0.13 if stepper is zoo.ImplicitEulerTimeStepper else 0.1305
    pulse = f"90 * exp(-((t - {time}) / 1e-4)**2 - ((x - 0.7) / 0.1)**2 - ((k - 0.43) / 0.02)**2)"
    fom = zoo.heat(operator=zoo.matrix(D.T @ D), rhs=nodal(f"1 + k * x + {pulse}", 1), time_stepper=stepper(200))
    result = ps.SubsampledGreedy().run(fom, points := np.linspace(0.1, 0.9, 25), rtol=5e-3)
    assert zoo.true_errors(fom, result, points[8:13]).max() <= 1.25 * result.tolerance


@pytest.mark.parametrize(
    "conductivity",
    [lambda k: k**EDGES, lambda k: k * (2 + np.sin(3 * EDGES + np.log10(k))), lambda k: 1 + k * EDGES**2],
)
def test_a_fit_holds_between_training_points_over_six_decades(conductivity):
    fom = zoo.steady(operator=Assembled(lambda k: D.T @ sps.diags(conductivity(k[0])) @ D, 1))
    result = ps.SubsampledGreedy().run(fom, np.geomspace(1e-2, 1e4, 25), rtol=1e-3)
    assert zoo.true_errors(fom, result, np.geomspace(1e-2, 1e4, 111)).max() <= 3 * result.tolerance
