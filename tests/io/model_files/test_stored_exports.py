"""Exports of each format, as users have them. Never write these files again."""

import json
from pathlib import Path

import numpy as np

import pymor_subsample as ps

DATA = Path(__file__).parents[2] / "data"


def keys_of_a_new_report(cli, path, *flags):
    return json.loads(
        cli("run", path, "--training-size", 4, "--rtol", 0.1, "--test-size", 1, "--json", *flags)[1]
    ).keys()


def test_format_1(cli, examples):
    report = json.loads((DATA / "export-1" / "report.json").read_text())
    rom, fom = (ps.load_model(path) for path in (DATA / "export-1" / "rom.toml", examples / "rod" / "rod.toml"))
    assert (report["format"], rom.order) == (1, report["basis_size"])
    assert np.abs(rom.output([0.1, 2]) - fom.output([0.1, 2])).mean() <= report["tolerance"]
    assert keys_of_a_new_report(cli, DATA / "export-1" / "rom.toml") == report.keys() - {"matrices"}


def test_format_2(cli):
    report = json.loads((DATA / "export-2" / "report.json").read_text())
    reduced, full = (ps.load_benchmark(DATA / "export-2" / name) for name in ("rom.toml", "model.toml"))
    assert (report["format"], reduced.frequencies.tolist()) == (2, report["frequencies"])
    H, expected = (ps.evaluate(task.fom, [[0.1, 2]], frequencies=task.frequencies).outputs for task in (reduced, full))
    assert 0 < np.abs(H - expected).max() <= report["tolerance"][0]
    assert keys_of_a_new_report(cli, DATA / "export-2" / "rom.toml") == report.keys() - {"matrices", "over_time"}


def test_format_3(cli, examples):
    report = json.loads((DATA / "export-3" / "report.json").read_text())
    rom, task = ps.load_rom(DATA / "export-3" / "rom.zip"), ps.load_benchmark(examples / "rod" / "rod.toml")
    y, bound = rom.output([0.1, 2], input=task.input, return_error_estimate=True)

    assert (report["format"], report["certified"], rom.order) == (3, True, report["basis_size"])
    assert (np.abs(y - task.fom.output([0.1, 2], input=task.input)) <= bound).all()
    assert np.linalg.norm(bound, axis=0).mean() <= 2 * report["tolerance"]
    keys = keys_of_a_new_report(cli, examples / "rod" / "rod.toml", "--estimator", "certified")
    assert keys == report.keys() - {"matrices"}
