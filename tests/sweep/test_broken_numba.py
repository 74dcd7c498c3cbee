"""Whatever is wrong with numba, a query gives NumPy's result and one warning."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import pymor_subsample as ps
import zoo

ROM = Path(__file__).parents[1] / "data" / "rom-1-burgers.zip"
QUERIES = """
import sys, warnings
import pymor_subsample as ps
rom = ps.load_rom(sys.argv[1]).with_time_stepper(nt=900)
{prepare}
with warnings.catch_warnings(record=True, action="always") as caught:
    print(rom.output(0.5)[0, -1], rom.output(0.6)[0, -1], ps.evaluate(rom, [0.5]).outputs[0, 0, -1], len(caught))
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (64, 64))"


@pytest.mark.parametrize("fault", ["SystemError", "AttributeError", "full disk"])
def test_the_fallback(fault, tmp_path):
    if fault == "full disk":
        pytest.importorskip("numba")
        pytest.importorskip("resource")
    else:
        (tmp_path / "numba.py").write_text(f"raise {fault}('made for another platform')")
    script = QUERIES.format(prepare=FULL_DISK * (fault == "full disk"))
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    printed = subprocess.run(
        [sys.executable, "-B", "-c", script, ROM], env=environment, capture_output=True, check=True
    )
    first, _, many, warnings = map(float, printed.stdout.split())
    expected = zoo.stock(ps.load_rom(ROM).with_time_stepper(nt=900)).output(0.5)[0, -1]
    assert [first, many, warnings] == pytest.approx([expected, expected, 1])
