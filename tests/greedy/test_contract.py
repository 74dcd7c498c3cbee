"""What a run promises: the whole-set check, the stop reasons, and no side effects."""

import logging

import numpy as np
import pytest
from pymor.tools.random import get_rng

import pymor_subsample as ps
import zoo
from pymor_subsample.estimators.estimates import EstimateTask
from pymor_subsample.greedy.surrogates.checked import CheckedSurrogate
from pymor_subsample.parameters import ParameterSet
from pymor_subsample.solving import Measure
from pymor_subsample_models import burgers

SELECTORS = [ps.QRSelector, ps.DEIMSelector, ps.QDEIMSelector, ps.KDEIMSelector, ps.FullSelector]
SELECTORS += [ps.GappyEigenvectorSelector, ps.GappyClusteringSelector]
FOM, POINTS = zoo.heat(), zoo.points()


class Fixed(ps.ParameterSelector):
    def __init__(self, answer):
        self.answer, self.shapes = answer, []

    def select(self, snapshots):
        self.shapes.append(snapshots.shape)
        return self.answer


def run(greedy=None, fom=FOM, points=POINTS, **options):
    return (greedy or ps.SubsampledGreedy()).run(fom, points, **options or {"atol": 1e-5})


def stopped(reason, *args, **options):
    with pytest.warns(RuntimeWarning, match=reason):
        result = run(*args, **options)
    assert (result.stop_reason, result.converged) == (reason, False)
    return result


def estimates(rom, points):
    return np.array([rom.estimate_output_error(mu).mean() for mu in points])


@pytest.mark.parametrize("switch", [ps.CoarseTolerance(0.01), ps.StableSelection()], ids=["scheme 1", "scheme 2"])
@pytest.mark.parametrize("selector", SELECTORS)
def test_every_selector_with_either_scheme(selector, switch):
    result = run(ps.SubsampledGreedy(selector(), switch))
    assert result.converged
    assert result.max_errs[-1] == pytest.approx(estimates(result.rom, POINTS).max(), rel=1e-5)
    assert zoo.true_errors(FOM, result, POINTS).max() <= 1.25e-5
    assert len(result.max_errs) == len(result.max_err_mus) == result.extensions + 1


def test_a_poor_subsample_overfits_and_the_whole_set_check_mends_it():
    early = ps.CoarseTolerance(1e9)
    paper = run(ps.SubsampledGreedy(Fixed([0]), early, verify=False))
    assert (paper.stop_reason, paper.converged) == ("unverified", False)
    assert zoo.true_errors(FOM, paper, POINTS).max() > 5e-5
    checked = run(ps.SubsampledGreedy(Fixed([0]), early))
    assert checked.subsample.tolist() == [0]
    assert any(iteration.readmitted for iteration in checked.history)
    assert zoo.true_errors(FOM, checked, POINTS).max() <= 1.25e-5


def test_a_blind_estimate_is_caught_by_the_fom(monkeypatch):
    honest = CheckedSurrogate.estimate
    monkeypatch.setattr(CheckedSurrogate, "estimate", lambda self, points: honest(self, points) * [1e-3, 1])
    result = run()
    assert result.converged
    assert zoo.true_errors(FOM, result, [result.max_err_mus[-1]])[0] <= 1e-5
    assert zoo.true_errors(FOM, result, POINTS).max() <= 1.25e-5


def test_the_schemes_switch_when_the_paper_says():
    first = run(ps.SubsampledGreedy(switch=ps.CoarseTolerance(1e-3)), atol=1e-7)
    errors = [iteration.max_err for iteration in first.history if iteration.stage == 1]
    assert errors[-1] <= 1e-3 < min(errors[:-1])

    class Counting(ps.QDEIMSelector):
        sizes = ()

        def select(self, snapshots):
            self.sizes += (len(chosen := super().select(snapshots)),)
            return chosen

    selector = Counting()
    second = run(ps.SubsampledGreedy(selector, ps.StableSelection(), verify=False), atol=1e-9)
    assert selector.sizes[-1] == selector.sizes[-2] == len(second.subsample)
    assert all(np.diff(selector.sizes[:-1]))


def test_a_large_set_is_swept_about_once_and_the_selector_sees_all_of_it():
    points, selector = zoo.points(12_000), Fixed(np.arange(10))
    result = run(ps.SubsampledGreedy(selector), FOM, points)
    assert result.converged
    assert selector.shapes[0] == (12_000, 21)
    assert result.history[-1].evaluations == 12_000
    assert result.evaluations < 2.5 * 12_000
    assert zoo.true_errors(FOM, result, points[::300]).max() <= 1.25e-5


@pytest.mark.parametrize("estimator", [ps.HierarchicalEstimator(), ps.PrimalDualEstimator()])
def test_rtol_is_relative_to_the_size_of_the_output(estimator):
    size = max(np.abs(FOM.output(mu)).mean() for mu in POINTS)
    result = run(rtol=1e-4, reductor=ps.GoalOrientedReductor(FOM, estimator=estimator))
    assert 0.3e-4 * size <= result.tolerance <= 1.000001e-4 * size
    assert zoo.true_errors(FOM, result, POINTS).max() <= 1.25e-4 * size


def test_the_same_seed_gives_the_same_result_from_any_form_of_training_set():
    forms = [POINTS, POINTS.tolist(), [{"k": mu} for mu in POINTS], (FOM.parameters.parse(mu.copy()) for mu in POINTS)]
    first, *others = (run(ps.SubsampledGreedy(ps.KDEIMSelector(), seed=3), FOM, form) for form in forms)
    for other in others:
        assert other.history == first.history
        assert np.array_equal(other.rom.output([1, 1]), first.rom.output([1, 1]))


def test_nothing_of_the_callers_changes():
    points, dicts = POINTS.copy(), [{"k": np.array([1.0, 2.0])}, {"k": np.array([0.5, 0.1])}]
    logger = logging.getLogger("pymor")

    def state():
        legacy = np.random.get_state()[1].tolist()  # noqa: NPY002
        return legacy, get_rng().bit_generator.state, logger.level, list(logger.handlers)

    before = state()
    run(ps.SubsampledGreedy(ps.KDEIMSelector()), FOM, points, atol=1e-3, validation=FOM.parameters.space(0.1, 1))
    run(None, burgers(n=20, nt=50), [0.1, 1.0], atol=1e-3)
    run(None, FOM, dicts)
    assert state() == before
    assert np.array_equal(points, POINTS)
    assert points.flags.writeable
    assert dicts[0]["k"].flags.writeable


def test_a_used_reductor_goes_on_without_solving_twice():
    fom = zoo.watched(FOM)
    coarse = run(None, fom, atol=1e-2)
    fine = run(None, fom, atol=1e-6, reductor=coarse.reductor)
    assert fine.history[0].basis_size == coarse.rom.order
    assert len(set(fom._solves)) == len(fom._solves)
    assert zoo.true_errors(FOM, fine, POINTS).max() <= 1.25e-6


@pytest.mark.parametrize("points", [POINTS[:1], POINTS[[0, 0, 1, 1, 0]]], ids=["one point", "duplicates"])
@pytest.mark.parametrize("make", [zoo.heat, zoo.steady])
def test_tiny_training_sets(make, points):
    assert zoo.true_errors(make(), result := run(None, make(), points), points).max() <= 1.25e-5
    assert result.converged


@pytest.mark.parametrize("options", [{"atol": 1e-6}, {"rtol": 1e-6}])
@pytest.mark.parametrize("make", [zoo.heat, zoo.steady])
def test_zero_and_constant_outputs(make, options):
    constant = zoo.ConstantOperator(zoo.NumpyVectorSpace(1).ones(), zoo.SPACE)
    for changes in (
        {"rhs": zoo.vector(0 * zoo.X)},
        {"output_functional": zoo.outputs(0.5) * 0.0},
        {"output_functional": constant},
    ):
        result = run(None, fom := make(**changes), **options)
        assert result.converged
        assert np.array_equal(result.rom.output([1, 1]), fom.output([1, 1]))


@pytest.mark.parametrize("estimator", [ps.HierarchicalEstimator(), ps.PrimalDualEstimator()])
@pytest.mark.parametrize("options", [{"atol": 1e-5}, {"rtol": 1e-5}])
def test_zero_snapshots_at_nearly_all_parameters(estimator, options):
    fom = zoo.heat(rhs=zoo.vector(50 * zoo.bump(0.4)) * zoo.theta("(k[0] > 1.8) * 1."))
    result = run(None, fom, reductor=ps.GoalOrientedReductor(fom, estimator=estimator), **options)
    assert result.converged
    assert result.rom.order > 0
    assert zoo.true_errors(fom, result, POINTS).max() <= 1.25 * result.tolerance


@pytest.mark.parametrize("budget", [0, 4])
@pytest.mark.parametrize("fom", [FOM, zoo.steady(output_functional=zoo.outputs(0.5))], ids=["heat", "steady"])
def test_a_budget_reports_the_error_of_the_returned_rom(fom, budget):
    result = stopped("max_extensions", None, fom, max_extensions=budget)
    assert result.extensions == budget
    assert result.max_errs[-1] == pytest.approx(estimates(result.rom, POINTS).max())
    assert result.max_errs[-1] == pytest.approx(zoo.true_errors(fom, result, POINTS).max(), rel=0.5)


@pytest.mark.parametrize("fom", [FOM, zoo.steady(), burgers(n=30, nt=80)], ids=["heat", "steady", "burgers"])
def test_a_tolerance_below_round_off_stagnates(fom):
    points = POINTS[:, : fom.parameters.dim]
    result = stopped("stagnation", None, fom, points, atol=1e-30)
    assert "round-off" in result.message
    assert zoo.true_errors(fom, result, points).max() < 1e-8


def test_the_callback_sees_each_iteration_and_can_stop():
    seen = []
    result = stopped("callback", atol=1e-9, callback=lambda so_far: seen.append(so_far) or so_far.extensions == 2)
    assert [so_far.rom.order for so_far in seen] == [iteration.basis_size for iteration in result.history]
    assert seen[-1].rom is result.rom


@pytest.mark.parametrize(
    ("fault", "reason"), [(ZeroDivisionError("no good"), "fom_failure"), (KeyboardInterrupt(), "interrupted")]
)
@pytest.mark.parametrize("fails_at", [1, 5])
def test_the_rom_survives_a_fault(fault, reason, fails_at):
    result = stopped(reason, None, zoo.watched(FOM, fails_at, fault), atol=1e-8)
    assert (result.rom.order > 0) == (fails_at > 1)
    assert result.reductor.reconstruct(result.rom.solve([1, 1])).dim == zoo.N
    assert reason in repr(result)
    assert reason != "fom_failure" or (result.error is fault and "mu = {k:" in result.message)


def test_a_fom_that_blows_up_is_a_failure():
    fom = zoo.heat(operator=zoo.diffusion() * 1e9, time_stepper=zoo.ExplicitEulerTimeStepper(40))
    with np.errstate(all="ignore"):
        assert "NaN or inf" in stopped("fom_failure", None, fom, atol=1e-3).message


def test_a_rom_that_diverges_is_an_infinite_error_and_is_mended():
    fom, points = burgers(n=100, nt=200), np.geomspace(0.002, 1, 30)
    result = run(ps.SubsampledGreedy(), fom, points, atol=1e-4)
    task, wild = EstimateTask(result.rom, Measure(True)), ParameterSet.parse(fom, [0.5, -0.02])
    assert zoo.true_errors(fom, result, points).max() <= 1.25e-4
    assert task.run(wild)[1, 0] == task.one(wild.mu(1))[0] == np.inf
    assert task.run(wild)[0, 0] < 1e-3


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "no indices"),
        ([], "no indices"),
        ([0.5], "integer"),
        ([[0]], "flat"),
        ([99], "99, out of range"),
        ([-1], "out of range"),
        ([1, 1], "duplicate"),
    ],
)
def test_a_bad_selection_is_named_and_the_rom_is_kept(answer, message):
    with pytest.raises(ValueError, match=f"Fixed.select .*{message}") as caught:
        run(ps.SubsampledGreedy(Fixed(answer)))
    assert caught.value.result.rom.order > 0


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        ([], {}, "is empty"),
        ([[1, np.nan]], {}, "entry 0 .* not finite"),
        (np.ones((4, 3)), {}, r"shape \(4, 3\)"),
        ([1.0, 2.0], {}, r"need \(N, 2\)"),
        ([[1, 2], [1]], {}, "not a table of numbers"),
        ([{"k": [1, 2]}, {"c": [1, 2]}], {}, "entry 1 .* does not fit"),
        (FOM.parameters.space(0, 1), {}, "not a ParameterSpace"),
        (POINTS, {"atol": None}, "no stopping rule"),
        (POINTS, {"atol": -1}, "atol must be at least 0"),
        (POINTS, {"rtol": np.nan}, "rtol"),
        (POINTS, {"max_extensions": 1.5}, "max_extensions must be an integer"),
        (POINTS, {"pool": 4}, "WorkerPool"),
        (POINTS, {"callback": 4}, "callable"),
        (POINTS, {"input": 1}, "has none"),
        (POINTS, {"reductor": ps.GoalOrientedReductor(zoo.heat())}, "another model"),
        (POINTS, {"reductor": ps.GoalOrientedReductor}, "reductor must be an object"),
        (POINTS, {"validation": ps.Sampler({"c": (0, 1)})}, "validation has the parameters"),
        (POINTS, {"validation": []}, "validation set is empty"),
        (POINTS, {"checkpoint": "no/such/folder/run.zip"}, "does not exist"),
    ],
)
def test_bad_input_is_refused_before_any_fom_solve(points, options, message):
    fom = zoo.watched(FOM)
    with pytest.raises((ValueError, TypeError, FileNotFoundError), match=message):
        run(None, fom, points, **{"atol": 1e-3} | options)
    assert not fom._solves


@pytest.mark.parametrize("options", [{"selector": ps.QRSelector}, {"switch": 1}, {"seed": -1}, {"stride": 0}])
def test_bad_settings_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        ps.SubsampledGreedy(**options)


def test_the_result_prints_and_accounts_for_its_time():
    result = run()
    assert "converged" in repr(result)
    assert f">{result.rom.order}</td>" in result._repr_html_()
    assert all(result.phase_times[phase] > 0 for phase in ("fom", "reduction", "sweep", "selection"))
