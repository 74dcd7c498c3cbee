import os
import shutil
from pathlib import Path

os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings
from pymor.core.logger import set_log_levels

from pymor_subsample.cli import main

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")
set_log_levels({"pymor": "WARN"})


@pytest.fixture
def examples(tmp_path):
    """A copy of the examples, free to be changed."""
    return Path(shutil.copytree(Path(__file__).parents[1] / "examples", tmp_path / "examples"))


@pytest.fixture
def cli(capsys):
    """Runs the command, and returns its status, standard output and standard error."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as exit_:
            status = exit_.code
        return status, *capsys.readouterr()

    return run
