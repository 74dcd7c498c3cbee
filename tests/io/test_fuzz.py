"""Any input gives a result, or an error of one line."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymor_subsample as ps
from pymor_subsample.io.tables.table_files import read_measurements
from pymor_subsample.operators.coefficient_strings import parse_coefficient

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
ROD = Path(__file__).parents[2] / "examples" / "rod"
PIECES = [
    *"\n\r\t ,;|\"'#%.-+eEdDij019[](){}=*/<\\\0\x7f\xe9\u2212\u0663",
    "nan",
    "inf",
    "1e999",
    "9" * 30,
    "sep=",
    "true",
    "**",
]


def mutations(text):
    def apply(edits):
        result = text
        for place, cut, piece in edits:
            result = result[:place] + piece + result[place + cut :]
        return result

    edit = st.tuples(st.integers(0, len(text)), st.integers(0, 4), st.sampled_from(["", *PIECES]))
    return st.lists(edit, min_size=1, max_size=5).map(apply)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return Path(shutil.copytree(ROD, tmp_path_factory.mktemp("fuzz") / "rod"))


def assert_result_or_one_line(read, is_sound):
    try:
        result, message = read(), ""
    except (ValueError, FileNotFoundError) as error:
        result, message = None, str(error)
    assert "\n" not in message if message else is_sound(result)


def finite(values):
    return np.isfinite(values.toarray() if hasattr(values, "toarray") else values).all()


@settings(max_examples=400)
@given(mutations('# runs\nnote,left [W],right\n"a, b",0.5,1\nc,2e0,1.5\nTotal,2.5,2.5\n') | mutations("1 2\n3,5 4\n"))
def test_tables(folder, text):
    (path := folder / "table.csv").write_text(text, encoding="utf-8")
    assert_result_or_one_line(lambda: ps.read_parameters(path, {"left": 1, "right": 1}), finite)
    assert_result_or_one_line(lambda: read_measurements(path, [], False)[0], finite)


@settings(max_examples=400)
@given(mutations("-k[1] ** 2 * exp(-t / 3.5e-1) + (c < 2j)") | st.text(max_size=12))
def test_coefficients(text):
    assert_result_or_one_line(
        lambda: parse_coefficient(text, {"k": 2, "c": 1, "t": 1}), lambda c: callable(c) or finite(c)
    )


@settings(max_examples=300)
@given(mutations((ROD / "rod.toml").read_text()))
def test_model_files(folder, text):
    (path := folder / "model.toml").write_text(text, encoding="utf-8")
    assert_result_or_one_line(lambda: ps.load_benchmark(path), lambda task: task.fom.order > 0)


@settings(max_examples=400)
@given(mutations("3 3 3\n1 1 1.5e-3\n3 1 -2\n3 3 .25\n"), st.sampled_from(["general", "symmetric"]))
def test_matrix_market_files_give_the_numbers_that_python_reads(folder, body, symmetry):
    def as_written(matrix):
        lines = [line.partition("%")[0].split() for line in body.replace("\u2212", "-").lower().splitlines()]
        entries = [[float(word.replace("d", "e")) for word in words] for words in lines if words][1:]
        return np.isclose(matrix.sum(), sum(v * (1 + (i != j and symmetry != "general")) for i, j, v in entries))

    (path := folder / "A.mtx").write_text(f"%%MatrixMarket matrix coordinate real {symmetry}\n{body}", encoding="utf-8")
    assert_result_or_one_line(lambda: ps.read_matrix(path), as_written)
