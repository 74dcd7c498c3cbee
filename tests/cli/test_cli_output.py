"""What the command writes is all or nothing, streamed, and stays text; and it works in a pipeline."""

import io
import json
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from pymor.basic import ProjectionParameterFunctional

import pymor_subsample as ps
import zoo
from pymor_subsample.cli import evaluate_command

ROM = Path(__file__).parents[1] / "data" / "rom-1-burgers.zip"


@pytest.fixture
def table(tmp_path):
    np.savetxt(path := tmp_path / "points.csv", np.linspace(0.3, 1, 3000))
    return path


def test_a_failed_write_leaves_the_old_file(cli, table, tmp_path, monkeypatch):
    def lines(*_):
        yield "half a row"
        raise OSError("No space left on device")

    (old := tmp_path / "old.csv").write_text("kept")
    monkeypatch.setattr(evaluate_command, "_csv_lines", lines)
    assert cli("evaluate", ROM, table, "--out", old, "--overwrite")[0] == 2
    assert old.read_text() == "kept"
    assert {path.name for path in tmp_path.iterdir()} == {"old.csv", "points.csv"}


def test_json_takes_the_memory_of_csv(cli, table, tmp_path):
    peaks = []
    for flags in ([], [], ["--json"]):  # the first warms up
        tracemalloc.start()
        cli("evaluate", ROM, table, "--out", tmp_path / "out", "--overwrite", *flags)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]
    assert np.shape(json.loads((tmp_path / "out").read_text())["rows"]) == (3000, 82)


@pytest.mark.parametrize("name", ["=SUM(A1)", "+k", "-k", "@k"])
def test_a_name_stays_text_in_a_spreadsheet(cli, name, table, tmp_path):
    one = zoo.NumpyMatrixOperator(np.ones((1, 1)))
    factor = ProjectionParameterFunctional(name)
    ps.save_rom(zoo.StationaryModel(one * factor, one, one), tmp_path / "rom.zip")
    assert cli("evaluate", tmp_path / "rom.zip", table)[1].startswith(f"'{name},y[0]\n")


def test_a_table_comes_from_standard_input(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"viscosity\n0.5\n")))
    assert cli("evaluate", ROM, "-")[1].splitlines()[1].startswith("0.5,")


@pytest.mark.skipif(os.name != "posix", reason="needs pipes with names")
@pytest.mark.parametrize("command", ["evaluate", "select", "run"])
def test_a_closed_pipe_ends_the_command_quietly(command, examples, tmp_path):
    arguments = {
        "evaluate": [ROM, "/dev/stdin"],
        "select": ["-"],
        "run": [examples / "rod" / "rod.toml", "--quiet", "--test-size", "0", "--out", tmp_path / "out"],
    }[command]
    reader, writer = os.pipe()
    os.close(reader)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    options = {"input": b"0.5\n0.6\n", "stdout": writer, "stderr": subprocess.PIPE, "env": environment}
    done = subprocess.run([sys.executable, "-m", "pymor_subsample", command, *arguments], check=False, **options)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
    assert (tmp_path / "out" / "rom.zip").exists() == (command == "run")
