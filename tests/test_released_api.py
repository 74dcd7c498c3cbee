"""What commits 75250b9 and 15fe7eb released. Additions pass; a removal, a renaming or a changed default fails."""

import inspect
import json
import re
from importlib.metadata import entry_points
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest

import pymor_subsample as ps
import zoo

RELEASES = [json.loads(path.read_text()) for path in sorted((Path(__file__).parent / "data").glob("api-*.json"))]
SIGNATURES, FLAGS = (sorted({pair for api in RELEASES for pair in api[key].items()}) for key in ("signatures", "flags"))
SMALL = ["run", "burgers", "--set", "n=30", "--set", "nt=60", "--atol", 1e-2, "--test-size", 2, "--quiet"]


def has(thing, names):
    return all(name in thing if isinstance(thing, dict) else hasattr(thing, name) for name in names.split())


@pytest.mark.parametrize(("name", "signature"), SIGNATURES)
def test_every_released_call_still_binds(name, signature):
    old = inspect.signature(eval(f"lambda {signature}: None")).parameters
    new = {key: p for key, p in inspect.signature(resolve_name(name)).parameters.items() if key != "self"}
    positional = [key for key, p in old.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert [key for key, p in new.items() if p.kind is p.POSITIONAL_OR_KEYWORD][: len(positional)] == positional
    assert old.keys() <= new.keys()
    for key, p in new.items():
        if key not in old:
            assert p.default is not p.empty or p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
        elif old[key].default is not p.empty:
            assert p.default == old[key].default


def test_the_attributes_of_results():
    class Rule(ps.SwitchRule):
        def ready(self, stage):
            assert isinstance(stage, ps.FirstStage)
            assert has(stage, "max_errs basis_size selection previous_selection")
            return True

    fom, selector = zoo.heat(), ps.KDEIMSelector()
    result = ps.SubsampledGreedy(selector, Rule()).run(fom, zoo.points(), atol=1e-3, validation=zoo.points(5))
    assert isinstance(result, ps.GreedyResult)
    assert has(result, "rom reductor converged stop_reason message error tolerance training_set subsample labels")
    assert has(result, "max_errs max_err_mus history extensions evaluations time phase_times validation")
    assert has(result.history[0], "stage basis_size max_err index evaluations readmitted")
    assert has(result.phase_times, "fom reduction sweep selection other")
    assert has(result.validation, "passed added failure_rate")
    assert has(result.reductor.bases, "RB")
    assert has(selector, "labels")
    assert has(ps.analyze(fom, result, [[1, 1]]), "errors errors_over_time estimates effectivities speedup summary")
    assert has(ps.Table([]), "rows title note")


def test_the_attributes_that_the_second_release_added():
    class Spy(ps.HierarchicalEstimator):
        def assemble(self, data):
            assert isinstance(data, ps.OfflineData)
            assert has(data, "fom rom basis product snapshots")
            return super().assemble(data)

    fom = zoo.lti()
    reductor = ps.GoalOrientedReductor(fom, estimator=Spy())
    result = ps.SubsampledGreedy().run(fom, zoo.points(5), rtol=1e-2, reductor=reductor, frequencies=[1, 9])
    assert isinstance(Spy(), ps.Estimator)
    assert type(result.rom) is type(fom)
    assert has(result, "over_time frequencies fom_solves")
    assert has(ps.evaluate(result.rom, [[1, 1]]), "outputs estimates")
    assert has(ps.analyze(fom, result, [[1, 1]]), "output_errors")


@pytest.mark.parametrize(("command", "flags"), FLAGS)
def test_the_flags(cli, command, flags):
    assert set(flags.split()) <= set(re.findall(r"--[\w-]+", cli(command, "--help")[1]))


def test_the_names_of_the_built_in_plugins():
    names = {"selectors": "qr deim qdeim kdeim gappy-eigenvector gappy-clustering full"}
    for group, released in (
        names | {"benchmarks": "burgers thermal-block", "estimators": "hierarchical primal-dual"}
    ).items():
        assert set(released.split()) <= entry_points(group=f"pymor_subsample.{group}").names


def test_the_exit_codes(cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    assert cli("--version")[0] == cli(*SMALL)[0] == cli(*SMALL, "--no-verify", "--estimator", "hierarchical")[0] == 0
    assert cli(*SMALL, "--max-extensions", 0)[0] == 1
    assert cli("run", "absent.toml")[0] == cli(*SMALL, "--estimator", "absent")[0] == 2
    monkeypatch.setattr(ps.QDEIMSelector, "select", interrupt)
    assert cli(*SMALL)[0] == 130


def test_the_json_keys(cli, tmp_path):
    report = json.loads(cli(*SMALL, "--json", "--validate", "--out", tmp_path)[1])
    assert has(report, "format version model converged stop_reason message tolerance basis_size estimated_error")
    assert has(report, "parameters training_size subsample extensions evaluations time phase_times matrices")
    assert has(report["validation"], "passed added failure_rate")
    assert has(report["history"][0], "stage basis_size max_err index evaluations readmitted mu")
    assert has(report["test"], "size true_error estimated_error online_speedup")
    np.savetxt(tmp_path / "table.txt", np.eye(3))
    selection = json.loads(cli("select", tmp_path / "table.txt", "--json")[1])
    assert has(selection, "shape indices rows")
    assert has(selection["rows"][0], "index line")
    (tmp_path / "viscosity.txt").write_text("0.5")
    assert has(
        json.loads(cli("evaluate", tmp_path / "rom.zip", tmp_path / "viscosity.txt", "--json")[1]), "columns rows"
    )
    assert has(json.loads(cli(*SMALL, "--json", "--over-time", "max")[1]), "over_time")
    assert has(json.loads(cli("reproduce", "--quick", "--table", 1, "--json")[1])[0], "rows title note")
