import json
import os
import subprocess
import sys

import numpy as np
import pytest

import pymor_subsample as ps

SMALL = ["burgers", "--set", "n=40", "--set", "nt=100", "--test-size", 3]


def test_a_run_shows_progress_and_then_a_table(cli):
    status, out, err = cli("run", *SMALL)
    assert status == 0
    assert err.startswith("iteration  0, stage 1")
    for line in ("burgers: converged", "basis size", "subsample", "true test error", "offline time", "online speed-up"):
        assert line in out


@pytest.mark.parametrize(
    "flags",
    [
        "--selector kdeim --scheme 2",
        "--selector gappy-clustering --selector-size 9 --scheme 1",
        "--estimator primal-dual",
        "--validate",
    ],
)
def test_json_for_scripts(cli, flags):
    status, out, err = cli("run", *SMALL, "--atol", 1e-4, "--training-size", 30, "--json", "--quiet", *flags.split())
    report = json.loads(out)
    assert (status, err, report["converged"], report["tolerance"]) == (0, "", True, 1e-4)
    assert report["training_size"] - (report["validation"] or {"added": 0})["added"] == 30
    assert report["test"]["true_error"] < 2e-4
    assert "size" not in flags or len(report["subsample"]) == 9


def test_a_missed_tolerance_is_status_1(cli):
    status, _, err = cli("run", *SMALL, "--max-extensions", 1, "--quiet")
    assert status == 1
    assert err.startswith("warning: The greedy stopped")


def test_a_model_file_with_a_table_and_an_export(cli, examples):
    rod = examples / "rod"
    arguments = ["run", rod / "rod.toml", "--training-set", rod / "training.csv", "--out", rod / "out", "--json"]
    report = json.loads(cli(*arguments)[1])
    assert report == json.loads((rod / "out" / "report.json").read_text())
    assert report["training_size"] == 6
    outputs = [ps.load_model(path).output([0.8, 1.25]) for path in (rod / "rod.toml", rod / "out" / "rom.toml")]
    assert np.abs(np.subtract(*outputs)).mean() <= 1e-4
    status, _, err = cli(*arguments)
    assert (status, err.count("\n")) == (2, 1)  # refused before the first iteration
    assert cli(*arguments, "--overwrite")[0] == 0


def test_select(cli, tmp_path):
    k, t = np.linspace(0.1, 5, 30), np.linspace(0, 1, 8)
    data, path = np.exp(-np.outer(k, t)), tmp_path / "measured.csv"
    expected = ps.QRSelector(1e-3).select(data).tolist()
    for header, table, flags in [
        ("", data, []),
        ("k," + ",".join(f"y{i}" for i in range(8)), np.column_stack([k, data]), ["--labels", "K"]),
        ("k," + ",".join(map(str, t)), np.column_stack([k, data]), ["--labels", "1", "--header"]),
    ]:
        np.savetxt(path, table, delimiter=",", header=header, comments="")
        answer = json.loads(cli("select", path, "--selector", "qr", "--selector-tol", 1e-3, "--json", *flags)[1])
        assert (answer["indices"], answer["shape"]) == (expected, [30, 8])
    assert cli("select", path)[0] == 2
    assert "of 30 rows" in cli("select", path, *flags)[1]
    path.write_text("run;y1;y2\nfirst;1,5;0\nsecond;3;0\n")
    assert json.loads(cli("select", path, "--json")[1])["rows"] == [{"index": 1, "line": 3, "run": "second"}]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run burger", "did you mean 'burgers'"),
        ("run absent.toml", "does not exist"),
        ("run ABCE.mat", "needs a .toml"),
        ("run burgers --selector qdiem", "did you mean 'qdeim'"),
        ("run burgers --selector full --selector-tol 0.1", "takes no --selector-tol"),
        ("run burgers --scheme 2 --coarse-tol 1", "belongs to --scheme 1"),
        ("run burgers --atol -1", "at least 0"),
        ("run burgers --atol small", "invalid float"),
        ("run burgers --set m=3", "unexpected keyword argument 'm'"),
        ("run burgers --training-size 99999999999", "limit"),
        ("run burgers --training-set absent.csv", "does not exist"),
        ("select absent.csv", "does not exist"),
        ("reproduce --table 9", "no table 9"),
        ("", "required"),
    ],
)
def test_bad_input_is_one_line(cli, arguments, message):
    status, out, err = cli(*arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


PLUGIN = """
import sys
import numpy as np
from pymor.models.examples import heat_equation_1d_example
from pymor_subsample import Benchmark, HierarchicalEstimator, ParameterSelector, Sampler

class Loud(HierarchicalEstimator):
    def assemble(self, data):
        print("assembled", file=sys.stderr)
        return super().assemble(data)

class Ends(ParameterSelector):
    def select(self, snapshots):
        return np.unique([0, len(snapshots) - 1])

def bar(nt=10):
    sampler = Sampler({"diffusion": (0.1, 10)}, "log")
    return Benchmark(heat_equation_1d_example(nt=nt), sampler, sampler.grid(20), atol=1e-4)
"""
PROJECT = """
[project]
name = "outside"
version = "1"
entry-points."pymor_subsample.selectors" = { ends = "outside:Ends", broken = "absent:Selector" }
entry-points."pymor_subsample.benchmarks" = { bar = "outside:bar" }
entry-points."pymor_subsample.estimators" = { loud = "outside:Loud" }
[tool.setuptools]
py-modules = ["outside"]
"""


def test_an_outside_package_plugs_into_the_command(tmp_path):
    (tmp_path / "outside.py").write_text(PLUGIN)
    (tmp_path / "pyproject.toml").write_text(PROJECT)
    install = ["pip", "install", "--no-index", "--no-build-isolation", "--target", tmp_path / "site", tmp_path]
    subprocess.run([sys.executable, "-m", *install], check=True, capture_output=True)

    def command(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "COLUMNS": "200"}
        arguments = [sys.executable, "-m", "pymor_subsample", "run", *arguments]
        return subprocess.run(arguments, env=environment, capture_output=True, text=True, check=False)

    assert "bar, burgers" in command("--help").stdout
    report = json.loads(command("bar", "--selector", "ends", "--json").stdout)
    assert (report["converged"], report["subsample"]) == (True, [0, 19])
    assert command("bar", "--estimator", "loud", "--quiet").stderr.startswith("assembled")
    assert command("bar", "--selector", "broken").stderr.startswith("error: the plugin 'broken'")
