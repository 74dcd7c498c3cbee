import io
import json

import numpy as np
import openpyxl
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


@pytest.mark.parametrize(
    "content",
    [
        "# a0 [W / m]  a1 (W/(m K)) b [s]\n0.5 2 0.001\n1.25 -3 40\n",
        "a0 [W/m]  a1 [W/m]  b [s]\n0.5 2 0.001\n1.25 -3 40\n",
        "a0,a1,b\nW/m,kg/m^3,[s]\n0.5,2,0.001\n1.25,-3,40\n",
        "id,x,y,z,w,a0,a1,b\np,q,r,s,t,0.5,2,0.001\nu,,,,,1.25,-3,40\n",
        "id,x,y,z,w,a0,a1,b\np,q,r,s,t,0.5,2,0.001\nu,v,w,x,y,1.25,-3,40\n",
        'note,a0,a1,b\n"two\n# ""lines"",\n\n1,2,3,4",0.5,2,0.001\n3" pipe,1.25,-3,40\n',
    ],
)
def test_units_and_text_do_not_move_a_value(tmp_path, content):
    assert np.array_equal(read(tmp_path, content), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# first a, then b\n1 2 3\n", "line 1 names a, but is no header"),
        ("columns: a and b\n1,2,3\n", "line 1 names a, but is no header"),
        ("id,b,a0,a1\nx,n/a,n/a,n/a\ny,1,2,3\n", "line 2, column 3: 'n/a'"),
        ("id,b,a0,a1\nforgotten\ny,1,2,3\n", "line 2, column 3: the cell is empty"),
        ('id,b,a0,a1\n"open,1,2,3\ny,1,2,3\n', "line 2: a quotation mark is never closed"),
    ],
)
def test_no_row_and_no_name_is_passed_over(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_complex_cells(tmp_path):
    assert read(tmp_path, "k\n1+2j\n(3-0.5j)\n-2i\n4\n", {"k": 1}).ravel().tolist() == [1 + 2j, 3 - 0.5j, -2j, 4]


def test_a_spreadsheet(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Runs of May"], [], [None, "a_1", "a_2", "B [s]"], [None, 0.5, 2, 1e-3], [None, "1.25", -3, 40]):
        book.active.append(row)
    book.create_sheet("notes", 0).append(["nothing to read"])
    book.save(path := tmp_path / "set.xlsx")
    assert np.array_equal(ps.read_parameters(path, SIZES), EXPECTED)
    book["notes"].append([1, 2, 3])
    book["Sheet"]["B4"] = "=1+1"
    book.move_sheet("notes", 1)
    book.save(path)
    with (
        pytest.warns(RuntimeWarning, match="only the first"),
        pytest.raises(ValueError, match="cell B4 holds a formula"),
    ):
        ps.read_parameters(path, SIZES)


def select(cli, tmp_path, content, *flags):
    (path := tmp_path / "measured.csv").write_bytes(content.encode("cp1252"))
    status, out, err = cli("select", path, "--json", "--selector", "full", *flags)
    assert status == 0, err
    return json.loads(out), err


def test_a_guessed_encoding_is_windows_first_and_is_owned_up_to(cli, tmp_path):
    answer, err = select(cli, tmp_path, "id,u,v\n\N{EM DASH}9\N{EURO SIGN}x,5,2\nplain,3,8\n")
    assert answer["rows"][0]["id"] == "\N{EM DASH}9\N{EURO SIGN}x"
    assert "guessed" in err
    assert select(cli, tmp_path, "# Gr\xf6\xdfe\nid,u,v\nx,5,2\ny,3,8\n")[1] == ""


def test_labels_keep_apart_from_the_index_and_the_line(cli, tmp_path):
    row = select(cli, tmp_path, "index,line,u\np,q,1\nr,s,2\n")[0]["rows"][1]
    assert row == {"index": 1, "line": 3, "index (column 1)": "r", "line (column 2)": "s"}


@pytest.mark.parametrize(
    ("content", "flags", "shape", "warning"),
    [
        ("u,v\n4,1-1j\n5,2j\n", [], [2, 2], ""),
        ("u,v\n4,20 mA\n5,30 mA\n", [], [2, 1], "line 2: '20 mA' is no plain number, so v is taken as a label"),
        ("id,u,v\np,5,2\nq,3,8\nSum:,8,10\n", [], [2, 2], "line 4 looks like a total; it is left out"),
        ("id,u,v\np,5,2\nq,3,8\ntotal,1,1\n", [], [3, 2], "line 4 looks like a total; it counts as data"),
        ("speed,0,2,4\n7,1,2,3\n8,4,5,7\n", ["--labels", "speed"], [2, 3], ""),
        ("id,who,why,u\np,me,test,1\nq,,,2\n", [], [2, 1], ""),
    ],
)
def test_what_counts_as_a_measurement(cli, tmp_path, content, flags, shape, warning):
    answer, err = select(cli, tmp_path, content, *flags)
    assert answer["shape"] == shape
    assert warning in err if warning else not err


@pytest.mark.parametrize("width", [22, 30])
def test_names_with_spaces_stand_above_their_columns(tmp_path, width):
    rows = [("% Flux (W), Boundary 2", "h (W/(m^2*K))", "Mean temperature (K)"), (3.5, 10, 290), (4.5, 20, 280)]
    table = "".join("".join(f"{cell!s:{width}} " for cell in row).rstrip() + "\n" for row in rows)
    (path := tmp_path / "export.txt").write_text(f"% Model: fin.mph\n% Table: Table 2\n{table}")
    assert ps.read_parameters(path, {"h": 1}).tolist() == [[10], [20]]
