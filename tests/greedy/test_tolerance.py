"""A tolerance per output, the maximum over time, and giving up."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pymor.basic import CoerciveRBReductor, SimpleCoerciveRBReductor, StationaryModel

import pymor_subsample as ps
import zoo
from pymor_subsample.projection.galerkin import Galerkin

POINTS = zoo.points(30)
UNEQUAL = zoo.NumpyMatrixOperator(zoo.outputs(0.2, 0.8).matrix * [[1e9], [1e-6]])


def each(fom, rom=None, reduce=np.mean):
    """For each point and output, the error of `rom`, or the size."""
    return np.array([reduce(abs(fom.output(mu) - (rom.output(mu) if rom else 0)), axis=1) for mu in POINTS])


@pytest.mark.parametrize("over_time", ["mean", "max"])
@pytest.mark.parametrize("estimator", [ps.HierarchicalEstimator(), ps.PrimalDualEstimator()])
@pytest.mark.parametrize("make", [zoo.steady, zoo.heat])
def test_each_output_is_held_to_its_own_rtol(make, estimator, over_time):
    fom, reduce, rtol = make(output_functional=UNEQUAL), getattr(np, over_time), np.array([1e-2, 1e-5])
    reductor = ps.GoalOrientedReductor(fom, estimator=estimator)
    result = ps.SubsampledGreedy().run(fom, POINTS, rtol=rtol, over_time=over_time, reductor=reductor)
    wanted, errors = rtol * each(fom, None, reduce).max(axis=0), each(fom, result.rom, reduce)
    assert (0.3 * wanted < result.tolerance).all()
    assert (result.tolerance <= 1.000001 * wanted).all()
    assert (errors <= 1.25 * result.tolerance).all()
    analysis = ps.analyze(fom, result, POINTS)
    assert np.allclose(analysis.output_errors / result.tolerance, errors / result.tolerance, atol=1e-6)
    assert np.allclose(analysis.errors, (errors / result.tolerance).max(axis=1), atol=1e-6)
    assert analysis.estimates.max() == pytest.approx(result.max_errs[-1])
    assert "/ tolerance" in repr(result)


@pytest.mark.parametrize("kind", [CoerciveRBReductor, SimpleCoerciveRBReductor])
@pytest.mark.parametrize("options", [{"atol": [1e8, 1e-9]}, {"rtol": [1e-1, 1e-3]}])
def test_per_output_with_pymors_reductors(kind, options):
    fom = zoo.steady(output_functional=UNEQUAL)
    reductor = kind(fom, product=zoo.matrix(zoo.stiffness(0, 1)), coercivity_estimator=zoo.theta("min(k) / 2"))
    result = ps.SubsampledGreedy().run(fom, POINTS, reductor=reductor, **options)
    bounds = np.array([result.rom.estimate_output_error(mu).ravel() for mu in POINTS])
    assert result.max_errs[-1] == pytest.approx((bounds / result.tolerance).max(), rel=1e-3)
    assert (each(fom, result.rom) <= result.tolerance).all()


@pytest.mark.parametrize("name", ["heat, no source", "cubic, IMEX", "heat, no output"])
def test_the_maximum_over_time(name):
    fom, points, atol, _ = zoo.CASES[name]()
    result = ps.SubsampledGreedy().run(fom, points, atol=atol, over_time="max")
    analysis = ps.analyze(fom, result, points)
    assert np.array_equal(analysis.errors, analysis.errors_over_time.max(axis=1))
    assert analysis.errors.max() <= 1.25 * atol
    assert not fom.dim_output or each(fom, result.rom, np.max).max() <= 1.25 * atol


def test_an_output_that_is_always_zero_does_not_stall_the_others():
    fom = zoo.steady(output_functional=zoo.NumpyMatrixOperator(UNEQUAL.matrix * [[0], [1]]))
    assert ps.SubsampledGreedy().run(fom, POINTS, rtol=[1e-3, 1e-3]).converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"atol": [1, 2, 3]}, "3 entries, but the model has 2 outputs"),
        ({"atol": [1, 0]}, "output 1 has the tolerance 0"),
        ({"rtol": [1, -1]}, "each entry of rtol"),
        ({"atol": 1, "over_time": "maximum"}, "did you mean 'max'"),
    ],
)
def test_a_bad_tolerance_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        ps.SubsampledGreedy().run(zoo.heat(output_functional=UNEQUAL), POINTS, **options)


def test_in_a_model_file_and_on_the_command_line(cli, examples):
    path = examples / "rod" / "rod.toml"
    path.write_text(path.read_text().replace("atol = 1e-4", 'rtol = [1e-3]\nover_time = "max"'))
    report = json.loads(cli("run", path, "--json", "--out", examples / "out")[1])
    assert (report["format"], report["over_time"], len(report["tolerance"])) == (2, "max", 1)
    assert report["estimated_error"] <= 1
    report = json.loads(cli("run", path, "--json", "--atol", "1e-2", "--over-time", "mean")[1])
    assert (report["format"], report["tolerance"]) == (1, 1e-2)
    block = ["run", "thermal-block", "--set", "resolution=12", "--set", "num_outputs=4", "--test-size", 1]
    assert "0.1, 0.01, 0.2, 0.3" in cli(*block, "--atol", "0.1,0.01,0.2,0.3")[1]
    assert "decimal mark" in cli(*block, "--atol", "0,001")[2]


class Noisy(StationaryModel):
    """As if solved by an iteration that stops early."""

    def _compute(self, quantities, data, mu=None):
        if "solution" in quantities:
            noise = np.random.default_rng(int(1e6 * mu["k"][0])).standard_normal(self.order)
            data["solution"] = self.with_(new_type=StationaryModel).solve(mu) + zoo.SPACE.from_numpy(1e-6 * noise)
            quantities.remove("solution")
        super()._compute(quantities, data, mu=mu)


def given_up(fom, **options):
    with pytest.warns(RuntimeWarning, match="stagnation"):
        result = ps.SubsampledGreedy().run(fom, zoo.points(300), **options)
    assert result.fom_solves < 60
    assert result.history[-1].basis_size == result.rom.order
    return result


def test_an_inexact_fom_ends_the_run_soon_with_the_error_and_a_remedy():
    result = given_up(fom := zoo.steady().with_(new_type=Noisy), atol=1e-9)
    stated = float(result.message.split("stays at ")[1].split(";")[0].split(",")[0])
    assert "the ROM is at fault" in result.message
    assert "Loosen the tolerance" in result.message
    assert 0.1 < stated / zoo.true_errors(fom, result, zoo.points(300)).max() < 10


def test_an_estimator_with_a_floor_is_blamed():
    class Floor(ps.Estimator):
        def assemble(self, data):
            return self

        def estimate_output_error(self, U, mu, m):
            return np.full((1, len(U)), 1.0 + np.sin(m.order * mu["k"][0]) ** 2)

    result = given_up(fom := zoo.steady(), atol=1e-3, reductor=ps.GoalOrientedReductor(fom, estimator=Floor()))
    assert "the estimator is at fault" in result.message


def test_the_best_rom_is_returned_and_need_not_be_the_last(monkeypatch):
    def spoilt(self, operators):
        rom = build(self, operators)
        return rom.with_(rhs=rom.rhs * 1.5) if 9 < rom.order < len(reductor.bases["RB"]) + 1 else rom

    build, reductor = Galerkin.build, ps.GoalOrientedReductor(fom := zoo.heat())
    monkeypatch.setattr(Galerkin, "build", spoilt)
    result = given_up(fom, atol=1e-3, reductor=reductor)
    assert "the ROM is at fault" in result.message
    assert f"with {result.rom.order} basis vectors" in result.message
    assert result.rom.order <= 9 < len(reductor.bases["RB"])
    assert (
        zoo.true_errors(fom, result, POINTS).max()
        < 0.3 * zoo.true_errors(fom, replace(result, rom=reductor.reduce()), POINTS).max()
    )


def test_a_run_does_not_give_up_while_more_modes_at_hand_would_help(monkeypatch):
    """Every ROM of fewer than five vectors diverges, also where it holds the solution."""

    def spoilt(self, operators):
        rom = build(self, operators)
        return rom.with_(rhs=rom.rhs * np.nan) if 0 < rom.order < 5 else rom

    build, fom = Galerkin.build, zoo.steady(operator=zoo.diffusion() + zoo.matrix(np.diag(300 * zoo.X)))
    monkeypatch.setattr(Galerkin, "build", spoilt)
    result = ps.SubsampledGreedy().run(fom, POINTS, atol=1e-3)
    assert result.converged
    assert zoo.true_errors(fom, result, POINTS).max() <= 1.25e-3
