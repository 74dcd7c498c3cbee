import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymor.basic import InstationaryRBReductor, NumpyMatrixOperator, NumpyVectorSpace, to_matrix
from pymor.core.pickle import dumps

import pymor_subsample as ps
import zoo
from pymor_subsample.basis.store import Store
from pymor_subsample_models import burgers

PRIMAL_DUAL = ps.PrimalDualEstimator()


def train(fom, points, atol, **options):
    return ps.SubsampledGreedy().run(fom, points, atol=atol, reductor=ps.GoalOrientedReductor(fom, **options))


@given(st.integers(1, 150), st.integers(0, 999), st.booleans(), st.sampled_from([1e-30, 1, 1e30]))
def test_the_library_holds_snapshots_to_near_round_off(count, seed, weighted, scale):
    rng, space = np.random.default_rng(seed), NumpyVectorSpace(90)
    product = NumpyMatrixOperator(np.diag(rng.uniform(0.01, 1, 90))) if weighted else None
    store, op = Store(space, product), NumpyMatrixOperator(rng.standard_normal((90, 90)) * 1j)
    for _ in range(3):
        U = scale * (rng.standard_normal((90, 60)) + 1j) * 0.6 ** np.arange(60) @ rng.standard_normal((60, count))
        modes, weights = store.add(space.from_numpy(U))
        assert np.linalg.norm(store.vectors(modes @ weights).to_numpy() - U) <= 1e-10 * np.linalg.norm(U)
        assert np.allclose(store.matrix(op), op.apply2(store.basis, store.basis))
    assert np.allclose(store.basis.gramian(product), np.eye(len(store.basis)), atol=1e-12)


@pytest.mark.parametrize("name", ["heat, convection", "heat, complex", "heat_equation_1d_example"])
def test_the_rom_is_pymors_galerkin_rom_also_for_a_subbasis(name):
    fom, points, atol, _ = zoo.CASES[name]()
    reductor = train(fom, points, atol).reductor
    stock = InstationaryRBReductor(fom, reductor.bases["RB"].copy())
    for size in (None, 4):
        assert np.allclose(reductor.reduce(size).output(points[0]), stock.reduce(size).output(points[0]), atol=1e-10)
    true = np.abs(fom.output(points[0]) - reductor.reduce(4).output(points[0]))
    assert reductor.reduce(4).estimate_output_error(points[0]).mean() == pytest.approx(true.mean(), rel=0.01)


@pytest.mark.parametrize("name", ["heat", "steady", "cubic, IMEX"])
def test_the_hierarchical_estimate_is_sharp_on_new_parameters(name):
    fom, points, atol, _ = zoo.CASES[name]()
    effectivities = ps.analyze(fom, train(fom, points, atol), zoo.points(40, low=0.1, high=1.5, seed=7)).effectivities
    assert np.mean((effectivities > 0.5) & (effectivities < 2)) >= 0.9


def test_the_estimate_follows_a_new_time_grid():
    fom = zoo.heat()
    rom = train(fom, zoo.points(), 1e-3).rom.with_time_stepper(nt=10)
    true = np.abs(fom.with_time_stepper(nt=10).output([1, 1]) - rom.output([1, 1]))
    assert np.allclose(rom.estimate_output_error([1, 1]), true, atol=0.1 * true.max())


def test_own_vectors_start_the_basis_and_an_untrained_estimate_is_infinite():
    fom = zoo.heat()
    reductor, U = ps.GoalOrientedReductor(fom), fom.solve([1, 1])
    reductor.extend_basis(U, method="pod", pod_modes=2)
    assert len(U) == 21
    assert np.all(reductor.reduce().estimate_output_error([1, 1]) == np.inf)
    result = ps.SubsampledGreedy().run(fom, zoo.points(), atol=1e-4, reductor=reductor)
    assert result.history[0].basis_size == 2
    assert zoo.true_errors(fom, result, zoo.points()).max() <= 1.25e-4


def test_the_primal_dual_estimate_is_the_papers_formula_at_full_size():
    fom, points = burgers(n=60, nt=150), np.linspace(0.02, 1, 20)
    result = train(fom, points, 1e-4, estimator=PRIMAL_DUAL)
    dt, convection = 2 / 150, fom.operator.operators[1]

    def parts(viscosity):
        E = np.eye(60) + dt * viscosity * to_matrix(fom.operator.operators[0], "dense")
        U = result.reductor.reconstruct(result.rom.solve(viscosity))
        x = U.to_numpy()
        r = x[:, :-1] + dt * (1 - convection.apply(U[:-1]).to_numpy()) - E @ x[:, 1:]
        error = E @ (fom.solve(viscosity).to_numpy() - x)[:, 1:]
        return np.linalg.norm(r, axis=0), np.linalg.norm(error, axis=0), np.linalg.solve(E.T, -np.eye(60)[-1])

    residual, error, _ = parts(result.max_err_mus[-2]["viscosity"][0])
    rho = np.mean(error / residual)
    residual, _, dual = parts(0.03)
    expected = rho * np.linalg.norm(dual) * residual.mean()
    assert result.rom.estimate_output_error(0.03).mean() == pytest.approx(expected, rel=0.3)


@pytest.mark.parametrize(
    "name",
    [
        "steady",
        "steady, complex",
        "heat, all parametric",
        "heat, no source",
        "heat, convection",
        "heat, complex",
        "heat_equation_1d_example",
        "cubic, IMEX",
        "cubic, steady",
    ],
)
def test_the_primal_dual_estimator_converges_on_users_models(name):
    fom, points, atol, _ = zoo.CASES[name]()
    result = train(fom, points, atol, estimator=PRIMAL_DUAL)
    assert result.converged
    assert zoo.true_errors(fom, result, points).max() <= atol


@pytest.mark.parametrize(
    ("name", "need"),
    [
        ("heat, no output", "outputs"),
        ("steady, quadratic output", "linear outputs"),
        ("heat, midpoint", "IMEX steps"),
        ("heat, time-dependent", "constant in time"),
        ("heat, odd num_values", "every step"),
    ],
)
def test_the_primal_dual_estimator_says_what_it_needs(name, need):
    with pytest.raises(ValueError, match=f"PrimalDualEstimator needs .*{need}"):
        ps.GoalOrientedReductor(zoo.CASES[name]().fom, estimator=PRIMAL_DUAL)


def test_pickled_roms_work_in_a_new_process(tmp_path):
    cases = [(zoo.CASES[name](), None) for name in ("finite volume Burgers", "LTI", "heat_equation_example", "steady")]
    cases += [(zoo.Case(burgers(n=30, nt=80), [0.05, 1.0], 1e-4), estimator) for estimator in (None, PRIMAL_DUAL)]
    jobs = []
    for (fom, points, atol, input), estimator in cases:
        reductor = ps.GoalOrientedReductor(fom, estimator=estimator)
        rom = ps.SubsampledGreedy().run(fom, points, atol=30 * atol, reductor=reductor, input=input).rom
        method = "output" if rom.dim_output else "estimate_error"
        options = {"mu": points[0], "input": input} | ({"return_error_estimate": True} if rom.dim_output else {})
        jobs.append((rom, method, options, getattr(rom, method)(**options)))
    (tmp_path / "roms").write_bytes(dumps(jobs))
    script = (
        "import numpy; from pymor.core.pickle import load; jobs = load(open('roms', 'rb'));"
        "print(sum(numpy.allclose(getattr(r, m)(**o), y, rtol=1e-8, atol=1e-13) for r, m, o, y in jobs))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.stdout.strip() == str(len(jobs)), done.stderr


@pytest.mark.parametrize(
    "product",
    [zoo.convection(), -zoo.matrix(np.eye(zoo.N)), zoo.diffusion(), zoo.matrix(np.eye(3)), "l2"],
    ids=["unsymmetric", "negative", "parametric", "other space", "a name"],
)
def test_a_bad_product_is_refused(product):
    with pytest.raises(ValueError, match="product must"):
        ps.GoalOrientedReductor(zoo.heat(), product)
