"""The batched path against pyMOR's own, one parameter at a time."""

import numpy as np
import pytest
from pymor.basic import CoerciveRBReductor, ParabolicRBReductor, SimpleCoerciveRBReductor, rb_greedy
from pymor.parameters import functionals as pf
from pymor.parameters.base import Parameters

import pymor_subsample as ps
import zoo
from pymor_subsample.estimators.estimates import EstimateTask
from pymor_subsample.operators.affine import standard_form
from pymor_subsample.parameters import ParameterSet
from pymor_subsample.solving import Measure
from pymor_subsample.sweep.coefficients import Batch, NotBatchableError
from pymor_subsample.sweep.kernels import DiagonalKernel, kernel_for
from pymor_subsample.sweep.outputs import OutputTask
from pymor_subsample_models import burgers

CASES = zoo.CASES | {"burgers": lambda: zoo.Case(burgers(n=50, nt=120), np.linspace(0.01, 1, 20), 1e-4)}
BATCHED = [
    *("steady", "steady, no output", "steady, complex", "two_dimensional_parametric_diffusion", "burgers", "LTI"),
    *(
        "heat_equation_example",
        "heat, one coefficient",
        "heat, all parametric",
        "heat, time-dependent",
        "heat, complex",
    ),
    *("heat, odd num_values", "heat, midpoint", "heat, explicit", "cubic, IMEX", "cubic, IMEX, two terms"),
]


def without_fast_paths(rom):
    estimator = rom.error_estimator
    if hasattr(estimator, "fine"):
        estimator = estimator.with_(fine=zoo.stock(estimator.fine))
    return zoo.stock(rom).with_(error_estimator=estimator)


def assert_paths_agree(rom, points, outputs):
    rom, batch = standard_form(rom), Batch.of(points)
    plain = without_fast_paths(rom)
    for make in (lambda m: EstimateTask(m, Measure(outputs)), lambda m: OutputTask(m, outputs, 3, 64)):
        expected = np.array([make(plain).one(mu) for mu in points])
        assert np.abs(expected).max() > 0
        assert np.allclose(make(rom).batched()[0](batch), expected, rtol=1e-6, atol=1e-11)
        assert np.allclose(make(rom).one(points.mu(0)), expected[0], rtol=1e-6, atol=1e-11)


def reduced(name, estimator=None):
    case = CASES[name]()
    reductor = ps.GoalOrientedReductor(case.fom, estimator=estimator)
    result = ps.SubsampledGreedy().run(
        case.fom, case.training_set, atol=100 * case.atol, reductor=reductor, input=case.input
    )
    return result.rom, ParameterSet.parse(case.fom, 1.01 * case.training_set[:4], case.input)


@pytest.mark.parametrize("name", BATCHED)
def test_hierarchical(name):
    rom, points = reduced(name)
    assert_paths_agree(rom, points, rom.dim_output > 0)


@pytest.mark.parametrize("name", ["steady, several outputs", "heat, all parametric", "LTI", "burgers", "cubic, IMEX"])
def test_primal_dual(name):
    assert_paths_agree(*reduced(name, ps.PrimalDualEstimator()), outputs=True)


@pytest.mark.parametrize("outputs", [False, True])
@pytest.mark.parametrize("kind", [CoerciveRBReductor, SimpleCoerciveRBReductor, ParabolicRBReductor])
def test_pymors_estimators(kind, outputs):
    products = {"l2": zoo.matrix(np.eye(zoo.N) / zoo.N)}
    parts = {"rhs": zoo.two_sources(), "products": products}
    parts["output_functional"] = zoo.outputs(0.2, 0.5) + zoo.outputs(0.7, 0.9) * zoo.theta("k[1]")
    if kind is ParabolicRBReductor:
        parts["rhs"] += zoo.vector(zoo.X) * zoo.theta("sin(9 * t[0])", t=1)
        fom = zoo.heat(initial_data=zoo.vector(zoo.bump(0.5)), **parts)
    else:
        fom = zoo.steady(**parts)
    reductor = kind(fom, product=zoo.matrix(zoo.stiffness(0, 1)), coercivity_estimator=zoo.theta("min(k)"))
    points = ParameterSet.parse(fom, zoo.points(5))
    rom = rb_greedy(fom, reductor, list(ParameterSet.parse(fom, zoo.points(5, seed=1))), max_extensions=3)["rom"]
    assert_paths_agree(rom, points, outputs)


def test_burgers_is_diagonalised_and_a_parametric_nonlinearity_goes_one_by_one():
    assert isinstance(kernel_for(reduced("burgers")[0]), DiagonalKernel)
    with pytest.raises(NotBatchableError):
        kernel_for(reduced("finite volume Burgers")[0])


def test_chunks_and_threads_do_not_change_a_sweep():
    rom, _ = reduced("cubic, IMEX")
    points, task = ParameterSet.parse(rom, zoo.points(2500)), EstimateTask(rom, Measure(True))
    rows = task.run(points, threads=2)
    assert np.array_equal(rows, task.run(points, threads=1))
    assert np.allclose(rows[::500], [task.one(mu) for mu in points[np.arange(0, 2500, 500)]], rtol=1e-6)


def test_a_singular_parameter_spares_the_others():
    fom = zoo.steady(operator=zoo.matrix(zoo.stiffness(0, 1)) * zoo.theta("k[0]", k=1))
    rom = ps.SubsampledGreedy().run(fom, [1.0, 2.0], atol=1e-6).rom
    errors = EstimateTask(rom, Measure(True)).run(ParameterSet.parse(rom, [1.0, 0.0, 3.0]))[:, 0]
    assert errors[1] == np.inf
    assert errors[[0, 2]].max() < 1e-10


K = pf.ProjectionParameterFunctional("k", 2, 1)


@pytest.mark.parametrize(
    "functional",
    [
        2 * K * K - 1j * K.conjugate() + 3,
        zoo.theta("min(k) * sin(t[0])", k=2, t=1),
        zoo.theta("sum(k[0]) + max(t[0])", k=2, t=1),  # pyMOR reduces these over all points at once
        zoo.theta("k[0] < 1"),
        zoo.theta("2."),
        pf.MinThetaParameterFunctional([K, 1.0], [0.5, 0.5]),
        pf.GenericParameterFunctional(lambda mu: mu["k"].prod() + mu["t"][0], {"k": 2, "t": 1}),
    ],
)
def test_coefficients_on_arrays(functional):
    points, times = ParameterSet(Parameters(k=2), zoo.points(6)), np.linspace(0, 1, 4)
    expected = [[functional(mu.at_time(t)) for mu in points] for t in times]
    assert np.allclose(np.broadcast_to(Batch.of(points).evaluate(functional, times), (4, 6)), expected)


def test_the_snapshot_matrix_is_thinned_holds_all_outputs_and_stays_bounded():
    fom = zoo.heat(output_functional=zoo.outputs(0.3, 0.7), time_stepper=ps.IMEXEulerTimeStepper(400))
    rom = ps.SubsampledGreedy().run(fom, zoo.points(10), atol=1e-3).rom
    assert np.allclose(ps.snapshot_matrix(rom, [[1, 2]], stride=25)[0], rom.output([1, 2])[:, ::25].T.ravel())
    assert ps.snapshot_matrix(rom, zoo.points(3)).shape == (3, 202)
    long = ps.snapshot_matrix(rom, [[1, 2]], stride=1)
    assert long.shape == (1, 512)
    assert np.linalg.norm(long) == pytest.approx(np.linalg.norm(rom.output([1, 2])), rel=0.2)


@pytest.mark.parametrize(("centres", "from_outputs"), [((0.7,), False), ((0.7, 0.7), False), ((0.2, 0.5, 0.8), True)])
def test_stationary_outputs_serve_only_if_they_have_rank(centres, from_outputs):
    rom = ps.SubsampledGreedy().run(zoo.steady(output_functional=zoo.outputs(*centres)), zoo.points(), atol=1e-3).rom
    expected = rom.output(zoo.points()[0]) if from_outputs else rom.solve(zoo.points()[0]).to_numpy()
    assert np.allclose(ps.snapshot_matrix(rom, zoo.points())[0], expected.ravel())
