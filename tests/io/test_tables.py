import io

import numpy as np
import pytest

import pymor_subsample as ps

SIZES = {"b": 1, "a": 2}
EXPECTED = [[0.5, 2, 1e-3], [1.25, -3, 40]]  # a[0], a[1], b
CLEAN = "b,a[0],a[1]\n0.001,0.5,2\n40,1.25,-3\n"


def saved(**options):
    buffer = io.StringIO()
    np.savetxt(buffer, EXPECTED, **options)
    return buffer.getvalue()


def read(tmp_path, content, sizes=SIZES):
    (path := tmp_path / "set.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return ps.read_parameters(path, sizes)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("Größen\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace(",", ", "),
        CLEAN.replace("\n", ",,\n,,,,\n\n"),
        CLEAN.replace("-", "\N{MINUS SIGN}"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Training set, 2026 run 3\n\n" + CLEAN,
        "Training set of run 3\n0.001 0.5 2\n40 1.25 -3",
        "1D-3,.5,+2\n4e1,1.25,-3.",
        "A_2,B [m/s],a_1\n2,0.001,0.5\n-3,40,1.25\n",
        ",a0,a1,note,b\n0,0.5,2,fine,0.001\n1,1.25,-3,,40\n",
        'b,a1,a2\n"0,001","0,5",2\n40,"1,25",-3\n',
        saved(header="a[0] a[1] b"),
        saved(header="a[0] a[1] b", delimiter=","),
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    assert np.array_equal(read(tmp_path, content), EXPECTED)


@pytest.mark.parametrize("content", ["0,5\n1,25\n", "k\n0,5\n1,25", "K\n0.5\n1.25", "My own values\n0.5\n\n1.25"])
def test_a_single_column(tmp_path, content):
    assert read(tmp_path, content, {"k": 1}).tolist() == [[0.5], [1.25]]


def test_two_columns_of_integers(tmp_path):
    assert read(tmp_path, "1,5\n2,25\n", {"k": 2}).tolist() == [[1, 5], [2, 25]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("b,a0,a1\n", "no row of numbers"),
        ("1,2\n3.5,4\n", "2 columns and no header"),
        ("1,2,3\n1,2,3\n1,2\n", "line 3 has 2 columns"),
        ("1,x,3\n1,2,3\n", "line 1, column 2: 'x'"),
        ("x,2,3\n1,2,3\n", "line 1, column 1: 'x'"),
        ("1,,3\n1,2,3\n", "line 1, column 2: the cell is empty"),
        ("1,2,3\nnan,2,3\n", "line 2, column 1"),
        ("1,2,3\n#N/A,2,3\n", "line 2, column 1"),
        ("1;2,5;3\n1;2.5;3\n", "points and commas are mixed"),
        ("1\t2,500\t3\n", "ambiguous"),
        ("b,a1,c\n1,2,3\n", r"must name a\[0\], a\[1\]"),
        ("b,B,b,a1,a2\n1,2,3,4,5\n", "3 columns for b"),
        ("b,a1,a2\n0,5,1,5,2,5\n", "names 3 columns, but the rows have 6"),
        (b"PK\x03\x04\0\0", "not a text file"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_a_value_outside_the_ranges_is_pointed_out(tmp_path):
    with pytest.warns(RuntimeWarning, match=r"line 3: b = 40 is outside \[0, 1\]"):
        read(tmp_path, CLEAN, ps.Sampler({"b": (0, 1), "a": [(-5, 5)] * 2}))
