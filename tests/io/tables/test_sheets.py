"""Spreadsheets are read right, or refused with the cause."""

import zipfile

import openpyxl
import pytest
from openpyxl.styles import PatternFill

from pymor_subsample import read_parameters

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
HEADER, ROWS, OTHER = ["width", "load"], [[1.5, 20], [2.5, 40]], [[7, 7]]


def save(path, far=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if far:
        book.worksheets[0][far].fill = PatternFill("solid", "FF0000")
    book.save(path)
    return path


def read(path):
    return read_parameters(path, {"width": 1, "load": 1})[:, ::-1].tolist()


def rewrite(path, *changes):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            for old, new in changes:
                content = content.replace(old, new)
            archive.writestr(name, content)


@pytest.mark.parametrize(
    ("rows", "cell"),
    [
        ([HEADER, *ROWS, ["=A3*2", "=B3*2"], [9, 9]], "B4"),
        ([HEADER, ["=1+1", "=2+2"]], "B2"),
        ([["=1+1", "=2+2"], *ROWS], "B1"),
    ],
)
def test_a_formula_without_its_value_is_refused(rows, cell, tmp_path):
    with pytest.raises(ValueError, match=f"cell {cell} holds a formula .* open the file"):
        read(save(tmp_path / "a.xlsx", Points=rows))


def test_stored_values_count_unless_they_are_placeholders(tmp_path):
    path = save(tmp_path / "a.xlsx", Points=[[*HEADER, "note"], [1.5, "=A1-A1", "=1"]])
    rewrite(path, (b"<f>A1-A1</f><v></v>", b"<f>A1-A1</f><v>0</v>"), (b"<f>A1-A1</f><v />", b"<f>A1-A1</f><v>0</v>"))
    with pytest.raises(ValueError, match="cell B2"):
        read(path)
    rewrite(path, (b'fullCalcOnLoad="1"', b""))
    assert read(path) == [[1.5, 0]]


@pytest.mark.parametrize("first", [[HEADER, *[list(map(str, row)) for row in ROWS]], [HEADER, *ROWS]])
def test_of_like_sheets_the_first_is_read(first, tmp_path):
    with pytest.warns(RuntimeWarning, match="only the first"):
        assert read(save(tmp_path / "a.xlsx", New=first, Old=[HEADER, *OTHER])) == ROWS


def test_the_sheet_that_names_the_parameters_is_read(tmp_path):
    with pytest.warns(RuntimeWarning, match="only Points is read"):
        assert read(save(tmp_path / "a.xlsx", Notes=[[1999, 3], ["width", 5]], Points=[HEADER, *ROWS])) == ROWS


def test_a_far_cell_with_a_style_does_not_count(tmp_path):
    assert read(save(tmp_path / "a.xlsx", "XFA900000", Points=[HEADER, *ROWS])) == ROWS
