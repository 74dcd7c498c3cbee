"""From a text file or a spreadsheet to numbered rows of cells."""

from __future__ import annotations

import csv
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .text import read_text

TYPOGRAPHY = str.maketrans({"\N{MINUS SIGN}": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None})
_COMMENT = re.compile(r"[#%](?![A-Z/0]+[!?]|N/A|[,;\t])")  # not a spreadsheet's #DIV/0!, nor a column named #
_CLOSED_QUOTES = re.compile(r'(?:^|(?<=[,;|\s]))"(?:[^"]|"")*+"')
_UNIT = re.compile(r"(?<=[^\s,;])\s+(\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\))")


class Line(NamedTuple):
    number: int
    cells: list[str]


class Rows(NamedTuple):
    """The rows with content, the comments, and the delimiter; `' '` stands for any white space."""

    rows: list[Line]
    comments: list[tuple[int, str]]
    delimiter: str


def read_rows(path: Path, width: int | None) -> Rows:
    """`width` is the expected number of columns. It tells the decimal `0,5` from the two columns `0,5`."""
    if path.is_file() and zipfile.is_zipfile(path):
        return _read_sheet(path)
    lines, comments, declared = _lines(read_text(path, "table"))
    delimiter = declared or (_delimiter([text for _, text in lines], width) if lines else ",")
    rows = [row for number, text in lines if any((row := Line(number, split(text, delimiter))).cells)]
    return Rows(rows, comments, delimiter)


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line. Between spaces, a unit in brackets stays with the name before it."""
    if delimiter == " ":
        line = " ".join(line.split())
        if re.match(r"\W*[^\W\d]", line) and not re.search(r"\d[ij]\)", line):
            line = _UNIT.sub(lambda match: match[0].replace(" ", "\xa0"), line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except (csv.Error, ValueError) as error:
        raise ValueError(f"a line cannot be split into cells: {error}") from None
    return _trimmed([cell.replace("\xa0", " ").strip() for cell in cells])


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _lines(text: str) -> tuple[list[tuple[int, str]], list[tuple[int, str]], str | None]:
    """The numbered lines with content, the comments, and the delimiter of Excel's `sep=` line."""
    lines, comments, declared = [], [], None
    numbered = enumerate(text.translate(TYPOGRAPHY).split("\n"), 1)
    for number, line in numbered:
        bare = line.strip()
        if match := re.fullmatch(r'"?sep=(.)"?', line.strip(" "), re.IGNORECASE):
            declared = match[1]
        elif _COMMENT.match(bare):
            comments.append((number, bare.lstrip("#% ")))
        else:
            while '"' in line and re.search(r'(^|[,;|\t]) *"', _CLOSED_QUOTES.sub("0", line)):  # a quoted line break
                more = list(_until_quote(numbered))
                if not more or '"' not in more[-1]:
                    raise ValueError(f"line {number}: a quotation mark is never closed")
                line += "".join(more)
            if line.strip(',;"| \t'):
                lines.append((number, line))
    return lines, comments, declared


def _until_quote(numbered: Iterator[tuple[int, str]]) -> Iterator[str]:
    for _, line in numbered:
        yield "\n" + line
        if '"' in line:
            return


def _delimiter(lines: list[str], width: int | None) -> str:
    """Judged by the lines that are mostly digits; `' '` stands for any white space."""
    data = [line for line in lines if 2 * len(re.findall(r"[A-Za-z]", line)) < len(re.findall(r"\d", line))] or lines
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in data]
    for candidate in ";\t|":
        if sum(candidate in line.strip() for line in bare) * 2 > len(bare):
            return candidate
    if not any("," in line for line in bare):
        return ";" if all(";" in line for line in bare) else " "
    if not all(re.fullmatch(r"[-+]?\d+(,\d+)?([eEdD][-+]?\d+)?;?", word) for line in bare for word in line.split()):
        return ","
    # Every comma could be a decimal mark.
    if any(len(line.split()) > 1 for line in bare):
        return " "
    above = lines[: lines.index(data[0])]
    if above and len(split(above[-1], ",")) == 2:
        return ","
    if width == 1 or (width is None and above) or not all("," in line for line in bare):
        return ";"
    if width is None:
        raise ValueError(f"{data[0].strip()!r} is ambiguous, two columns or a decimal comma; add a header line")
    return ","


def _read_sheet(path: Path) -> Rows:
    """The first visible sheet with numbers, as the values that the spreadsheet has last computed."""
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # of styles that it does not know
            book = openpyxl.load_workbook(file, data_only=True)
            sheets = {sheet.title: list(sheet.values) for sheet in book.worksheets if sheet.sheet_state == "visible"}
    except Exception as error:  # zipfile and the XML parser raise a dozen types
        raise ValueError(f"it cannot be read as an .xlsx file ({error}); save it as .xlsx or CSV") from None
    filled = [name for name, sheet in sheets.items() if any(type(v) in (int, float) for row in sheet for v in row)]
    if len(filled) > 1:
        warnings.warn(
            f"{path}: of the sheets {', '.join(filled)}, only the first is read", RuntimeWarning, stacklevel=5
        )
    rows, comments = [], []
    for number, values in enumerate(sheets[(filled or list(sheets))[0]] if sheets else [], 1):
        cells = _trimmed(["" if value is None else str(value).translate(TYPOGRAPHY).strip() for value in values])
        if cells and _COMMENT.match(",".join(cells)):
            comments.append((number, ",".join(cells).lstrip("#% ")))
        elif cells:
            rows.append(Line(number, cells))
    return Rows(rows, comments, ",")
