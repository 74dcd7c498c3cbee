import json
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from pymor.basic import CoerciveRBReductor

import hard
import pymor_subsample as ps
import zoo
from pymor_subsample_models import burgers

DATA = Path(__file__).parents[2] / "data"
POINTS = zoo.points(30)
PER_OUTPUT = {"rtol": [1e-3, 1e-5], "over_time": "max"}
RUNS = {
    "linear": lambda: (zoo.heat(), POINTS, {}),
    "steady, no output": lambda: (zoo.steady(output_functional=None), POINTS, {"atol": 1e-2}),
    "DEIM": lambda: (burgers(n=30, nt=80), POINTS[:, 0], {}),
    "primal-dual": lambda: (
        fom := burgers(n=30, nt=80),
        POINTS[:, 0],
        {"reductor": ps.GoalOrientedReductor(fom, estimator=ps.PrimalDualEstimator()), "atol": 1e-3},
    ),
    "certified": lambda: (
        fom := zoo.heat(operator=zoo.diffusion() + zoo.matrix(zoo.stiffness(0, 1)) * zoo.theta("-0.02 * k[0] * k[1]")),
        POINTS,
        {"reductor": ps.GoalOrientedReductor(fom, estimator=ps.CertifiedEstimator())},
    ),
    "pyMOR's reductor": lambda: (fom := zoo.steady(), POINTS, {"reductor": CoerciveRBReductor(fom), "atol": 0.1}),
    "validation": lambda: (zoo.heat(), POINTS[:2], {"validation": ps.Sampler({"k": [(0.01, 2)] * 2}, "log")}),
    "wave": lambda: (hard.string(), hard.SPEEDS[:8], {"atol": 1e-2}),
    "saddle point": lambda: (hard.darcy(), POINTS[:14], {"atol": None, "rtol": 1e-2}),
    "per output": lambda: (hard.MODELS["two fields in time"](), POINTS, {"atol": None, **PER_OUTPUT}),
    "input, rtol": lambda: (zoo.lti(), POINTS, {"input": "[t[0], 1]", "atol": None, "rtol": 1e-4}),
}


def run(name, **more):
    fom, points, options = RUNS[name]()
    return ps.SubsampledGreedy(switch=ps.StableSelection()).run(fom, points, **{"atol": 1e-5} | options | more)


@pytest.mark.filterwarnings("ignore:The greedy stopped")
@pytest.mark.parametrize("name", RUNS)
def test_a_run_stopped_after_every_iteration_ends_as_an_uninterrupted_one(name, tmp_path):
    whole, path = run(name), tmp_path / "run.zip"
    for last in range(whole.extensions + 1):
        result = run(name, checkpoint=path, callback=lambda so_far, last=last: so_far.extensions == last)
    assert result.converged
    assert [(i.basis_size, i.index) for i in result.history] == [(i.basis_size, i.index) for i in whole.history]
    assert np.array_equal(result.training_set, whole.training_set)
    mu, input = whole.training_set[0], RUNS[name]()[2].get("input")
    states = (r.reductor.reconstruct(r.rom.solve(mu, input)).to_numpy() for r in (result, whole))
    assert np.allclose(*states, atol=1e-9)


def test_a_finished_run_repeats_no_fom_solve(tmp_path):
    fom, counts = zoo.watched(zoo.heat()), []
    for atol in (1e-3, 1e-3, 1e-7):
        result = ps.SubsampledGreedy().run(fom, POINTS, atol=atol, checkpoint=tmp_path / "run.zip")
        counts.append(len(fom._solves))
    assert counts[0] == counts[1] < counts[2] == len(set(fom._solves))
    assert zoo.true_errors(zoo.heat(), result, POINTS).max() <= 1.25e-7


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
@pytest.mark.parametrize("model", ["burgers --set n=200 --set nt=400", "thermal-block --set resolution=25 --atol 1e-4"])
def test_a_killed_run_resumes(model, tmp_path, cli):
    arguments = ["run", *model.split(), "--test-size", "1", "--json"]
    expected, path = json.loads(cli(*arguments)[1]), tmp_path / "run.zip"
    for delay in (0.03, 0.11):
        command = [sys.executable, "-m", "pymor_subsample", *arguments, "--checkpoint", path]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
            process.stderr.readline()
            time.sleep(delay)
            process.kill()
    resumed = json.loads(cli(*arguments, "--checkpoint", path)[1])
    assert resumed["converged"]
    assert (resumed["basis_size"], resumed["extensions"]) == (expected["basis_size"], expected["extensions"])
    assert resumed["test"]["true_error"] == pytest.approx(expected["test"]["true_error"], rel=1e-3)


@pytest.fixture
def saved(tmp_path):
    ps.SubsampledGreedy().run(zoo.heat(), POINTS, atol=1e-2, checkpoint=(path := tmp_path / "run.zip"))
    return path


def assert_refused(path, message, fom=None, points=POINTS, **options):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        ps.SubsampledGreedy().run(fom or zoo.heat(), points, atol=1e-2, checkpoint=path, **options)
    assert path.read_bytes() == before


def test_another_run_is_refused_by_what_differs(saved):
    one_entry = zoo.matrix(np.diag(np.eye(zoo.N)[40]) * 1e-3)
    operator = zoo.diffusion()
    changed = operator.with_(operators=[(operator.operators[0] + one_entry).assemble(), *operator.operators[1:]])
    assert_refused(saved, "differs in its operator", zoo.heat(operator=changed))
    assert_refused(
        saved,
        "differs in its operator",
        zoo.heat(operator=operator.with_(coefficients=[1.0, zoo.theta("k[1]"), zoo.theta("k[0]")])),
    )
    assert_refused(saved, "differs in its output", zoo.heat(output_functional=zoo.outputs(0.71)))
    assert_refused(saved, "T was 0.2, now 0.3", zoo.heat(T=0.3))
    assert_refused(saved, "had 30 points, now 29", points=POINTS[1:])
    assert_refused(saved, "point 0 was", points=POINTS[::-1])
    fom = zoo.heat()
    assert_refused(
        saved, "differs in its product", fom, reductor=ps.GoalOrientedReductor(fom, zoo.matrix(zoo.stiffness(0, 1)))
    )
    assert_refused(
        saved, "now .* PrimalDual", fom, reductor=ps.GoalOrientedReductor(fom, estimator=ps.PrimalDualEstimator())
    )


def test_a_damaged_or_newer_file_is_refused_and_kept(saved):
    data = saved.read_bytes()
    middle = len(data) // 2
    for damaged in (data[:middle], b"my notes", data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]):
        saved.write_bytes(damaged)
        assert_refused(saved, "damaged")
    for version, message in ((5, "format 5, newer"), (1, "damaged")):
        with zipfile.ZipFile(saved, "w") as archive:
            archive.writestr("index.json", json.dumps({"kind": "pymor_subsample checkpoint", "format": version}))
        assert_refused(saved, message)


@pytest.mark.parametrize("name", ["linear", "DEIM", "primal-dual", "pyMOR's reductor"])
def test_format_1_opens_whole(name, tmp_path):
    """Each file holds a run after two extensions. Never write these files again: users have such ones."""
    source = DATA / "format-1-{}.zip".format(name.lower().split("'")[0])
    with zipfile.ZipFile(source) as archive:
        index = json.loads(archive.read("index.json"))
        history = np.load(archive.open(index["loop"]["history"]["$array"]))
    result = run(name, checkpoint=shutil.copy(source, tmp_path))
    assert index["format"] == 1
    assert result.converged
    assert result.max_errs[:2] == history[:, 2].tolist()
    assert result.history[2].basis_size > history[1, 1] > 0
    fom, points, _ = RUNS[name]()
    assert zoo.true_errors(fom, result, points).max() <= 1.25 * result.tolerance


@pytest.mark.parametrize(("version", "name"), [(2, "wave"), (2, "saddle point"), (2, "per output"), (3, "certified")])
def test_later_formats_open_whole(version, name, tmp_path):
    """As above: after two extensions, and never to be written again."""
    fresh = run(name)
    result = run(name, checkpoint=shutil.copy(DATA / f"format-{version}-{name.replace(' ', '-')}.zip", tmp_path))
    assert result.converged
    assert result.fom_solves < fresh.fom_solves
    mu = fresh.training_set[0]
    assert (np.abs(result.rom.output(mu) - RUNS[name]()[0].output(mu)).mean(axis=1) <= result.tolerance).all()


def test_the_kind_of_tolerance_may_change_between_calls(tmp_path):
    fom = zoo.heat(output_functional=zoo.outputs(0.3, 0.7) * 1e3)
    size = max(np.linalg.norm(fom.output(mu), axis=0).mean() for mu in POINTS)
    for options in ({"atol": [1e3, 1e3]}, {"rtol": 1e-3, "over_time": "max"}, {"rtol": 1e-5}):
        result = ps.SubsampledGreedy().run(fom, POINTS, checkpoint=tmp_path / "run.zip", **options)
    assert 0.5e-5 * size < result.tolerance <= 1.000001e-5 * size
    assert zoo.true_errors(fom, result, POINTS).max() <= 1.25 * result.tolerance
