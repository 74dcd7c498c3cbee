"""Finished work is not lost to a late failure, and users' names stay text."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pymor_subsample as ps
import zoo
from pymor_subsample.greedy.checkpoints import checkpoint


@pytest.fixture
def rod(examples):
    return examples / "rod" / "rod.toml"


def test_a_bad_place_for_the_export_is_found_before_the_run(cli, rod, tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "nowhere")
    (tmp_path / "locked").mkdir()
    (tmp_path / "locked" / "rom.mat").touch(0o444)
    (tmp_path / "odd" / "report.json").mkdir(parents=True)
    for name, flags, message in [
        ("link", [], "leads nowhere"),
        ("link/below", [], "leads nowhere"),
        ("locked", [], "rom.mat is read-only"),
        ("odd", [], "is a directory"),
        ("same", ["--checkpoint", tmp_path / "same"], "in the way"),
        (".", ["--checkpoint", tmp_path / "rom.mat"], "in the way"),
    ]:
        status, out, err = cli("run", rod, "--out", tmp_path / name, "--overwrite", *flags)
        assert (status, out, err.count("\n")) == (2, "", 1)
        assert message in err


@pytest.mark.parametrize("method", ["write_bytes", "replace"])
def test_the_summary_comes_first_and_a_failed_export_leaves_the_old_one(cli, rod, tmp_path, monkeypatch, method):
    def fail_late(path, argument):
        if path.name == "phases.png" and path.parent != out:
            raise OSError("No space left on device")
        return working(path, argument)

    working, out = getattr(Path, method), tmp_path / "out"
    cli("run", rod, "--out", out, "--atol", 0.1, "--test-size", 0)
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    monkeypatch.setattr(Path, method, fail_late)
    status, printed, err = cli("run", rod, "--out", out, "--overwrite", "--test-size", 0, "--json")
    assert (status, json.loads(printed)["converged"]) == (2, True)
    assert "No space left" in err
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before


def test_a_checkpoint_that_fails_once_is_a_warning(tmp_path, monkeypatch):
    def flaky(*arguments):
        calls.append(1)
        if len(calls) == 2:
            raise OSError("Stale file handle")
        write(*arguments)

    def run():
        return ps.SubsampledGreedy().run(zoo.heat(), zoo.points(), atol=1e-5, checkpoint=tmp_path / "run.zip")

    calls, write = [], checkpoint.write_archive
    monkeypatch.setattr(checkpoint, "write_archive", flaky)
    with pytest.warns(RuntimeWarning, match="not written .Stale"):
        assert run().converged
    assert run().fom_solves == 0


@pytest.mark.parametrize("names", [("k_", "A_"), ("dt_", "end"), ("load", "zeros"), ("Constant", "p1_"), ("e", "sum")])
def test_any_valid_parameter_name_works(rod, tmp_path, names):
    text = rod.read_text()
    for old, new in zip(("left", "right"), names, strict=True):
        text = text.replace(f"{old} =", f"{new} =").replace(f'"{old}"', f'"2 * {new}"')
    rod.write_text(text)
    fom = ps.load_model(rod)
    result = ps.SubsampledGreedy().run(fom, zoo.points(9, low=0.5), atol=1e-2)
    ps.export(result, tmp_path / "out")
    expected = result.rom.output([0.7, 1.3])
    assert np.allclose(ps.load_model(tmp_path / "out" / "rom.toml").output([0.7, 1.3]), expected)
    code = [line for line in (tmp_path / "out" / "rom_output.m").read_text().splitlines() if line[0] != "%"]
    assert code[0].endswith("rom_output(p1_, p2_)")
    if shutil.which("octave"):
        command = ["octave", "--eval", "printf('%.17g ', rom_output(0.7, 1.3))"]
        printed = subprocess.run(command, cwd=tmp_path / "out", capture_output=True, text=True, check=False).stdout
        assert np.allclose(np.array(printed.split(), dtype=float), expected)


def test_odd_names_stay_text(tmp_path):
    odd = zoo.GenericParameterFunctional(lambda mu: mu[r"$\bm k$"][0], {r"$\bm k$": 1})
    result = ps.SubsampledGreedy().run(zoo.steady(operator=zoo.convection() * odd), [1, 2, 3], atol=1e-3)
    ps.export(result, tmp_path / "a")
    assert (tmp_path / "a" / "parameters.png").exists()
    result = ps.SubsampledGreedy().run(zoo.steady(), zoo.points(), atol=1e-3)
    name = 'a\x7fb"\\\n\U0001f600'
    ps.export(replace(result, rom=result.rom.with_(name=name)), tmp_path / "b")
    assert ps.load_model(tmp_path / "b" / "rom.toml").name == name
    lines = ps.Table([{"a|b": "x|*y*\nz"}, {"a|b": "k_1"}]).markdown().splitlines()
    assert lines == [r"| a\|b |", "| --- |", r"| x\|\*y\*\\nz |", "| k_1 |"]


def test_a_letter_that_the_console_lacks_is_replaced(rod):
    rod.write_text('name = "\N{GREEK SMALL LETTER LAMDA}"\n' + rod.read_text(), encoding="utf-8")
    command = [sys.executable, "-m", "pymor_subsample", "run", rod, "--test-size", "0", "--atol", "0.1"]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True, check=False)
    assert (done.returncode, done.stdout[:17]) == (0, rb"\u03bb: converged")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("range = [0.5, 2]", "range = [0.5, 2], size = 9999", r"grid in \[training\].*10\^10000 points"),
        ('"left" }', '"left*9**9**9" }', "operator 1: the coefficient 'left\\*9.* is not finite"),
    ],
)
def test_an_absurd_setting_is_named(rod, old, new, message):
    rod.write_text(rod.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        ps.load_benchmark(rod)
