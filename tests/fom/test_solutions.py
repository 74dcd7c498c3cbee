"""Trajectories from a Krylov space, batches of solves, and progress in long phases."""

import threading
import time

import numpy as np
import pytest
import scipy.sparse as sps
from pymor.basic import InstationaryModel, NumpyMatrixOperator
from pymor.core.pickle import dumps
from threadpoolctl import threadpool_limits

import pymor_subsample as ps
import zoo
from pymor_subsample._tools import heartbeat
from pymor_subsample.fom import krylov, parallel, solver
from pymor_subsample.vectorarrays.conversion import NumpyConversion
from pymor_subsample_models import thermal_block

BLOCK, POINTS = thermal_block(resolution=16), zoo.points(12, 3, 1e-3, 1)
N = BLOCK.order
RAMP = zoo.VectorOperator(BLOCK.solution_space.from_numpy(np.linspace(0, 1e-3, N)))
SKEW = zoo.matrix(sps.diags([1e-3, -1e-3], [1, -1], shape=(N, N)))
MODELS = {
    "plain": BLOCK,
    "signals and an initial state": BLOCK.with_(
        rhs=BLOCK.rhs * zoo.theta("sin(9 * t[0])", t=1) + RAMP * zoo.theta("(t[0] < 0.3) * 1.", t=1),
        initial_data=RAMP * 1e3,
    ),
    "midpoint, few values": BLOCK.with_(time_stepper=zoo.ImplicitMidpointTimeStepper(200), num_values=7),
    "not symmetric": BLOCK.with_(operator=BLOCK.operator + SKEW),
    "complex, singular mass": BLOCK.with_(
        operator=BLOCK.operator * (1 + 0.3j), mass=zoo.matrix(sps.diags((np.arange(N) % 5 > 0) / N))
    ),
}


@pytest.fixture
def real_solves(monkeypatch):
    calls, solve = [], solver.solve_fom
    monkeypatch.setattr(solver, "solve_fom", lambda *args: calls.append(threading.get_ident()) or solve(*args))
    return calls


@pytest.mark.parametrize("accuracy", [1e-6, 1e-10])
@pytest.mark.parametrize("name", MODELS)
def test_a_krylov_trajectory_is_the_models_own(name, accuracy):
    fom, mu = MODELS[name], BLOCK.parameters.parse([1e-3, 0.1, 1])
    krylov_solver = solver.FOMSolver(fom, NumpyConversion(fom.solution_space), None)
    krylov_solver.aim_at(accuracy)
    solution, _ = krylov_solver.from_krylov(mu)
    U = fom.solve(mu).to_numpy()
    states = solution.modes.lincomb(solution.weights[:, solution.returned]).to_numpy()
    assert np.linalg.norm(states - U) <= 3 * accuracy * np.linalg.norm(U)
    assert np.abs(solution.output - fom.output(mu)).max() <= 3 * accuracy * np.abs(solution.output).max()


def test_each_run_makes_one_real_solve_and_a_tighter_one_gets_better_trajectories(real_solves):
    coarse = ps.SubsampledGreedy().run(BLOCK, POINTS, atol=1e-2)
    assert len(real_solves) == 1 < coarse.fom_solves
    fine = ps.SubsampledGreedy().run(BLOCK, POINTS[:3], atol=1e-8, reductor=coarse.reductor)
    assert len(real_solves) == 2
    assert zoo.true_errors(BLOCK, fine, POINTS[:3]).max() <= 1.25e-8


class Shifted(InstationaryModel):
    def solve(self, *args, **options):
        return super().solve(*args, **options)


@pytest.mark.parametrize("kind", ["subclass", "own solve", "varies in time", "wrong"])
def test_any_other_model_is_solved_by_itself(kind, real_solves, monkeypatch):
    fom = {
        "subclass": zoo.watched(BLOCK),
        "own solve": BLOCK.with_(new_type=Shifted),
        "varies in time": BLOCK.with_(operator=BLOCK.operator * zoo.theta("1 + t[0]", t=1)).with_time_stepper(nt=30),
    }.get(kind, BLOCK)
    if kind == "wrong":
        step = krylov.Krylov._step
        monkeypatch.setattr(krylov.Krylov, "_step", lambda *args: 1.001 * step(*args))
    result = ps.SubsampledGreedy().run(fom, POINTS[:4], atol=1e-3)
    assert len(real_solves) == result.fom_solves > 1


@pytest.mark.parametrize("name", ["steady", "heat", "cubic, IMEX", "block, two outputs"])
def test_a_batch_needs_fewer_iterations_for_a_similar_basis(name):
    fom, points, atol, _ = zoo.CASES[name]()
    one, three = (ps.SubsampledGreedy(batch=batch).run(fom, points, atol=atol) for batch in (1, 3))
    assert three.extensions < one.extensions
    assert three.rom.order <= 1.3 * one.rom.order
    assert zoo.true_errors(fom, three, points).max() <= 1.25 * atol


def test_threads_take_only_what_is_safe_and_change_nothing(real_solves, monkeypatch):
    def run(fom):
        real_solves.clear()
        with threadpool_limits(2):
            return ps.SubsampledGreedy(batch=2).run(fom, zoo.points(), atol=1e-4), len(set(real_solves))

    serial, count = run(zoo.heat())
    monkeypatch.setattr(parallel, "THREADED_SOLVES", 0)
    threaded, more = run(zoo.heat())
    assert count == 1 < more
    assert (threaded.history, threaded.fom_solves) == (serial.history, serial.fom_solves)
    assert run(zoo.CASES["steady, plain function"]().fom)[1] == run(zoo.watched(zoo.heat()))[1] == 1


def test_a_failure_in_a_batch_does_not_cost_the_other_solves():
    fom = zoo.watched(zoo.heat(), 4, ZeroDivisionError())
    with pytest.warns(RuntimeWarning, match="fom_failure"):
        result = ps.SubsampledGreedy(batch=3).run(fom, zoo.points(), atol=1e-7)
    assert len(result.reductor._snapshots.solved) == len(fom._solves) - 1


def test_reserved_memory_stays_out_of_a_pickle():
    A = NumpyMatrixOperator(sps.eye(3000, format="csc"))
    store = (
        ps.SubsampledGreedy()
        .run(zoo.StationaryModel(A * zoo.theta("k[0]"), A.source.ones()), [[1, 1]], atol=1)
        .reductor
    )
    assert len(dumps(store._snapshots.store.__getstate__()["basis"])) < 20 * 8 * 3000


def test_a_long_phase_is_not_silent(cli, monkeypatch):
    solve = solver.solve_fom
    monkeypatch.setattr(heartbeat, "SOON", 0.1)
    monkeypatch.setattr(solver, "solve_fom", lambda *args: time.sleep(0.5) or solve(*args))
    err = cli("run", "thermal-block", "--set", "resolution=16", "--test-size", 0)[2]
    assert next(line for line in err.splitlines() if not line.startswith("building")).endswith(" s")


def test_a_solution_far_larger_than_the_first_gets_a_more_accurate_trajectory():
    fom = BLOCK.with_(rhs=BLOCK.rhs * zoo.theta("1 + 1e5 * (conductivity[0] >= 1)", conductivity=3))
    points = np.vstack([POINTS[:4], [1, 0.01, 0.1]])
    result = ps.SubsampledGreedy(seed=1).run(fom, points, atol=1e-3)
    assert result.reductor._snapshots.solved[0].accuracy == 1e-6
    assert zoo.true_errors(fom, result, points).max() <= 1.25e-3


def rod(n=240):
    D = sps.diags([-1.0, 1.0], [0, 1], shape=(n - 1, n)) * n
    return zoo.matrix(D.T @ D) * zoo.theta("k[0]", k=1), np.eye(n)


@pytest.mark.parametrize("kind", ["far from the source", "small difference", "beside a large output"])
def test_an_output_that_is_small_beside_the_state(kind):
    operator, unit = rod()
    start, sensor, T = (350.0, unit[[40]] - unit[[170]], 1.0) if "difference" in kind else (0.0, unit[[-1]], 0.015)
    sensor, rtol = (np.vstack([sensor, unit[0]]), [1e-3] * 2) if "beside" in kind else (sensor, 1e-3)
    initial, source = (operator.source.from_numpy(values) for values in (np.full(len(unit), start), unit[3] / 10))
    parts = {"time_stepper": zoo.ImplicitEulerTimeStepper(50), "output_functional": NumpyMatrixOperator(sensor)}
    fom, points = InstationaryModel(T, initial, operator, source, **parts), np.linspace(0.6, 1, 9)
    result = ps.SubsampledGreedy().run(fom, points, rtol=rtol)
    errors = np.array([np.abs(fom.output(mu) - result.rom.output(mu)).mean(axis=1) for mu in points])
    assert (errors <= 1.25 * result.tolerance).all()
