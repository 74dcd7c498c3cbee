"""Linear systems in the frequency domain, against pyMOR's own transfer functions."""

import json
import shutil
import subprocess
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sps
from pymor.basic import LTIModel, NumpyMatrixOperator, SecondOrderModel, to_matrix
from systems import microthruster

import hard
import pymor_subsample as ps
import zoo
from pymor_subsample import plotting
from zoo import N, X, bump, matrix, theta

POINTS, W, BAND = zoo.points(16, low=0.5), np.geomspace(0.1, 1e4, 16), np.linspace(1, 25, 20)
B = NumpyMatrixOperator(np.column_stack([bump(0.2), bump(0.6)]))
K = hard.affine(("k[0]", hard.LEFT), ("k[1]", hard.RIGHT))


def heat(**changes):
    return zoo.lti(**{"T": None, "time_stepper": None} | changes)


def structure(**changes):
    parts = {"M": matrix(hard.MASS), "E": K * 1e-4 + matrix(0.02 * hard.MASS), "K": K, "B": B}
    return SecondOrderModel(**parts | {"Cp": zoo.outputs(0.7), "Cv": zoo.outputs(0.3) * 0.1} | changes)


def constrained():
    """Of index 2, as Stokes flow is."""
    flow = hard.darcy()
    inputs = np.eye(261)[:, [5, 99]]
    E = matrix(sps.diags(1.0 * (np.arange(261) < 180)))
    return LTIModel(-flow.operator, NumpyMatrixOperator(inputs), NumpyMatrixOperator(np.eye(261)[[40, 220]]), E=E)


def moving_input():
    source = ps.PointwiseOperator("exp(-20 * (x - k[0] / 3)**2)", data={"x": X}, parameters={"k": 2})
    return LTIModel(-zoo.diffusion(), source, zoo.outputs(0.7))


SYSTEMS = {
    "heat": lambda: (heat(), W),
    "with a time grid": lambda: (zoo.lti(), np.r_[0, W]),
    "parameters everywhere": lambda: (
        heat(E=matrix(sps.diags(1 + X)) * theta("k[1]"), D=NumpyMatrixOperator(np.eye(2)) * theta("k[0]")),
        W,
    ),
    "singular E": lambda: (heat(E=matrix(sps.diags(1.0 * (X < 0.5))), D=None), W),
    "index 2": lambda: (constrained(), W / 100),
    "convection": lambda: (LTIModel(-zoo.diffusion() - zoo.convection() * 9.0, B, zoo.outputs(0.8)), W),
    "complex": lambda: (LTIModel(zoo.diffusion() * -(1 + 0.5j), B, zoo.outputs(0.8)), np.r_[-W, W]),
    "discrete": lambda: (
        LTIModel(
            matrix(sps.eye(N)), B, zoo.outputs(0.8), E=matrix(sps.eye(N)) + zoo.diffusion() * 0.01, sampling_time=0.5
        ),
        np.linspace(0, np.pi, 16),
    ),
    "not affine": lambda: (moving_input(), W),
    "second order": lambda: (structure(), BAND),
    "its first-order form": lambda: (structure().to_lti(), BAND),
}


def response(model, w, points=POINTS):
    """pyMOR conjugates the velocity output of a `SecondOrderModel` with fewer outputs than inputs, hence `to_lti`."""
    model = model.to_lti() if isinstance(model, SecondOrderModel) else model
    return np.array([model.transfer_function.freq_resp(w, mu=model.parameters.parse(mu.copy())) for mu in points])


def norms(H):
    return np.linalg.norm(H, axis=(2, 3))


@pytest.mark.filterwarnings("ignore:The ROM has an unstable")
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_transfer_function_is_within_the_tolerance(name):
    fom, w = SYSTEMS[name]()
    result, H = ps.SubsampledGreedy().run(fom, POINTS[:8], frequencies=w, rtol=1e-4), response(fom, w, POINTS[:8])
    assert type(result.rom) is type(fom)
    assert 0.3e-4 <= result.tolerance / norms(H).max() <= 1.000001e-4
    assert norms(H - response(result.rom, w, POINTS[:8])).max() <= 1.25 * result.tolerance
    lti = result.rom if isinstance(fom, LTIModel) else result.rom.to_lti()
    for op in (lti.A, lti.B, lti.C, lti.E):
        assert name == "complex" or np.isrealobj(to_matrix(op, "dense", mu=fom.parameters.parse([1, 1])))


@pytest.mark.filterwarnings("error:The ROM has an unstable")
@pytest.mark.parametrize("name", ["heat", "convection", "second order", "its first-order form"])
def test_a_dissipative_system_stays_stable_and_pymors_tools_work(name):
    fom, w = SYSTEMS[name]()
    fom = fom.with_(D=None)
    rom, mu = ps.SubsampledGreedy().run(fom, POINTS, frequencies=w, rtol=1e-3).rom, fom.parameters.parse([0.6, 1.9])
    assert rom.poles(mu).real.max() < 0
    assert rom.h2_norm(mu) == pytest.approx(fom.h2_norm(mu), rel=0.05)
    for op in (rom.M, rom.E, rom.K) if name == "second order" else ():
        dense = to_matrix(op, "dense", mu=mu)
        assert np.array_equal(dense, dense.T)
        assert np.linalg.eigvalsh(dense)[0] > 0


def test_an_unstable_pole_is_a_warning_unless_the_fom_has_it_too():
    stable = LTIModel(
        matrix(sps.diags([-1.0, 3.0], [0, 1], shape=(6, 6))), matrix(np.ones((6, 1))), matrix(np.ones((1, 6)))
    )
    with pytest.warns(RuntimeWarning, match="budget"), pytest.warns(RuntimeWarning, match="unstable pole"):
        reductor = ps.GoalOrientedReductor(stable)
        reductor.extend_basis(stable.solution_space.ones())
        ps.SubsampledGreedy().run(stable, None, frequencies=W, reductor=reductor, max_extensions=0)
    unstable = LTIModel(matrix(15 * sps.eye(N)) - K, B, zoo.outputs(0.7))
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        assert ps.SubsampledGreedy().run(unstable, POINTS, frequencies=W, rtol=1e-3).converged


def test_validation_selectors_per_output_and_analyze():
    fom, sampler = heat(D=None), ps.Sampler({"k": [(0.5, 2)] * 2}, method="random")
    greedy = ps.SubsampledGreedy(ps.KDEIMSelector(), ps.StableSelection())
    result = greedy.run(fom, POINTS[:2], frequencies=W, rtol=[1e-3, 1e-6], validation=sampler)
    each = np.linalg.norm(response(fom, W) - response(result.rom, W), axis=3)
    assert result.validation.added > 0
    assert (each <= 1.25 * result.tolerance).all()
    analysis = ps.analyze(fom, result, POINTS)
    assert np.allclose(analysis.errors_over_time, (each / result.tolerance).max(axis=2), atol=1e-4)
    assert np.allclose(analysis.effectivities, 1, atol=0.2)
    assert ps.snapshot_matrix(result.rom, POINTS).shape == (16, 4 * len(W))
    assert plotting.plot_errors(analysis).get_xscale() == "log"


@pytest.mark.filterwarnings("ignore:The greedy stopped")
def test_a_checkpoint_resumes_and_knows_its_frequencies(tmp_path):
    def run(w=BAND, **options):
        return ps.SubsampledGreedy().run(structure(), POINTS[:5], frequencies=w, rtol=1e-2, **options)

    whole, path = run(), tmp_path / "run.zip"
    run(checkpoint=path, callback=lambda so_far: so_far.extensions == 3)
    assert [i.basis_size for i in run(checkpoint=path).history] == [i.basis_size for i in whole.history]
    with pytest.raises(ValueError, match="the frequencies was 20 from"):
        run(BAND[1:], checkpoint=path)


@pytest.mark.parametrize(
    ("fom", "options", "message"),
    [
        (heat(), {"frequencies": 1j * W}, "not of i w"),
        (heat(), {"frequencies": []}, "not empty"),
        (heat(), {"frequencies": W, "input": [1, 1]}, "no input"),
        (zoo.heat(), {"frequencies": W}, "need an LTIModel or a SecondOrderModel"),
        (structure(), {}, "no time grid: pass frequencies"),
    ],
)
def test_bad_input_is_named(fom, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ps.SubsampledGreedy().run(fom, POINTS, rtol=1e-3, **options)


FILE = """
equation = "M x'' + D x' + K x = B u"
file = "parts.mat"
[parameters]
k = { range = [0.5, 2], size = 2 }
[matrices]
mass = { key = "M" }
damping = [{key="M", coefficient=0.02}, {key="L", coefficient="k[0] / 1e4"}, {key="R", coefficient="k[1] / 1e4"}]
operator = [{ key = "L", coefficient = "k[0]" }, { key = "R", coefficient = "k[1]" }]
source = { key = "B" }
output = { key = "C", rows = [1] }
velocity_output = { key = "C", rows = [2], coefficient = 0.1 }
[training]
grid = 3
rtol = 1e-3
"""


@pytest.fixture
def folder(tmp_path):
    parts = {"M": hard.MASS, "L": hard.LEFT, "R": hard.RIGHT, "B": B.matrix, "C": zoo.outputs(0.7, 0.3).matrix}
    scipy.io.savemat(tmp_path / "parts.mat", parts | {"F": [[0.5, 0.1]]})
    return tmp_path


@pytest.mark.parametrize("second_order", [True, False])
def test_a_model_file_is_reduced_and_exported(cli, folder, second_order):
    text = FILE.replace("[training]", 'feedthrough = { key = "F" }\n[training]')
    fom = structure(D=NumpyMatrixOperator(np.array([[0.5, 0.1]])))
    if not second_order:
        text = "\n".join(line for line in text.splitlines() if not line.startswith(("damping", "velocity")))
        text, fom = text.replace("M x'' + D x' + K x = B u", "M u' + A u = f"), LTIModel(-K, B, fom.Cp, fom.D, fom.M)
    (folder / "model.toml").write_text(f'{text}\n[frequencies]\nrange = [1, 25]\ncount = 20\nscale = "linear"')
    report = json.loads(cli("run", folder / "model.toml", "--out", folder / "out", "--json", "--test-size", 2)[1])
    assert (report["converged"], report["format"], report["frequencies"]) == (True, 2, BAND.tolist())
    assert (folder / "out" / "bode.png").exists()
    corner = np.array([[0.5, 2.0]])
    H, reduced = (response(ps.load_model(folder / name), BAND, corner) for name in ("model.toml", "out/rom.toml"))
    assert np.allclose(H, response(fom, BAND, corner))
    assert norms(H - reduced).max() <= 1.25 * report["tolerance"]
    if shutil.which("octave"):
        command = ["octave", "--eval", "printf('%.17g ', imag(rom_output([0.5, 2], [1, 25])))"]
        printed = subprocess.run(command, cwd=folder / "out", capture_output=True, text=True, check=False).stdout
        assert np.allclose(np.array(printed.split(), dtype=float), reduced[0, [0, -1]].imag.ravel())


def test_a_second_order_model_file_in_time(folder):
    (folder / "model.toml").write_text(
        f'input = ["sin(9 * t)", 1]{FILE}[time]\nend = 1\nsteps = 30\nstepper = "implicit-midpoint"'
    )
    stock = structure().to_lti().with_(T=1.0, time_stepper=zoo.ImplicitMidpointTimeStepper(30))
    assert np.allclose(ps.load_model(folder / "model.toml").output([1, 2]), stock.output([1, 2], "[sin(9 * t[0]), 1.]"))


@zoo.needs_data
def test_the_microthruster_follows_inputs_that_it_has_not_seen():
    task = microthruster(zoo.DATA / "T2DAL_BCI.mat")
    parameters = task.training_set[:30]
    rom = ps.SubsampledGreedy().run(task.fom, parameters, frequencies=task.frequencies, rtol=task.rtol).rom
    grid = {"T": 10.0, "time_stepper": zoo.ImplicitEulerTimeStepper(200)}
    for input in ("[1.]", "[(1 < t[0] < 2) * 1.]", "[sin(t[0]**2)]"):
        y, reduced = (model.with_(**grid).output(parameters[3], input) for model in (task.fom, rom))
        assert np.abs(y - reduced).max() <= 2e-3 * np.abs(y).max()
