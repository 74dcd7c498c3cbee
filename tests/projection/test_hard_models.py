"""Resonances, waves, saddle points and bad scaling, with the defaults."""

import numpy as np
import pytest
from pymor.basic import to_matrix
from reliability import trial

import hard
import pymor_subsample as ps
import zoo
from pymor_subsample.basis.fields import Fields
from pymor_subsample.estimators.estimates import EstimateTask
from pymor_subsample.operators.affine import standard_form
from pymor_subsample.parameters import ParameterSet
from pymor_subsample.solving import Measure


def reduced(name, share=1e-4):
    fom, points, atol, input = hard.case(name, share)
    result = ps.SubsampledGreedy().run(fom, points, atol=atol, input=input)
    assert zoo.true_errors(fom, result, points, input).max() <= 1.25 * atol
    return result


@pytest.mark.parametrize("name", hard.MODELS)
def test_the_run_converges_and_the_rom_is_batched(name):
    result = reduced(name)
    rom, input = standard_form(result.rom), hard.case(name).input
    assert result.converged
    assert result.fom_solves < len(result.training_set)
    assert "nonlinear" in name or EstimateTask(rom, Measure(rom.dim_output > 0)).batched()
    estimates = EstimateTask(rom, Measure(rom.dim_output > 0)).run(ParameterSet.parse(rom, result.training_set, input))
    assert estimates[:, 0].max() <= result.tolerance


@pytest.mark.parametrize("name", ["string", "string, interleaved", "steel bar", "acoustics", "Hamiltonian", "beam"])
def test_a_wave_rom_has_no_growing_mode_at_any_size(name):
    reductor = reduced(name, 1e-2).reductor
    for size in (4, 10, len(reductor.bases["RB"])):
        rom = standard_form(reductor.reduce(min(size, len(reductor.bases["RB"]))))
        M, A = (to_matrix(op, "dense", mu=rom.parameters.parse([0.3, 3])) for op in (rom.mass, rom.operator))
        poles = np.linalg.eigvals(-np.linalg.solve(M, A))
        assert poles.real.max() <= 1e-7 * np.abs(poles).max()


@pytest.mark.parametrize("name", ["Darcy", "penalty 1e30", "two fields", "rows at random"])
def test_the_snapshots_alone_find_a_stable_test_space(name, monkeypatch):
    """As for a solver whose matrices are out of reach."""
    monkeypatch.setattr(Fields, "of", lambda *_: Fields())
    fom = hard.two_fields(rows=(1e-9, 1e12))[0] if name == "two fields" else hard.MODELS[name]()
    result = ps.SubsampledGreedy().run(fom, zoo.points(40), rtol=1e-5)
    assert zoo.true_errors(fom, result, zoo.points(40)).max() <= 1.25 * result.tolerance


@pytest.mark.parametrize("name", ["Darcy", "steel bar", "penalty in time"])
def test_the_rom_is_exported(name, tmp_path):
    result = reduced(name, 1e-2)
    ps.export(result, tmp_path)
    expected = result.rom.output([1, 1.5])
    assert np.abs(ps.load_model(tmp_path / "rom.toml").output([1, 1.5]) - expected).max() < 1e-4 * result.tolerance


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("room", 3),
        ("duct", 1),
        ("beam", 2),
        ("chain", 5),
        ("circuit", 4),
        ("plume", 1),
        ("plume", 10),
        ("not affine", 0),
        ("pulsed", 16),
        ("small output", 0),
    ],
)
def test_no_false_converged_on_random_sweeps(kind, seed):
    converged, error, *_ = trial(kind, seed)
    assert converged
    assert error <= 1.25


@pytest.mark.parametrize("seed", range(4))
def test_a_resonance_that_no_snapshot_has_shown_is_found(seed):
    """One training point lies next to the 17th eigenvalue; all others have outputs far below the tolerance."""
    K = zoo.stiffness(0, 1)
    eigenvalues = np.linalg.eigvalsh(K.toarray())
    points = np.r_[(eigenvalues[:25] + np.diff(eigenvalues[:26]) * [[0.3], [0.6]]).ravel(), eigenvalues[16] + 1e-3]
    operator = zoo.matrix(K) - zoo.matrix(np.eye(zoo.N)) * zoo.theta("k[0]", k=1)
    fom = zoo.StationaryModel(operator, zoo.vector(np.eye(zoo.N)[11]), hard.column(np.eye(zoo.N)[63]).H)
    result = ps.SubsampledGreedy(seed=seed).run(fom, points, atol=0.05 * abs(fom.output(points[-1]).item()))
    assert zoo.true_errors(fom, result, points).max() <= 1.25 * result.tolerance


@pytest.mark.filterwarnings("ignore:The greedy stopped")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("two", [False, True])
def test_steps_that_are_unstable_only_at_the_edge_of_the_set(two, seed):
    """Explicit steps amplify the finest mode at the largest k[0] / k[1]. No smooth snapshot holds that mode."""
    ratio = zoo.theta("k[0] / k[1]") if two else zoo.theta("k[0]", k=1)
    K, steps = zoo.stiffness(0, 1), 250
    limit = 2 / np.linalg.eigvalsh(K.toarray()).max()
    parts = {"T": 1.07 * limit * steps, "time_stepper": zoo.ExplicitEulerTimeStepper(steps), "rhs": None}
    start, sensor = zoo.vector(np.sin(np.pi * zoo.X) + 1e-13 * (-1) ** np.arange(zoo.N)), (-1.0) ** np.arange(zoo.N)
    fom = zoo.heat(operator=zoo.matrix(K) * ratio, initial_data=start, output_functional=hard.column(sensor).H, **parts)
    points = ps.Sampler({"k": [(0.2, 1), (1, 3)][: 1 + two]}).grid(6 if two else 15)
    result = ps.SubsampledGreedy(seed=seed).run(fom, points, atol=1e-4)
    assert not result.converged or zoo.true_errors(fom, result, points).max() <= 1.25e-4


@pytest.mark.parametrize("seed", range(3))
def test_a_nonlinear_model_is_asked_at_every_corner(seed):
    fom, box = zoo.watched(zoo.CASES["cubic, IMEX"]().fom), ps.Sampler({"k": [(0.5, 2)] * 2})
    ps.SubsampledGreedy(seed=seed).run(fom, box.grid(7), rtol=0.1)
    assert set(map(tuple, box.grid(2))) <= set(fom._solves)
