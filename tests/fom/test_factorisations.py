"""How often a run factorises, with which solver, and that its ROM is right all the same."""

import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sps
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.basic import InstationaryModel, LincombOperator, NumpyMatrixOperator, StationaryModel
from pymor.bindings.scipy import ScipySpSolveSolver
from pymor.core.pickle import dumps, loads
from pymor.solvers.newton import NewtonSolver

import pymor_subsample as ps
import zoo
from pymor_subsample.fom import shared_space
from pymor_subsample.operators import factors

M = 34
POINTS = zoo.points(60, 4, 0.1, 1)


def plate(texts=("k[0]", "k[1]", "k[2]", "k[3]"), extra=(), scales=(1, 1)):
    """Four materials, and two sensors."""
    D, one, low = sps.diags([1.0, -1.0], [0, -1], shape=(M + 1, M)), sps.eye(M), np.arange(M + 1) < M // 2
    parts = []
    for x, y in product((low, ~low), repeat=2):
        X, Y = (D.T @ sps.diags(1.0 * side) @ D for side in (x, y))
        parts.append(sps.kron(X, sps.diags(1.0 * y[:-1])) + sps.kron(sps.diags(1.0 * x[:-1]), Y))
    operator = LincombOperator(list(map(zoo.matrix, [*parts, *extra])), [zoo.theta(text, k=4) for text in texts])
    sensors = sps.kron(one, one).tocsr()[[200, 900]].toarray() * np.c_[list(scales)]
    return StationaryModel(operator, NumpyMatrixOperator(np.ones((M * M, 1))), NumpyMatrixOperator(sensors))


@pytest.fixture
def count(monkeypatch):
    """Our factorisations. All of them count as costly, as on a large mesh in three dimensions."""
    calls, factorise = [], factors.Factors.factorise
    monkeypatch.setattr(factors.Factors, "factorise", lambda *arguments: calls.append(1) or factorise(*arguments))
    monkeypatch.setattr(factors.Factors, "cost", 10)
    monkeypatch.setattr(shared_space, "FEWEST_UNKNOWNS", 0)
    return calls


def run(fom, points=POINTS, estimator=None, **options):
    return ps.SubsampledGreedy().run(fom, points, reductor=ps.GoalOrientedReductor(fom, estimator=estimator), **options)


@pytest.mark.parametrize("estimator", [ps.HierarchicalEstimator(), ps.CertifiedEstimator()])
def test_one_factorisation_serves_a_whole_run_and_the_model_is_unchanged(estimator, count):
    fom = plate()
    result = run(fom, estimator=estimator, rtol=1e-4)
    assert (result.converged, len(count), fom.operator.solver) == (True, 1, None)
    assert result.fom_solves > 10
    assert zoo.true_errors(fom, result, POINTS).max() <= result.tolerance
    for snapshot in result.reductor._snapshots.solved:
        assert np.linalg.norm(snapshot.output - fom.output(snapshot.mu)) <= result.tolerance / 50
    assert loads(dumps(result.reductor)).reduce().order == result.rom.order


@pytest.mark.parametrize(
    ("fom", "points"),
    [
        (plate(), POINTS**5),
        (plate(("k[0]", "k[1]", "k[2]", "k[3]", "0.02 * (k[0] - 0.102)"), [sps.eye(M * M)]), POINTS),
        (plate(("k[0]", "k[1]", "k[2]", "k[3]", "0.001 * k[0]"), [-sps.eye(M * M)]), POINTS),
        (plate(("k[0]", "k[1]", "k[2]", "k[3]", "0.1"), [sps.eye(M * M) - sps.eye(M * M, k=1)]), POINTS),
        (plate(("k[0]", "k[1]", "k[2]", "k[3] * (k[3] > 0.3)", "0.01"), [sps.eye(M * M)]), POINTS),
    ],
    ids=["high contrast", "a sign changes", "not semidefinite", "not symmetric", "a summand vanishes"],
)
def test_the_outputs_of_all_snapshots_are_right_where_the_shared_space_is_strained(fom, points, count):
    result = run(fom, points[:30], rtol=1e-3)
    assert result.converged
    for snapshot in result.reductor._snapshots.solved:
        assert np.linalg.norm(snapshot.output - fom.output(snapshot.mu)) <= result.tolerance / 50


def test_where_the_credit_runs_out_a_factorisation_teaches_the_space(count, monkeypatch):
    monkeypatch.setattr(shared_space, "FIRST_FACTORISATIONS", 0)
    fom = plate()
    result = run(fom, estimator=ps.CertifiedEstimator(), rtol=1e-5)
    assert result.certified
    assert 1 < len(count) < result.fom_solves
    assert zoo.true_errors(fom, result, POINTS).max() <= result.tolerance


def test_a_high_contrast_leaves_factors_of_middling_cost_to_each_snapshot(count, monkeypatch):
    monkeypatch.setattr(factors.Factors, "cost", 5)
    run(plate(), POINTS[:12], rtol=1e-2)
    assert len(count) == 1
    assert run(plate(), POINTS[:12] ** 6, rtol=1e-2).fom_solves <= len(count) - 1


def test_a_tiny_output_meets_its_own_tolerance(count):
    fom = plate(scales=(1e-9, 1e6))
    result = run(fom, rtol=[1e-5, 1e-2])
    assert (result.converged, len(count)) == (True, 1)
    assert all((np.abs(result.rom.output(mu) - fom.output(mu))[:, 0] <= result.tolerance).all() for mu in POINTS)


@pytest.mark.filterwarnings("ignore:The greedy stopped")
@pytest.mark.parametrize("estimator", [ps.HierarchicalEstimator(), ps.CertifiedEstimator()])
def test_a_checkpoint_resumes_the_shared_space_also_for_a_tighter_tolerance(estimator, count, tmp_path):
    fom, options = plate(), {"estimator": estimator, "checkpoint": tmp_path / "run.zip"}
    whole = run(fom, estimator=estimator, rtol=1e-2)
    run(fom, rtol=1e-2, callback=lambda so_far: so_far.extensions == 3, **options)
    assert np.allclose(run(fom, rtol=1e-2, **options).max_errs, whole.max_errs)
    result = run(fom, rtol=1e-6, **options)
    assert result.converged
    assert zoo.true_errors(fom, result, POINTS).max() <= result.tolerance


def test_a_stored_shared_space_opens_whole(count, tmp_path):
    """A run after two extensions. Never write this file again."""
    fom, stored = plate(), Path(__file__).parents[1] / "data" / "format-3-shared-space.zip"
    result = run(fom, POINTS[:12], rtol=1e-2, checkpoint=shutil.copy(stored, tmp_path))
    assert (result.converged, len(count)) == (True, 1)
    assert result.fom_solves < run(fom, POINTS[:12], rtol=1e-2).fom_solves
    assert zoo.true_errors(fom, result, POINTS[:12]).max() <= result.tolerance


@pytest.mark.filterwarnings("ignore:The greedy stopped")
def test_a_run_goes_on_without_its_shared_space(count, monkeypatch, tmp_path):
    fom, options = plate(), {"rtol": 1e-6, "checkpoint": tmp_path / "run.zip"}
    run(fom, max_extensions=20, **options)
    monkeypatch.setattr(factors.Factors, "cost", 0)
    result = run(fom, **options)
    assert result.converged
    assert zoo.true_errors(fom, result, POINTS).max() <= result.tolerance


def cubic(solver=None):
    fom = plate()
    return fom.with_(
        operator=(fom.operator + ps.PointwiseOperator("1e-6 * u**3", {"u": sps.eye(M * M)})).with_(solver=solver)
    )


def in_time(solver=None):
    fom = plate()
    parts = {"time_stepper": ImplicitEulerTimeStepper(4, solver=solver), "output_functional": fom.output_functional}
    return InstationaryModel(50.0, fom.solution_space.zeros(), fom.operator, fom.rhs, **parts)


@pytest.mark.parametrize("make", [cubic, lambda: cubic(NewtonSolver(rtol=1e-9)), in_time])
def test_other_stock_models_get_our_solver(make, count):
    fom = make()
    result = run(fom, POINTS[:4], rtol=1e-2)
    assert result.converged
    assert len(count) >= result.fom_solves
    assert zoo.true_errors(fom, result, POINTS[:4]).max() <= result.tolerance


def test_a_solver_that_the_user_set_is_respected(count):
    solver, fom = ScipySpSolveSolver(), plate()
    for own in (
        fom.with_(operator=fom.operator.with_(solver=solver)),
        in_time(solver),
        cubic(NewtonSolver(jacobian_solver=solver)),
    ):
        assert run(own, POINTS[:3], rtol=1e-1).converged
    assert not count


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails for buf")])
def test_a_factorisation_that_is_out_of_memory_keeps_the_rom(error, monkeypatch):
    calls, splu = [], factors.splu

    def failing(*arguments, **options):
        calls.append(1)
        if len(calls) > 9:
            raise error
        return splu(*arguments, **options)

    monkeypatch.setattr(factors, "splu", failing)
    with pytest.warns(RuntimeWarning, match="MemoryError"):
        result = run(plate(), rtol=1e-6)
    assert result.stop_reason == "fom_failure"
    assert result.rom.order > 0
