"""A ROM knows the parameters, times and frequencies that it was trained on."""

import warnings

import numpy as np
import pytest
from pymor.basic import CoerciveRBReductor, ParabolicRBReductor
from pymor.core.pickle import dumps, loads

import pymor_subsample as ps
import zoo

POINTS, W = zoo.points(40, low=0.1, high=1), np.geomspace(1, 100, 30)
INSIDE, OUTSIDE = [1.02, 0.098], [0.5, 0.01]


def run(fom, points=POINTS, **options):
    return ps.SubsampledGreedy().run(fom, points, **{"rtol": 1e-4} | options)


def said(*calls):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for call in calls:
            call()
    return [str(warning.message) for warning in caught]


def stored(rom, folder):
    ps.save_rom(rom, folder / "rom.zip")
    return ps.load_rom(folder / "rom.zip")


ROMS = {
    "steady": lambda: run(zoo.steady()).rom,
    "heat": lambda: run(zoo.heat()).rom,
    "part of the basis": lambda: run(zoo.heat()).reductor.reduce(3),
    "pyMOR's reductor": lambda: run(fom := zoo.steady(), reductor=CoerciveRBReductor(fom), rtol=0.1).rom,
    "frequency": lambda: run(zoo.lti(), frequencies=W).rom,
}


@pytest.mark.parametrize("name", ROMS)
def test_outside_there_is_one_warning_that_names_the_parameter(name, tmp_path):
    original = ROMS[name]()
    for rom in (stored(original, tmp_path), loads(dumps(original)), original.with_(name="copy")):
        query = (lambda mu, rom=rom: rom.transfer_function.freq_resp(W, mu=mu)) if name == "frequency" else rom.output
        assert said(lambda f=query: f(INSIDE), lambda rom=rom: ps.evaluate(rom, [INSIDE])) == []
        for messages in (
            said(lambda f=query: f(OUTSIDE), lambda f=query: f([0.5, 9])),
            said(lambda rom=rom: ps.evaluate(rom, [INSIDE, OUTSIDE] * 300, estimates=True)),
        ):
            assert len(messages) == 1
            assert messages[0].startswith("k[1] = 0.01")


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("count", [15, 300])
def test_the_box_of_a_random_sample_is_inside(scale, count):
    sampler = ps.Sampler({"k": [(1e-3, 1), (1, 2)]}, scale, "random")
    for seed in range(3):
        rom = run(zoo.steady(), sampler.sample(count, seed), rtol=0.1).rom
        assert said(lambda rom=rom: ps.evaluate(rom, sampler.grid(2))) == []
        assert len(said(lambda rom=rom: rom.output([-1e-3, 1.5]), lambda rom=rom: rom.output([0.5, 3]))) == 2


def test_validation_and_later_runs_widen_the_range():
    fom, wide = zoo.steady(), zoo.points(30, low=0.005, high=0.02)
    for result in (run(fom, validation=wide, rtol=0.5), run(fom, wide, reductor=run(fom).reductor)):
        assert said(lambda result=result: ps.evaluate(result.rom, [INSIDE, OUTSIDE])) == []


def test_the_command_and_the_band_of_frequencies(cli, tmp_path):
    rom = stored(ROMS["frequency"](), tmp_path)
    assert said(lambda: ps.evaluate(rom, [INSIDE], frequencies=[1e5]))[0].startswith("the frequency = 100000")
    (tmp_path / "k.csv").write_text("k1,k2\n0.5,0.5\n70,0.5\n")
    status, _, err = cli("evaluate", tmp_path / "rom.zip", tmp_path / "k.csv")
    assert (status, err.count("warning"), err.count("k[0] = 70 is outside")) == (0, 1, 1)


def errors(fom, rom, over_time=np.mean):
    return np.array([over_time(np.abs(fom.output(mu) - rom.output(mu))) for mu in POINTS[:6]])


@pytest.mark.filterwarnings("ignore:the end time")
@pytest.mark.parametrize("grid", [{"T": 0.05}, {"T": 1.0}, {"time_stepper": zoo.ImplicitEulerTimeStepper(70)}])
def test_the_estimate_follows_another_time_grid(grid):
    fom, rom = zoo.heat().with_(**grid), run(zoo.heat(), rtol=1e-3).rom.with_(**grid)
    assert [message[:12] for message in said(lambda: rom.output(INSIDE))] == ["the end time"] * (fom.T > 0.2)
    for name, over_time in (("mean", np.mean), ("max", np.max)):
        estimates = ps.evaluate(rom, POINTS[:6], estimates=True, over_time=name).estimates
        assert np.allclose(estimates, errors(fom, rom, over_time), rtol=0.2)


@pytest.mark.parametrize("kind", ["expansion", "primal-dual", "parabolic"])
def test_an_estimate_that_does_not_hold_on_the_grid_is_withheld(kind, tmp_path):
    fom, reductor = zoo.heat(products={"l2": zoo.matrix(np.eye(zoo.N))}), None
    if kind == "expansion":
        fom = zoo.heat(rhs=ps.PointwiseOperator("exp(-9 * (x - 4 * t)**2)", data={"x": zoo.X}))
    elif kind == "primal-dual":
        reductor = ps.GoalOrientedReductor(fom, estimator=ps.PrimalDualEstimator())
    else:
        reductor = ParabolicRBReductor(fom)
    rom = stored(run(fom, POINTS[:6], reductor=reductor, rtol=0.3).rom, tmp_path)
    shorter, finer = rom.with_time_stepper(nt=10).with_(T=0.1), rom.with_time_stepper(nt=30)
    assert np.isfinite(ps.evaluate(shorter, POINTS[:2], estimates=True).estimates).all()
    with pytest.warns(RuntimeWarning, match="no error estimate on this time grid"):
        assert np.isinf(ps.evaluate(finer, POINTS[:2], estimates=True).estimates).all()
    with pytest.warns(RuntimeWarning, match="no error estimate on this time grid"):
        output, estimate = finer.output(POINTS[0], return_error_estimate=True)
    assert np.isinf(estimate).all()
    assert np.allclose(output, zoo.stock(finer).output(POINTS[0]))
