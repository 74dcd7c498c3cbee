"""The certified bound against the full model: never below the true error, and not far above it."""

import pickle

import numpy as np
import pytest
import scipy.linalg as spla
import scipy.sparse as sps
from hypothesis import given
from hypothesis import strategies as st
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper, ImplicitMidpointTimeStepper
from pymor.basic import (
    ConstantFunction,
    ExpressionFunction,
    InstationaryModel,
    LincombOperator,
    NumpyMatrixOperator,
    SecondOrderModel,
    StationaryModel,
    discretize_stationary_cg,
    thermal_block_problem,
)

import pymor_subsample as ps
import zoo
from pymor_subsample.parameters import ParameterSet
from pymor_subsample.sweep.coefficients import Batch
from zoo import N, matrix, stiffness, theta

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the trained range")
POINTS, WIDER = zoo.points(), zoo.points(12, low=0.005, high=20, seed=1)


def certify(fom, points=POINTS, stability=None, product=None, **options):
    reductor = ps.GoalOrientedReductor(fom, product, ps.CertifiedEstimator(stability))
    return ps.SubsampledGreedy().run(fom, points, reductor=reductor, **options)


def errors_and_bounds(fom, result, mu, input=None, rom=None):
    """For each output and time."""
    rom = rom or result.rom
    if fom.dim_output:
        y, bound = rom.output(mu, input=input, return_error_estimate=True)
        return np.abs(fom.output(mu, input=input) - y), bound
    u, bound = rom.solve(mu, input=input, return_error_estimate=True)
    return (fom.solve(mu, input=input) - result.reductor.reconstruct(u)).norm(result.reductor.products["RB"]), bound


def assert_bounded(fom, result, points, input=None, rom=None):
    for mu in points:
        errors, bounds = errors_and_bounds(fom, result, mu, input, rom)
        assert errors.shape == bounds.shape
        assert (errors <= bounds).all()


def random_system(rng, in_time, is_complex, count):
    def draw(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)

    def semidefinite(rank):
        factor = draw(n, rank) * 10 ** rng.uniform(-1, 1, rank)
        return factor @ factor.conj().T

    def affine(matrices, *texts):
        return LincombOperator(list(map(NumpyMatrixOperator, matrices)), [1.0, *map(theta, texts)])

    n = rng.integers(6, 25)
    skew = draw(n, n) * rng.choice([0, 1, 30])
    parts = [semidefinite(n) + np.eye(n), semidefinite(3), semidefinite(n // 2), skew - skew.conj().T]
    operator = affine(parts, "k[0]", "k[1]**2", "sin(5 * k[0])") * 10 ** rng.uniform(-3, 3)
    rhs = affine([draw(n, 1), draw(n, 1)], "k[0] - k[1]") * 10 ** rng.uniform(-6, 6)
    output = affine([draw(count, n), draw(count, n)], "cos(k[1])") if count else None
    if not in_time:
        return StationaryModel(operator, rhs, output)
    mass = affine([semidefinite(n) + np.eye(n), semidefinite(2)], "k[1]")
    rhs = rhs + NumpyMatrixOperator(draw(n, 1)) * theta("cos(9 * t[0])", t=1)
    stepper, initial = ps.IMEXEulerTimeStepper(int(rng.integers(1, 9))), affine([draw(n, 1), draw(n, 1)], "k[0]")
    return InstationaryModel(10 ** rng.uniform(-2, 1), initial, operator, rhs, mass, stepper, output_functional=output)


@pytest.mark.filterwarnings("ignore:The greedy stopped")
@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.integers(0, 3), st.sampled_from([1, 2, 30]))
def test_the_bound_holds_for_random_systems_however_early_the_run_ends(seed, in_time, is_complex, count, budget):
    fom = random_system(np.random.default_rng(seed), in_time, is_complex, count)
    result = certify(fom, POINTS[:8], rtol=1e-3, max_extensions=budget)
    assert result.certified == result.converged
    assert result.converged or budget < 30
    assert np.isfinite(result.max_errs[-1])
    assert_bounded(fom, result, [*POINTS[:2], *WIDER[:4]])


def lifted():
    problem = thermal_block_problem((2, 1)).with_(
        dirichlet_data=ExpressionFunction("x[0] * x[1]", 2), outputs=[("l2", ConstantFunction(1.0, 2))]
    )
    return discretize_stationary_cg(problem, diameter=1 / 10)[0]


def insulated():
    ends = sps.diags(np.isin(np.arange(N), [0, N - 1]) * (N + 1.0) ** 2)
    return zoo.heat(
        operator=matrix(stiffness(0, 1) - ends) * theta("k[0]") + matrix(stiffness(0.3, 0.6)) * theta("k[1]")
    )


def softened():
    """Coercive while k[0] is below 3, but one coefficient is negative."""
    return zoo.steady(
        operator=matrix(stiffness(0, 1))
        + matrix(stiffness(0, 0.5)) * theta("-k[0] / 3")
        + zoo.convection() * theta("k[1]")
    )


NAMES = """steady; steady, no output; steady, several outputs; steady, complex; steady, needle; steady, block vectors;
steady, plain function; block, two outputs; thermal_block_example; heat_equation_1d_example; heat; heat, no output;
heat, all parametric; heat, no source; heat, input; heat, convection; heat, complex; heat, odd num_values;
heat, hidden pulse; LTI"""
CASES = {name: zoo.CASES[name] for name in map(str.strip, NAMES.split(";"))} | {
    "Dirichlet data": lambda: zoo.Case(lifted(), POINTS, 1e-6),
    "insulated": lambda: zoo.Case(insulated(), POINTS, 1e-5),
    "softened": lambda: zoo.Case(softened(), POINTS, 1e-5),
    "negative definite": lambda: zoo.Case(zoo.steady(operator=-zoo.diffusion()), POINTS, 1e-5),
}


@pytest.mark.parametrize("name", CASES)
def test_a_run_is_certified_and_its_bound_is_sharp(name):
    fom, points, atol, input = CASES[name]()
    result = certify(fom, points, atol=atol, input=input)
    errors = zoo.true_errors(fom, result, points, input)
    assert result.certified
    assert errors.max() <= result.max_errs[-1] <= min(errors.max() + atol / 2, atol)
    assert_bounded(fom, result, [*points[:3], *points[:3] * 8, *points[:3] / 8], input)


def test_only_a_converged_run_with_a_bound_is_certified():
    assert not ps.SubsampledGreedy().run(zoo.steady(), POINTS, rtol=1e-2).certified
    fom = zoo.steady()
    reductor = ps.GoalOrientedReductor(fom, estimator=ps.CertifiedEstimator())
    assert not ps.SubsampledGreedy(verify=False).run(fom, POINTS, rtol=1e-2, reductor=reductor).certified


def test_each_output_meets_its_own_tolerance_at_every_time():
    fom, atol = (
        zoo.heat(output_functional=NumpyMatrixOperator(zoo.outputs(0.3, 0.7).matrix * [[1e-9], [1e9]])),
        [1e-14, 1e6],
    )
    result = certify(fom, atol=atol, over_time="max")
    assert result.certified
    assert all((errors_and_bounds(fom, result, mu)[0].max(axis=1) <= atol).all() for mu in POINTS)


def test_the_state_is_bounded_in_the_users_product():
    fom = zoo.heat(output_functional=None)
    result = certify(fom, product=matrix(stiffness(0, 1)), atol=1e-2)
    assert result.certified
    assert_bounded(fom, result, WIDER)


def test_successive_constraints_stay_below_the_least_eigenvalue_and_near_it():
    fom = softened()
    bound = certify(fom, rtol=1e-3).rom.error_estimator.stability
    lower = bound.at(bound.weights(Batch.all_of(ParameterSet.parse(fom, POINTS))[0]))
    parts = [(op.matrix + op.matrix.T).toarray() / 2 for op in fom.operator.operators]
    norm = sum(weight * part for weight, part in zip(bound.constraints[0] * bound.signs, parts, strict=False))
    least = np.array([spla.eigvalsh(parts[0] - a / 3 * parts[1] + b * parts[2], norm)[0] for a, b in POINTS])
    assert (lower <= least + 1e-10).all()
    assert (lower >= least / 5).all()


@pytest.mark.parametrize(("make", "mu"), [(softened, [3.5, 1]), (zoo.steady, [-1, 1]), (zoo.heat, [1, -0.5])])
def test_the_bound_is_infinite_where_the_model_is_not_coercive(make, mu):
    rom = certify(make(), rtol=1e-3).rom
    assert np.isinf(rom.estimate_output_error(mu)[:, -1]).all()
    assert np.isinf(ps.evaluate(rom, [mu, [1, 1]], estimates=True).estimates).tolist() == [True, False]


def test_the_warning_outside_the_range_says_that_the_bound_holds():
    with pytest.warns(RuntimeWarning, match="its error bound holds"):
        certify(zoo.steady(), rtol=1e-2).rom.output([50, 1])


def test_the_bound_follows_another_time_grid_or_is_infinite():
    fom = zoo.heat()
    result = certify(fom, rtol=1e-3)
    for changes in ({"T": 0.6}, {"T": 0.01, "time_stepper": ImplicitEulerTimeStepper(7)}):
        assert_bounded(fom.with_(**changes), result, POINTS[:3], rom=result.rom.with_(**changes))
    assert np.isinf(result.rom.with_(time_stepper=ImplicitMidpointTimeStepper(20)).estimate_output_error([1, 1])).all()


def test_the_bound_holds_for_another_input():
    fom = zoo.lti()
    assert_bounded(fom, certify(fom, rtol=1e-3, input="[1., 0.]"), POINTS[:3], "[t[0], cos(40 * t[0])]")


def test_a_given_inf_sup_constant_certifies_a_resonant_model():
    fom = zoo.CASES["steady, resonant"]().fom
    result = certify(fom, stability=theta("5 * k[0]"), atol=1e-4)  # the imaginary part of each eigenvalue
    assert result.certified
    assert_bounded(fom, result, [*POINTS, *WIDER])


def string():
    B, C = NumpyMatrixOperator(np.column_stack([zoo.bump(0.2), zoo.bump(0.6)])), zoo.outputs(0.7)
    return SecondOrderModel(matrix(sps.eye(N)), matrix(0.5 * sps.eye(N)), zoo.diffusion(), B, C)


@pytest.mark.parametrize(("make", "stability"), [(zoo.lti, None), (string, theta("0.5 * abs(s[0])", s=1))])
def test_the_bound_holds_in_the_frequency_domain(make, stability):
    fom, w = make(), np.geomspace(1, 30, 15)
    result = certify(fom, POINTS[:10], stability, rtol=1e-3, frequencies=w)
    assert result.certified
    reduced, full = (ps.evaluate(m, WIDER, frequencies=1.3 * w, estimates=m is not fom) for m in (result.rom, fom))
    errors = np.linalg.norm((reduced.outputs - full.outputs), axis=(2, 3)).max(axis=1)
    assert (errors <= reduced.estimates).all()
    assert np.isfinite(reduced.estimates).all()


def test_a_constant_that_a_snapshot_disproves_is_refused():
    with pytest.raises(ValueError, match="the true constant is at most"):
        certify(zoo.steady(), stability=1e6, rtol=1e-3)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"operator": zoo.diffusion() + zoo.LocalCubic(N)}, "not linear"),
        ({"rhs": zoo.not_affine_vectors()["rhs"]}, "not affine"),
        ({"time_stepper": ImplicitMidpointTimeStepper(5)}, "implicit Euler"),
        ({"operator": zoo.diffusion() * theta("1 + t[0]", t=1)}, "changes in time"),
        ({"operator": zoo.diffusion() + matrix(sps.eye(N)) * theta("-100 * k[0]")}, "not coercive at mu.*stability="),
        ({"mass": matrix(sps.diags(zoo.X - 0.3))}, "mass is not symmetric and semidefinite"),
    ],
)
def test_a_model_that_cannot_be_certified_is_refused_before_the_first_solve(changes, reason):
    fom = zoo.watched(zoo.heat(**changes))
    with pytest.raises(ValueError, match=reason):
        certify(fom, rtol=1e-3)
    assert fom._solves == []


@pytest.mark.parametrize(("stability", "error"), [(-1.0, ValueError), (lambda mu: 1, TypeError), ("k[0]", TypeError)])
def test_a_wrong_stability_is_named(stability, error):
    with pytest.raises(error, match="stability"):
        ps.CertifiedEstimator(stability)


@pytest.mark.parametrize("make", [zoo.steady, zoo.heat])
def test_a_tolerance_below_round_off_is_a_named_stop(make):
    fom = make()
    with pytest.warns(RuntimeWarning, match="round_off"):
        result = certify(fom, rtol=1e-15)
    assert (result.stop_reason, result.certified) == ("round_off", False)
    assert result.max_errs[-1] < 1e-8
    assert_bounded(fom, result, POINTS)


@pytest.mark.parametrize("name", ["softened", "heat, all parametric", "heat, no output", "steady, complex"])
def test_the_bound_is_the_same_in_a_batch_in_a_file_and_in_a_pickle(name, tmp_path):
    fom, points, atol, _ = CASES[name]()
    rom = certify(fom, points, atol=100 * atol).rom
    ps.save_rom(rom, tmp_path / "rom.zip")
    estimate = rom.estimate_output_error if fom.dim_output else rom.estimate_error
    expected = [np.linalg.norm(np.atleast_2d(estimate(mu)), axis=0).mean() for mu in points[:5]]
    for copy in (rom, ps.load_rom(tmp_path / "rom.zip"), pickle.loads(pickle.dumps(rom))):
        assert np.allclose(ps.evaluate(copy, points[:5], estimates=True).estimates, expected, rtol=1e-4, atol=0)


def test_the_rom_holds_nothing_of_the_size_of_the_mesh():
    fom = zoo.block(diameter=1 / 40, outputs=zoo.TWO_OUTPUTS)
    rom = certify(fom, zoo.points(30, 4, 0.1, 1), rtol=1e-2).rom
    assert len(pickle.dumps(rom)) < 8 * fom.order * rom.order


def test_validation_extends_the_constant_to_new_parameters():
    fom = softened()
    result = certify(fom, POINTS[:5] / 10, rtol=1e-4, validation=ps.Sampler({"k": [(0.01, 2.9)] * 2}))
    assert result.certified
    assert zoo.true_errors(fom, result, [[2.8, 0.1], [2.8, 2.8]]).max() <= 2 * result.tolerance
