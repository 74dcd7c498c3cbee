"""Tables in coefficients and formulas, sampled inputs, and coefficients that depend on the frequency."""

import json
import shutil
import subprocess

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sps
from pymor.basic import GenericFunction, LTIModel, Mu

import pymor_subsample as ps
import zoo
from pymor_subsample.estimators.estimates import EstimateTask
from pymor_subsample.operators.coefficient_strings import parse_coefficient
from pymor_subsample.parameters import ParameterSet
from pymor_subsample.solving import Measure
from pymor_subsample.sweep.coefficients import Batch
from zoo import N

K, TIMES = np.array([-1.0, 0.3, 0.9, 1.7, 9]), np.linspace(0, 1, 41)
VALUES = np.column_stack([np.sin(9 * TIMES), TIMES**2])
W = np.geomspace(1, 300, 12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("min(k, 1, 2 * k) + max(k**2, 0.5)", lambda k: np.minimum(np.minimum(k, 1), 2 * k) + np.maximum(k**2, 0.5)),
        ("where(k > 0, sqrt(k), -k)", lambda k: np.where(k > 0, abs(k) ** 0.5, -k)),
        (
            "interp(k, [2, 1, 0], [-4, 2j, 1]) * interp(1, [0, 2], [0, 2])",
            lambda k: np.interp(k, [0, 1, 2], [1, 2j, -4]),
        ),
        (
            f"interp(k, {np.linspace(0, 2, 3000).tolist()}, {np.linspace(0, 6, 3000).tolist()})",
            lambda k: 3 * k.clip(0, 2),
        ),
    ],
    ids=["min and max", "where", "interp", "a long table"],
)
def test_values_and_derivatives_as_a_coefficient_and_in_a_formula(text, function):
    slopes, c = (function(K + 1e-6) - function(K - 1e-6)) / 2e-6, parse_coefficient(text, {"k": 1})
    batch = Batch.of(ParameterSet(c.parameters, K[:, np.newaxis]))
    assert np.allclose([batch.evaluate(c)[0], [c.evaluate(Mu(k=k)) for k in K]], function(K))
    assert np.allclose(batch.evaluate(c.d_mu("k"))[0], slopes, atol=1e-7)
    op = ps.PointwiseOperator(text, {"k": np.eye(5)})
    assert np.allclose(op.apply(op.source.from_numpy(K)).to_numpy()[:, 0], function(K))
    assert np.allclose(op.jacobian(op.source.from_numpy(K)).matrix, np.diag(slopes), atol=1e-7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("interp(k, [0, 2, 1], [1, 2, 3])", "must rise, but 1 follows 2"),
        ("interp(k, [0, 1], [1])", "as many values as places"),
        ("interp(k, [0, k], [1, 2])", "only numbers"),
        ("min(k)", r"min\(a, b\)"),
    ],
)
def test_a_bad_table_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        parse_coefficient(text, {"k": 1})


def model_file(folder, operator, rest, top=""):
    scipy.io.savemat(folder / "m.mat", {"K": zoo.stiffness(0, 1), "I": sps.eye(N), "b": zoo.bump(0.3)})
    (folder / "table.csv").write_text("T [K];other;k [W/mK]\n0;7;1\n1;7;1,5\n400;7;30\n")
    np.savetxt(folder / "load.txt", np.column_stack([TIMES, VALUES[:, 0]]))
    matrices = f'[matrices]\noperator = [{operator}]\nsource = {{key = "b"}}\noutput = {{key = "b"}}'
    (folder / "m.toml").write_text(f'equation = "M u\' + A u = f"\nfile = "m.mat"\n{top}\n{matrices}\n{rest}')
    return folder / "m.toml"


def octave(folder, call):
    command = ["octave", "--eval", f"y = {call}; printf('%.17g ', real(y), imag(y))"]
    real, imaginary = np.array(
        subprocess.run(command, cwd=folder, capture_output=True, check=False).stdout.split(), float
    ).reshape(2, -1)
    return real + 1j * imaginary


def test_tables_stay_batched_and_go_into_every_export(cli, tmp_path):
    operator = """{key = "K", coefficient = "interp(a, 'table.csv', 'k [W/mK]')"},
        {key = "I", coefficient = "where(a > 1, min(a, 3), 0)"}"""
    rest = "[parameters]\na = [0, 4]\n[time]\nend = 1\nsteps = 20\n[training]\ngrid = 9\nrtol = 1e-4"
    path = model_file(tmp_path, operator, rest, 'input = {file = "load.txt"}')
    assert cli("run", path, "--out", tmp_path / "out", "--test-size", 0)[0] == 0
    fom, rom = ps.load_model(path), ps.load_rom(tmp_path / "out" / "rom.zip")
    plain = fom.with_(operator=zoo.matrix(zoo.stiffness(0, 1) * np.interp(2, [1, 400], [1.5, 30]) + 2 * sps.eye(N)))
    expected = plain.with_(rhs=zoo.vector(zoo.bump(0.3)) * zoo.theta("sin(9 * t[0])", t=1)).output()
    assert EstimateTask(rom, Measure(True)).batched()
    for model in (fom, rom, ps.load_model(tmp_path / "out" / "rom.toml")):
        assert np.allclose(model.output(2), expected, atol=1e-3 * np.abs(expected).max())
    assert not shutil.which("octave") or np.allclose(octave(tmp_path / "out", "rom_output(2)"), rom.output(2))
    with pytest.raises(ValueError, match="several columns of values"):
        ps.load_model(model_file(tmp_path, operator.replace(", 'k [W/mK]'", ""), rest))


def test_an_input_may_be_samples_or_a_file(cli, tmp_path):
    fom, points = zoo.lti().with_(T=1.0), zoo.points(6)
    exact = GenericFunction(lambda t: np.array([np.interp(t[0], TIMES, column) for column in VALUES.T]), 1, (2,))
    np.savetxt(
        table := tmp_path / "u.csv", np.column_stack([TIMES, VALUES]), delimiter=",", header="t,a,b", comments=""
    )
    result = ps.SubsampledGreedy().run(fom, points, rtol=1e-3, input=(TIMES, VALUES))
    assert zoo.true_errors(fom, result, points, exact).max() <= 1.25 * result.tolerance
    expected = result.rom.output(points[0], input=exact)
    for input in ((TIMES, VALUES), (TIMES.tolist(), VALUES.T), table, str(table)):
        assert np.allclose(ps.evaluate(result.rom, points, input).outputs[0], expected)
    assert ps.analyze(fom, result, points[:1], input=table).errors[0] <= 1.25 * result.tolerance
    ps.save_rom(result.rom, tmp_path / "rom.zip")
    np.savetxt(tmp_path / "k.txt", points[:1])
    for flag in (
        table,
        f"interp(t, {TIMES.tolist()}, {VALUES[:, 0].tolist()}), interp(t, {TIMES.tolist()}, {VALUES[:, 1].tolist()})",
    ):
        answer = json.loads(cli("evaluate", tmp_path / "rom.zip", tmp_path / "k.txt", "--input", flag, "--json")[1])
        assert np.allclose(answer["rows"][0][2:], expected.ravel())


@pytest.mark.parametrize(
    ("input", "message"),
    [
        (np.sin, r"it may be .*\(times, values\), or a table file"),
        (VALUES, "it may be a number for each input"),
        ({"a": 1}, "it may be"),
        ("sin(", "it may be"),
        ((TIMES, VALUES[:, 0]), r"need the shape \(41, 2\)"),
        ((TIMES[::-1], VALUES), "must rise"),
        ((TIMES / 2, VALUES), "sampled from 0 to 0.5, but the model runs from 0 to 1"),
    ],
)
def test_a_wrong_input_is_named(input, message):
    with pytest.raises(ValueError, match=message):
        ps.evaluate(zoo.lti().with_(T=1.0), [[1, 1]], input)


@pytest.mark.parametrize("estimator", [ps.HierarchicalEstimator(), ps.CertifiedEstimator()])
def test_a_coefficient_may_depend_on_the_argument_of_the_transfer_function(estimator, tmp_path):
    skin = zoo.matrix(sps.diags(zoo.X)) * zoo.theta("9 * k[0] * sqrt(s[0])", k=2, s=1)
    B = zoo.NumpyMatrixOperator(zoo.bump(0.3)[:, np.newaxis]) * zoo.theta("1 / (1 + s[0] / 90)", s=1)
    fom, points = LTIModel(-zoo.diffusion() - skin, B, zoo.outputs(0.6)), zoo.points(8)
    reductor = ps.GoalOrientedReductor(fom, estimator=estimator)
    result = ps.SubsampledGreedy().run(fom, points, rtol=1e-4, frequencies=W, reductor=reductor)
    ps.save_rom(result.rom, tmp_path / "rom.zip")
    for k, found in zip(points, ps.evaluate(ps.load_rom(tmp_path / "rom.zip"), points).outputs, strict=True):
        true, reduced = (model.transfer_function.freq_resp(W, mu={"k": k, "s": 0}) for model in (fom, result.rom))
        assert np.abs(found - true).max() <= 1.25 * result.tolerance
        assert np.allclose(found, reduced)


def test_a_model_file_without_parameters_and_with_measured_damping(cli, tmp_path):
    operator = """{key = "K", coefficient = "1 + 0.01j * interp(abs(s), 'table.csv', 3)"}"""
    path = model_file(tmp_path, operator, f"[frequencies]\nvalues = {W.tolist()}\n[training]\nrtol = 1e-6")
    status, _, warnings = cli("run", path, "--out", tmp_path / "out", "--quiet", "--validate")
    assert status == 0
    assert "ROM" not in warnings  # of its poles, or its file; an old matplotlib has warnings of its own
    assert "rom.zip" not in warnings

    stiffness, b = zoo.stiffness(0, 1).toarray(), zoo.bump(0.3)
    factors = 1 + 0.01j * np.interp(W, [1, 400], [1.5, 30])
    expected = [b @ np.linalg.solve(c * stiffness + 1j * w * np.eye(N), b) for c, w in zip(factors, W, strict=True)]
    for name in ("rom.zip", "rom.toml"):
        (row,) = json.loads(cli("evaluate", tmp_path / "out" / name, "--json")[1])["rows"]
        assert np.allclose(np.array(row) @ [1, 1j], expected, atol=2e-6 * abs(expected[0]))
    assert not shutil.which("octave") or np.allclose(
        octave(tmp_path / "out", f"rom_output({W.tolist()})"), expected, atol=1e-5
    )


def test_a_system_without_parameters_is_swept_resumed_and_analysed(tmp_path):
    fom = LTIModel(-zoo.matrix(zoo.stiffness(0, 1)), zoo.NumpyMatrixOperator(np.eye(N, 2)), zoo.outputs(0.6))
    for rtol in (1e-2, 1e-6):
        result = ps.SubsampledGreedy().run(fom, None, rtol=rtol, frequencies=W, checkpoint=tmp_path / "run.zip")
    error = np.linalg.norm(ps.evaluate(result.rom, None).outputs[0] - fom.transfer_function.freq_resp(W), axis=(1, 2))
    assert ps.analyze(fom, result, None).errors[0] == pytest.approx(error.max(), rel=1e-3)
    assert error.max() <= 1.25 * result.tolerance


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [50, 400])
def test_unstable_poles_that_the_fom_has_too_are_no_warning(size):
    A = sps.diags([1.0, -2, 1], [-1, 0, 1], (size, size)) * size**2 + 25 * sps.eye(size)
    fom = LTIModel.from_matrices(sps.csc_matrix(A), np.ones((size, 1)), np.ones((1, size)))
    assert ps.SubsampledGreedy().run(fom, None, rtol=1e-5, frequencies=W).rom.poles().real.max() > 0
