"""`evaluate`, `save_rom` and `load_rom`, in Python and on the command line."""

import io
import json
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sps
from pymor.basic import CoerciveRBReductor, ParabolicRBReductor, SimpleCoerciveRBReductor, rb_greedy
from pymor.parameters.functionals import MinThetaParameterFunctional

import hard
import pymor_subsample as ps
import zoo
from pymor_subsample_models import burgers

DATA = Path(__file__).parents[1] / "data"
POINTS, W = zoo.points(8, low=0.3, high=1), np.geomspace(1, 100, 9)


def trained(name=None, fom=None, estimator=None, **options):
    case = zoo.CASES[name]() if name else zoo.Case(fom, POINTS[:, : fom.parameters.dim], 0)
    reductor, points = ps.GoalOrientedReductor(case.fom, estimator=estimator), case.training_set[:8]
    rom = ps.SubsampledGreedy().run(case.fom, points, rtol=1e-3, reductor=reductor, input=case.input, **options).rom
    return rom, points, case.input


def by_pymor(kind, fom, bound):
    reductor = kind(fom, product=zoo.matrix(zoo.stiffness(0, 1)), coercivity_estimator=bound)
    return (
        rb_greedy(fom, reductor, [fom.parameters.parse(mu.copy()) for mu in POINTS], max_extensions=3)["rom"],
        POINTS,
        None,
    )


def nodal(expression, **arguments):
    return ps.PointwiseOperator(expression, arguments, data={"x": zoo.X}, parameters={"k": 2})


NAMES = ["steady", "steady, no output", "steady, complex", "steady, quadratic output", "steady, offset output", "LTI"]
NAMES += ["heat, all parametric", "heat, time-dependent", "heat, odd num_values", "heat, input", "LTI, discrete"]
NAMES += ["not affine", "source, output and initial state not affine", "heat, hidden pulse"]
ROMS = {name: lambda name=name: trained(name) for name in NAMES} | {
    "burgers": lambda: trained(fom=burgers(n=30, nt=80)),
    "primal-dual": lambda: trained(fom=burgers(n=30, nt=80), estimator=ps.PrimalDualEstimator()),
    "newton": lambda: trained(
        fom=zoo.steady(operator=zoo.diffusion() + nodal("9 * u**3", u=sps.eye(zoo.N)), rhs=nodal("50 * sin(k[0] * x)"))
    ),
    "wave": lambda: trained(fom=hard.string(sensor=None)),
    "frequency": lambda: trained(fom=zoo.lti(), frequencies=W),
    "second-order": lambda: trained(
        fom=hard.SecondOrderModel(
            zoo.matrix(hard.MASS), zoo.matrix(hard.MASS), zoo.diffusion(), zoo.lti().B, zoo.lti().C
        ),
        frequencies=W,
    ),
    "coercive": lambda: by_pymor(CoerciveRBReductor, zoo.steady(), zoo.theta("min(k)")),
    "simple": lambda: by_pymor(
        SimpleCoerciveRBReductor, zoo.steady(), MinThetaParameterFunctional([zoo.theta("k[0]"), 1.0], [1, 1])
    ),
    "parabolic": lambda: by_pymor(
        ParabolicRBReductor, zoo.heat(products={"l2": zoo.matrix(np.eye(zoo.N))}), zoo.theta("min(k)")
    ),
}


@pytest.mark.parametrize("name", ROMS)
def test_evaluate_is_pymors_loop_and_a_saved_rom_is_the_same(name, tmp_path):
    rom, points, input = ROMS[name]()
    many = ps.evaluate(rom, points, input, estimates=True)
    if name in ("frequency", "second-order"):
        expected = [rom.transfer_function.freq_resp(W, mu=rom.parameters.parse(mu.copy())) for mu in points]
    else:
        expected = [zoo.stock(rom).output(mu, input) for mu in points]
        estimate = rom.estimate_output_error if rom.dim_output else rom.estimate_error
        each = [
            np.linalg.norm(np.reshape(estimate(mu, input), (rom.dim_output or 1, -1)), axis=0).mean() for mu in points
        ]
        assert np.allclose(many.estimates, each, rtol=1e-4, atol=1e-7)
    assert many.outputs.shape == np.shape(expected)
    assert np.allclose(many.outputs, expected, rtol=1e-7, atol=1e-9)
    ps.save_rom(rom, tmp_path / "rom.zip")
    loaded = ps.load_rom(tmp_path / "rom.zip")
    again = ps.evaluate(loaded, points, input, estimates=True)
    assert (type(loaded), loaded.name, loaded.products.keys()) == (type(rom), rom.name, rom.products.keys())
    assert np.allclose(again.outputs, many.outputs, rtol=1e-9, atol=1e-12)
    assert np.allclose(again.estimates, many.estimates, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize(
    "name", ["steady", "LTI", "burgers", "primal-dual", "newton", "not affine", "second-order", "coercive"]
)
def test_format_1_opens_whole(name):
    """Never write these files again: users have such ones."""
    path = DATA / f"rom-1-{name.lower().replace(' ', '-')}.zip"
    stored = json.loads((DATA / "rom-1-values.json").read_text())[path.name]
    many = ps.evaluate(ps.load_rom(path), stored["parameters"], stored["input"], estimates=True)
    assert np.allclose(np.abs(many.outputs).reshape(2, -1).sum(axis=1), stored["sums"], rtol=1e-9)
    assert np.allclose(many.estimates, stored["estimates"], rtol=1e-4, atol=1e-10)


@pytest.mark.parametrize("name", ["fitted", "primal-dual"])
def test_format_2_opens_whole(name):
    """As above, never to be written again."""
    rom = ps.load_rom(path := DATA / f"rom-2-{name}.zip")
    stored = json.loads((DATA / "rom-2-values.json").read_text())[path.name]
    many = ps.evaluate(rom, stored["parameters"], estimates=True)
    assert np.allclose(np.abs(many.outputs).reshape(2, -1).sum(axis=1), stored["sums"], rtol=1e-6)
    assert np.allclose(many.estimates, stored["estimates"], rtol=1e-2)
    with pytest.warns(RuntimeWarning, match="outside the trained range"):
        rom.output(1e5)


def test_any_model_is_evaluated_one_by_one():
    fom = zoo.CASES["heat, unknown stepper"]().fom
    many = ps.evaluate(fom, POINTS[:2])
    assert np.array_equal(many.outputs, [fom.output(mu) for mu in POINTS[:2]])
    assert many.estimates is None
    with pytest.raises(ValueError, match="no error estimator"):
        ps.evaluate(fom, POINTS, estimates=True)


@pytest.mark.parametrize("points", [[1.0, 0.0, 3.0, 0.0], [0.0, 0.0]])
def test_where_the_rom_diverges_there_is_nan_and_one_warning(points):
    rom = trained(fom=zoo.steady(operator=zoo.matrix(zoo.stiffness(0, 1)) * zoo.theta("k[0]", k=1)))[0]
    with pytest.warns(RuntimeWarning, match=f"diverges at 2 of {len(points)}") as caught:
        many = ps.evaluate(rom, points, estimates=True)
    assert sum("diverges" in str(warning.message) for warning in caught) == 1
    assert np.isnan(many.outputs[:, 0, 0]).tolist() == np.isnan(many.estimates).tolist() == [p == 0 for p in points]


def test_little_memory_is_needed_beyond_the_result():
    rom, points = trained(fom=zoo.heat(output_functional=zoo.outputs(*zoo.X[::4])))[0], zoo.points(60_000)
    tracemalloc.start()
    outputs = ps.evaluate(rom, points).outputs
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.4 * outputs.nbytes


@pytest.mark.parametrize(
    ("name", "culprit"),
    [
        ("cubic, IMEX", "LocalCubic"),
        ("steady, plain function", "GenericParameterFunctional <lambda>"),
        ("heat, unknown stepper", "Heun"),
    ],
)
def test_a_users_object_is_refused_by_name(name, culprit, tmp_path):
    with pytest.raises(ValueError, match=f"holds the Python object {culprit}"):
        ps.save_rom(trained(name)[0], tmp_path / "rom.zip")
    assert not list(tmp_path.iterdir())


def test_a_tampered_file_runs_no_code(tmp_path):
    def rewritten(change):
        with zipfile.ZipFile(DATA / "rom-1-steady.zip") as old, zipfile.ZipFile(tmp_path / "bad.zip", "w") as new:
            for name in old.namelist():
                new.writestr(name, change(old.read(name).decode()) if name == "index.json" else old.read(name))
        return tmp_path / "bad.zip"

    def as_string(text):
        return json.dumps(json.loads(text, object_hook=lambda d: "k[0]" if d.get("type") == "expression" else d))

    for change, message in [
        (lambda text: text.replace('"k"', '"print(1)"'), "is no expression"),
        (lambda text: text.replace('"type": "sum"', '"type": "os.system"'), "damaged"),
        (lambda text: text.replace('"format": 1', '"format": 9'), "newer"),
        (as_string, "must be a record of the kind 'expression'"),
    ]:
        with pytest.raises(ValueError, match=message):
            ps.load_rom(rewritten(change))


def test_the_command_writes_and_evaluates_a_rom(cli, examples):
    rod = examples / "rod"
    cli("run", rod / "rod.toml", "--out", rod / "out", "--test-size", 0, "--batch", 2)
    status, out, err = cli("evaluate", rod / "out" / "rom.zip", rod / "training.csv", "--estimates")
    names, table = out.splitlines()[0].split(","), np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1)
    assert (status, err, names[:3], names[-1]) == (0, "", ["left", "right", "y[0] at t=0"], "estimate")
    errors = np.abs(table[:, 2:-1] - [ps.load_model(rod / "rod.toml").output(mu)[0] for mu in table[:, :2]]).mean(
        axis=1
    )
    assert np.allclose(errors, table[:, -1], atol=1e-5)
    arguments = ["evaluate", rod / "out" / "rom.toml", rod / "training.csv", "--out", rod / "y.csv"]
    assert [cli(*arguments)[0], cli(*arguments)[0], cli(*arguments, "--overwrite")[0]] == [0, 2, 0]
    assert np.allclose(np.loadtxt(rod / "y.csv", delimiter=",", skiprows=1), table[:, :-1])


def test_the_command_takes_inputs_and_frequencies(cli, tmp_path):
    (table := tmp_path / "k.txt").write_text("1 0.5\n")
    assert "give --input" in cli("evaluate", DATA / "rom-1-lti.zip", table)[2]
    row = json.loads(cli("evaluate", DATA / "rom-1-lti.zip", table, "--input", "sin(20 * t), 1", "--json")[1])["rows"][
        0
    ]
    assert np.allclose(row[2:], zoo.lti().output([1, 0.5], "[sin(20 * t[0]), 1.]").ravel(), atol=0.01)
    assert cli("evaluate", DATA / "rom-1-second-order.zip", table)[1].startswith("k[0],k[1],H[0][0] at w=1,")
