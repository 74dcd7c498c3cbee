"""`max_basis_size`: dual modes and local bases, against the full model."""

import json
import pickle
import shutil
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sps
from matplotlib.figure import Figure
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.basic import LTIModel, SecondOrderModel, StationaryModel, StationaryRBReductor

import hard
import pymor_subsample as ps
import zoo
from pymor_subsample import plotting
from pymor_subsample.cli import main
from pymor_subsample.estimators.estimates import Estimates
from pymor_subsample.hyper import expansion
from pymor_subsample.parameters import ParameterSet
from pymor_subsample.reductors.spot_checks import loose_bounds
from pymor_subsample_models import thermal_block
from zoo import N, X, matrix, theta

DATA = Path(__file__).parents[1] / "data"
DOMAIN = ps.Sampler({"k": [(0.1, 0.9), (1e-4, 1e-2)]}, {"k": ["linear", "log"]}, method="random")
POINTS, LIMIT, ATOL = DOMAIN.sample(150, seed=0), 12, 2e-3


def heater(width=0.003, **changes):
    """At `k[0]`, in a rod with the conductivity `k[1]`."""
    source = ps.PointwiseOperator(f"exp(-(x - k[0])**2 / {width})", data={"x": X}, parameters={"k": 2})
    operator = matrix(zoo.stiffness(0, 1)) * theta("k[1]") + matrix(sps.eye(N))
    return StationaryModel(operator, source, output_functional=zoo.outputs(0.2, 0.4, 0.6, 0.8)).with_(**changes)


def run(fom=None, points=POINTS, **options):
    return ps.SubsampledGreedy().run(fom or heater(), points, **{"atol": ATOL, "max_basis_size": LIMIT} | options)


def errors(fom, rom, points):
    return np.array([np.linalg.norm(fom.output(mu) - rom.output(mu), axis=0).mean() for mu in points])


@cache
def split():
    return run()


def test_a_limit_that_is_not_reached_changes_nothing():
    free = run(max_basis_size=None)
    bound = run(max_basis_size=free.rom.order)
    assert (bound.history, bound.message, bound.dual_modes) == (free.history, free.message, False)
    assert type(bound.rom) is StationaryModel
    assert (bound.rom.pieces, bound.rom.piece_of(POINTS[0])) == ((bound.rom,), 0)


def test_the_pieces_meet_the_tolerance_and_share_their_solves():
    result = split()

    assert result.converged
    assert len(result.rom.pieces) > 1
    assert max(piece.order for piece in result.rom.pieces) == result.rom.order <= LIMIT
    assert errors(heater(), result.rom, POINTS).max() <= 1.25 * ATOL
    assert (
        ps.evaluate(result.rom, POINTS, estimates=True).estimates.max() <= 1.001 * result.max_errs[-1] <= 1.001 * ATOL
    )
    solved = [tuple(mu["k"]) for mu in result.reductor.whole.trainer(None, None, 1).solved]
    assert len(set(solved)) == len(solved) == result.fom_solves


def test_one_query_and_a_sweep_agree():
    result, points = split(), POINTS[:12]
    rom, fom = result.rom, heater()
    many = ps.evaluate(rom, points, estimates=True, gradients=True, states=True, reductor=result.reductor)
    few = ps.evaluate(rom, points, states=[3, 40], reductor=result.reductor).states
    assert np.allclose(few, many.states[:, [3, 40]])
    for i, mu in enumerate(points):
        assert np.allclose(many.outputs[i], rom.pieces[rom.piece_of(mu)].output(mu))
        assert np.allclose(many.outputs[i], rom.output(mu))
        assert many.estimates[i] == pytest.approx(np.linalg.norm(rom.estimate_output_error(mu)), rel=1e-3)
        assert np.allclose(many.states[i], result.reductor.reconstruct(rom.solve(mu)).to_numpy())
        assert np.allclose(many.states[i], fom.solve(mu).to_numpy(), atol=0.3)
        assert np.allclose(many.gradients[i, :, :, 0], rom.output_d_mu(mu)["k", 0])
        slope = (rom.output(mu + np.array([1e-6, 0])) - rom.output(mu - np.array([1e-6, 0]))) / 2e-6
        assert np.allclose(many.gradients[i, :, :, 0], slope, atol=1e-5)
    analysis = ps.analyze(fom, result, points)
    assert np.allclose(analysis.errors, errors(fom, rom, points))
    assert np.allclose(analysis.estimates, many.estimates)


def test_every_parameter_has_a_piece():
    rom = split().rom
    assert {rom.piece_of([a, b]) for a in (-1e9, 1e9) for b in (0, 1e9)} <= set(range(len(rom.pieces)))
    with pytest.warns(RuntimeWarning, match="outside the trained range"):
        ps.evaluate(rom, [[5, 1e-3]])


def test_files_pickles_and_the_plot(tmp_path):
    result = split()
    report = ps.export(result, tmp_path, keep_basis=True)
    sizes = [piece.order for piece in result.rom.pieces]
    assert (report["format"], report["pieces"]) == (4, sizes)
    expected = ps.evaluate(result.rom, POINTS, estimates=True, states=True, reductor=result.reductor)
    loaded = ps.evaluate(ps.load_rom(tmp_path / "rom.zip"), POINTS, estimates=True, states=True)
    for name in ("outputs", "estimates", "states"):
        assert np.allclose(getattr(loaded, name), getattr(expected, name))
    assert np.allclose(pickle.loads(pickle.dumps(result.rom)).output(POINTS[0]), expected.outputs[0])
    ax = plotting.plot_parameters(result, Figure().add_subplot())
    assert [int(text.get_text()) for text in ax.texts] == sizes


def test_stored_pieces_open():
    report = json.loads((DATA / "export-4" / "report.json").read_text())
    rom = ps.load_rom(DATA / "export-4" / "rom.zip")
    assert (report["format"], report["pieces"]) == (4, [piece.order for piece in rom.pieces])
    assert errors(heater(0.03), rom, POINTS[:40]).max() <= 1.25 * report["tolerance"]


def test_validation_covers_the_seams():
    result = run(points=POINTS[:30], validation=DOMAIN)
    assert result.converged
    assert len(result.training_set) == 30 + result.validation.added > 30
    assert result.validation.failure_rate < 0.02
    assert np.mean(errors(heater(), result.rom, DOMAIN.sample(200, seed=7)) > 2 * ATOL) < 0.01


def test_a_source_too_sharp_for_one_expansion_gets_one_per_piece(monkeypatch, tmp_path):
    monkeypatch.setattr(expansion, "MOST_VECTORS", 20)
    with pytest.warns(RuntimeWarning, match="at full size.*max_basis_size"):
        whole = run(max_basis_size=None, points=POINTS[:60])
    with pytest.raises(ValueError, match="try max_basis_size"):
        ps.save_rom(whole.rom, tmp_path / "rom.zip")
    result = run(points=POINTS[:60], max_basis_size=whole.rom.order - 2)
    ps.save_rom(result.rom, tmp_path / "rom.zip")
    assert errors(heater(), result.rom, POINTS[:60]).max() <= 1.25 * ATOL


@pytest.mark.parametrize("estimator", [ps.HierarchicalEstimator(), ps.CertifiedEstimator()], ids=["default", "bound"])
def test_dual_modes_come_first(estimator):
    fom, points = thermal_block(resolution=16, nt=20), zoo.points(30, 3, 0.001, 1)
    free = run(fom, points, atol=1e-6, max_basis_size=None)
    reductor = ps.GoalOrientedReductor(fom, estimator=estimator)
    result = run(fom, points, atol=1e-6, max_basis_size=free.rom.order * 3 // 4, reductor=reductor)
    assert (result.converged, result.dual_modes, len(result.rom.pieces)) == (True, True, 1)
    assert "states are less accurate" in result.message
    assert zoo.true_errors(fom, result, points).max() <= 1.25e-6


def test_certified_pieces_in_time_take_another_end_time():
    fom, points = zoo.heat(), zoo.points()
    result = run(
        fom,
        points,
        atol=1e-4,
        max_basis_size=9,
        reductor=ps.GoalOrientedReductor(fom, estimator=ps.CertifiedEstimator()),
    )
    assert result.certified
    assert len(result.rom.pieces) > 1
    assert (errors(fom, result.rom, points) <= ps.evaluate(result.rom, points, estimates=True).estimates).all()
    shorter = result.rom.with_(T=0.1, time_stepper=ImplicitEulerTimeStepper(10))
    assert np.allclose(shorter.output(points[0]), result.rom.output(points[0])[:, :11])


def test_a_trajectory_that_needs_more_ends_the_run_early():
    fom, points = zoo.heat(), zoo.points()
    with pytest.warns(RuntimeWarning, match="no split can help"):
        result = run(fom, points, atol=1e-7, max_basis_size=3)
    assert (result.stop_reason, len(result.rom.pieces)) == ("max_basis_size", 1)
    assert result.fom_solves < 10
    enough = int(result.message.split("max_basis_size=")[1].split()[0])
    assert run(fom, points, atol=1e-7, max_basis_size=enough).converged


def test_a_band_is_split(tmp_path):
    K, w = matrix(zoo.stiffness(0, 1)), np.linspace(1, 60, 120)
    fom = SecondOrderModel(matrix(sps.eye(N)), K * 1e-4, K, matrix(np.eye(N, 1, -11)), matrix(np.eye(1, N, 60)))
    result = ps.SubsampledGreedy().run(fom, None, frequencies=w, rtol=1e-4, max_basis_size=10)
    ps.save_rom(result.rom, tmp_path / "rom.zip")
    rom, H = ps.load_rom(tmp_path / "rom.zip"), fom.transfer_function.freq_resp(w)
    assert result.converged
    assert rom.piece_of(frequency=w[0]) != rom.piece_of(frequency=w[-1])
    assert abs(rom.transfer_function.freq_resp(w) - H).max() <= 1.25 * result.tolerance
    many = ps.evaluate(rom, None, estimates=True)
    assert np.allclose(many.outputs[0], rom.transfer_function.freq_resp(w))
    assert many.estimates[0] <= result.tolerance
    assert ps.analyze(fom, result, None).errors[0] == pytest.approx(abs(many.outputs[0] - H).max(), rel=1e-3)
    with pytest.raises(ValueError, match="only at a frequency"):
        rom.piece_of()


def test_parameters_and_frequencies_are_split_together():
    K = hard.affine(("k[0]", hard.LEFT), ("k[1]", hard.RIGHT))
    fom = LTIModel(-K, matrix(np.eye(N, 2, -11)), zoo.outputs(0.7))
    points, w = zoo.points(12), np.geomspace(0.1, 1e4, 12)
    result = ps.SubsampledGreedy().run(fom, points, frequencies=w, rtol=1e-4, max_basis_size=7)
    H = np.array([fom.transfer_function.freq_resp(w, mu=fom.parameters.parse(mu)) for mu in points])
    assert len(result.rom.pieces) > 1
    assert np.linalg.norm(ps.evaluate(result.rom, points).outputs - H, axis=(2, 3)).max() <= 1.25 * result.tolerance


@pytest.mark.parametrize("reason", ["callback", "interrupted", "max_extensions"])
def test_a_run_that_ends_among_the_pieces_leaves_a_rom_and_a_checkpoint(reason, tmp_path):
    def callback(so_far):
        if len(so_far.rom.pieces) > 1 and reason == "interrupted":
            raise KeyboardInterrupt
        return len(so_far.rom.pieces) > 1 and reason == "callback"

    budget = split().extensions - 6 if reason == "max_extensions" else None
    with pytest.warns(RuntimeWarning, match=reason):
        cut = run(callback=callback, max_extensions=budget, checkpoint=tmp_path / "run.zip")
    assert (cut.stop_reason, cut.extensions) == (reason, budget or cut.extensions)
    assert np.isfinite(ps.evaluate(cut.rom, POINTS).outputs).all()
    resumed = run(checkpoint=tmp_path / "run.zip")
    assert resumed.converged
    assert len(resumed.reductor.whole.trainer(None, None, 1).solved) == cut.fom_solves + resumed.fom_solves


def test_a_reductor_with_a_larger_basis_is_split_too():
    free = run(max_basis_size=None)
    result = run(free.reductor.fom, reductor=free.reductor)
    assert (result.converged, result.rom.order <= LIMIT) == (True, True)
    assert run(free.reductor.fom, reductor=result.reductor, max_basis_size=None).rom.order >= free.rom.order


def test_bad_limits():
    with pytest.raises(ValueError, match="max_basis_size"):
        run(max_basis_size=0)
    fom = zoo.steady()
    with pytest.raises(ValueError, match="no other reductor"):
        run(fom, reductor=StationaryRBReductor(fom))


def test_the_command(tmp_path, capsys):
    small = ["run", "thermal-block", "--set", "resolution=12", "--set", "nt=10", "--atol", "2e-5", "--quiet", "--json"]
    assert main([*small, "--max-basis-size", "10", "--test-size", "3", "--keep-basis", "--out", str(tmp_path)]) == 0
    report = json.loads(capsys.readouterr().out)
    assert len(report["pieces"]) > 1
    assert report["basis_size"] == max(report["pieces"]) <= 10
    (tmp_path / "mu.csv").write_text("0.001,0.001,0.01\n0.01,0.005,0.1\n")
    assert main(["evaluate", str(tmp_path / "rom.zip"), str(tmp_path / "mu.csv"), "--states", "5", "--estimates"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 3


def test_a_model_file_gives_the_limit(tmp_path, capsys):
    rod = shutil.copytree(Path(__file__).parents[2] / "examples" / "rod", tmp_path / "rod") / "rod.toml"
    rod.write_text(rod.read_text().replace("[training]", "[training]\nmax_basis_size = 2"))
    assert main(["run", str(rod), "--quiet", "--json", "--test-size", "0"]) == 1
    assert json.loads(capsys.readouterr().out)["stop_reason"] == "max_basis_size"


def test_a_solved_point_that_stands_twice_is_not_solved_again_for_a_sharper_bound():
    """In the frequency domain it does, and a small piece has no other points."""
    points = ParameterSet.parse(heater(), POINTS[[0, 1, 0]])
    estimates = Estimates(points, np.full(3, 0.5), np.full(3, 0.5), np.zeros(0, dtype=int), 0.5)
    snapshots = SimpleNamespace(solved=[SimpleNamespace(mu=points.mu(0))])
    assert loose_bounds(snapshots, estimates, tol=1).tolist() == [1]
