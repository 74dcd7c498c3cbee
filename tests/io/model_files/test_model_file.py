import json
import shutil
import subprocess

import numpy as np
import pytest
import scipy.io
from pymor.basic import InstationaryModel, Mu

import pymor_subsample as ps
import zoo
from pymor_subsample.operators.coefficient_strings import parse_coefficient
from pymor_subsample_models import burgers, thermal_block


def rod(examples, *replacements):
    path = examples / "rod" / "rod.toml"
    text = path.read_text()
    for old, new in zip(replacements[::2], replacements[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    path.write_text(text)
    return path


def test_the_example_is_the_equation_that_it_states(examples):
    M, L, R, e = (scipy.io.mmread(examples / "rod" / f"{n}.mtx").toarray() for n in ("mass", "left", "right", "end"))
    x, expected = np.zeros((20, 1)), [0]
    for t in np.linspace(0.02, 1, 50):
        x = np.linalg.solve(M + 0.02 * (0.3 * L + 1.5 * R), M @ x + 0.02 * (1 + np.sin(6 * t)) * e)
        expected.append(x[0, 0])
    fom = ps.load_model(rod(examples))
    assert type(fom) is InstationaryModel
    assert np.allclose(fom.output({"left": 0.3, "right": 1.5})[0], expected)
    other_sign = rod(
        examples, "M u' + A u = f", "E x'=Ax+Bu", '= "left" }', '= "-left" }', '= "right" }', '= "-right" }'
    )
    other_sign.write_bytes(other_sign.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert np.allclose(ps.load_model(other_sign).output([0.3, 1.5])[0], expected)


def test_a_stationary_complex_model_with_two_inputs_and_row_vectors(tmp_path):
    K, B, c = np.diag([2.0, 3, 4]), np.arange(6.0).reshape(3, 2), np.array([1, 1j, 0])
    np.savez(tmp_path / "m.npz", K=K, I=np.eye(3), B=B, c=c)
    (tmp_path / "m.toml").write_text("""
        equation = "0 = A x + B u"
        file = "m.npz"
        input = ["w", 2]
        parameters = { w = [1, 2], a = [0, 1] }
        training = { grid = [3, 2] }
        [matrices]
        operator = [{ key = "K", coefficient = -1 }, { key = "I", coefficient = "-1j * w" }]
        source = { key = "B" }
        output = { key = "c", coefficient = "a" }
    """)
    task = ps.load_benchmark(tmp_path / "m.toml")
    assert task.fom.output({"w": 1.5, "a": 2}).item() == pytest.approx(
        2 * c @ np.linalg.solve(K + 1.5j * np.eye(3), B @ [1.5, 2])
    )
    assert task.training_set.tolist() == [[a, w] for a in (0, 1) for w in (1, 1.5, 2)]


@zoo.needs_data
def test_the_published_models(examples):
    for name in ("ABCE.mat", "T2DAL_BCI.mat"):
        shutil.copy(zoo.DATA / name, examples)
    block, mu = ps.load_benchmark(examples / "thermal_block.toml"), [1e-2, 1e-2, 1e-4]
    assert np.allclose(block.fom.output(mu), thermal_block(matrices=zoo.DATA / "ABCE.mat").output(mu), atol=1e-10)
    for task in (block, ps.load_benchmark(examples / "microthruster.toml")):
        result = ps.SubsampledGreedy().run(task.fom, task.training_set, atol=task.atol)
        assert result.converged
        assert zoo.true_errors(task.fom, result, task.training_set[::30]).max() <= 1.25 * task.atol


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("steps", "step", "did you mean 'steps'"),
        ("[training]", "[trainig]", "did you mean 'training'"),
        ("steps = 50", 'steps = "50"', "must be an integer"),
        ("steps = 50", "steps = 0", "at least 1"),
        ("end = 1.0\n", "", "lacks the setting 'end'"),
        ("end = 1.0", "end = 1,0", "not valid TOML"),
        ('equation = "M u\' + A u = f"', "", "'equation' is missing"),
        ("M u' + A u = f", "E x' = A x + B u", "likely sign mistake"),
        ("M u' + A u = f", "A u = f", r"takes no \[time\]"),
        ("mass.mtx", "mas.mtx", "mas.mtx does not exist"),
        ("mass.mtx", "end.mtx", r"mass \(end.mtx\) has shape \(20, 1\)"),
        ('source = { file = "end', 'source = { file = "mass', "input needs 20 entries"),
        ('output = { file = "end.mtx"', 'output = { rows = [2], file = "end.mtx"', "from 1 to 1"),
        ('= "right" }', '= "rigth" }', "did you mean 'right'"),
        ('= "right" }', '= "left" }', "no coefficient uses the parameter 'right'"),
        ('"log"', '"logarithmic"', "unknown scale"),
        ("[0.1, 10]", "[0, 10]", "must be positive"),
        ("grid = 10", "grid = 100000", "limit of 10,000,000"),
        ("grid = 10", "grid = 10\nsample = 5", "only one of"),
        ("atol = 1e-4", "atol = -1", "atol must be at least 0"),
        ("1 + sin(6 * t)", "", "input: the coefficient"),
        ("input =", "format = 5\ninput =", "newer"),
    ],
)
def test_a_bad_model_file_is_one_clear_line(examples, cli, old, new, message):
    path = rod(examples, old, new)
    with pytest.raises((ValueError, FileNotFoundError), match=message) as caught:
        ps.load_benchmark(path)
    assert cli("run", path) == (2, "", f"error: {caught.value}\n")


def test_a_wrong_sign_in_one_coefficient_is_pointed_out(examples):
    with pytest.warns(RuntimeWarning, match="sign mistake in a coefficient"):
        ps.load_model(rod(examples, '= "right" }', '= "-right" }'))


def test_coefficients_are_arithmetic():
    functional = parse_coefficient("-k[1]**2 / 4 + exp(a) * (t < 1) + 2j * pi", {"k": 2, "a": 1, "t": 1, "b": 1})
    assert functional(Mu(k=[0, 3], a=[1], t=[0.5])) == pytest.approx(-2.25 + np.e + 2j * np.pi)
    assert set(functional.parameters) == {"k", "a", "t"}


@pytest.mark.parametrize(
    "text",
    [
        "open('x', 'w')",
        "a.__class__",
        "(lambda: 1)()",
        "[a for a in k]",
        "'a'",
        "sin(a, a)",
        "a ^ 2",
        "0,5",
        "k",
        "k[2]",
        "k[-1]",
        "1/0",
        "9**9**9**9",
        "(" * 300,
        "-" * 900 + "a",
        "True",
        "",
    ],
)
def test_anything_else_is_refused(text):
    with pytest.raises(ValueError, match="coefficient"):
        parse_coefficient(text, {"k": 2, "a": 1})


EXPORTED = ["steady, complex", "steady, no output", "heat, all parametric", "heat, time-dependent", "heat, midpoint"]
EXPORTED += ["heat, explicit", "heat, odd num_values", "two_dimensional_parametric_diffusion"]


@pytest.mark.parametrize("name", EXPORTED)
def test_an_exported_rom_reads_back(tmp_path, name):
    fom, points, atol, _ = zoo.CASES[name]()
    result = ps.SubsampledGreedy().run(fom, points, atol=100 * atol)
    assert ps.export(result, tmp_path)["matrices"] == "rom.toml"
    again, mu = ps.load_model(tmp_path / "rom.toml"), points[1]
    assert np.allclose(again.solve(mu).to_numpy(), result.rom.solve(mu).to_numpy(), atol=1e-11)
    assert np.allclose(again.output(mu), result.rom.output(mu), atol=1e-11)
    if shutil.which("octave"):
        script = f"y = rom_output({mu.tolist()}); save('-v7', 'y.mat', 'y')"
        subprocess.run(["octave", "--no-gui", "-q", "--eval", script], cwd=tmp_path, check=True, capture_output=True)
        assert np.allclose(scipy.io.loadmat(tmp_path / "y.mat")["y"], result.rom.output(mu), atol=1e-11)


def test_export_never_overwrites_silently_and_leaves_no_stale_rom(tmp_path):
    ps.export(ps.SubsampledGreedy().run(zoo.heat(), zoo.points(5), atol=0.1), tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    nonlinear = ps.SubsampledGreedy().run(burgers(n=20, nt=50), [0.1, 1], atol=0.01)
    with pytest.raises(FileExistsError, match="report.json"):
        ps.export(nonlinear, tmp_path)
    ps.export(nonlinear, tmp_path, overwrite=True)
    assert json.loads((tmp_path / "report.json").read_text())["matrices"] == "not written: the ROM is not affine linear"
    assert {path.suffix for path in tmp_path.iterdir()} == {".json", ".png", ".txt", ".zip"}
    assert ps.load_rom(tmp_path / "rom.zip").name == nonlinear.rom.name


def test_deep_nesting_is_refused_by_the_name_of_the_file(tmp_path):
    (path := tmp_path / "deep.toml").write_text("name = " + "{ a = " * 3000 + "1" + " }" * 3000)
    with pytest.raises(ValueError, match=r"deep\.toml: .* nested too deeply"):
        ps.load_model(path)
