"""Text tables, as people and spreadsheets save them: from a file to a header and rows of cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .text import read_text

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_LIKE_NUMBER = re.compile(r"[-+(]?[.,]?\d[\d.,' ]*([eEdD][-+]?\d+)?\W*|[-+]?(nan|inf)|#.*[!?0A]", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans({"\N{MINUS SIGN}": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None})


class Line(NamedTuple):
    number: int
    cells: list[str]


@dataclass
class Cells:
    """A rectangular table of strings."""

    header: list[str] | None
    rows: list[Line]
    delimiter: str

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def is_text(self, column: int) -> bool:
        """Whether the column has entries, but not a single number."""
        filled = [cells[column] for _, cells in self.rows if cells[column]]
        return bool(filled) and not any(map(_LIKE_NUMBER.fullmatch, filled))

    def numbers(self, columns: list[int]) -> np.ndarray:
        """These columns as floats. The decimal mark is a point or a comma, the same everywhere."""
        first: dict[str, tuple[int, str]] = {}
        certain, values = False, []
        for number, cells in self.rows:
            for column in columns:
                cell = cells[column]
                if not _NUMBER.fullmatch(cell):
                    found = f"{cell!r} is not a plain number" if cell else "the cell is empty"
                    raise ValueError(f"line {number}, column {column + 1}: {found}")
                if mark := "," if "," in cell else "." if "." in cell else "":
                    first.setdefault(mark, (number, cell))
                    certain = certain or not _GROUPED.fullmatch(cell)
                values.append(float(cell.replace(",", ".").lower().replace("d", "e")))
                if not np.isfinite(values[-1]):
                    raise ValueError(f"line {number}, column {column + 1}: {cell!r} is too large")
        if len(first) > 1:
            examples = " and ".join(f"{cell!r} in line {number}" for number, cell in first.values())
            raise ValueError(f"points and commas are mixed, as in {examples}; use one decimal mark, and no grouping")
        for mark, (number, cell) in first.items():
            if not certain and (mark == ",") != (self.delimiter == ";"):
                raise ValueError(
                    f"line {number}: {cell!r} is ambiguous, a decimal or a group of thousands; "
                    "save the file with commas between the columns and decimal points"
                )
        return np.reshape(values, (len(self.rows), len(columns)))


def read_cells(
    path: Path, width: int | None = None, is_name: Callable[[str], bool] | None = None, header: bool = False
) -> Cells:
    """Find the delimiter, skip titles, comments and empty rows, and split the rest.

    Parameters
    ----------
    width
        The expected number of columns. It tells the decimal `0,5` from the two columns `0,5`.
    is_name
        Recognises a column name. With it, a comment can be the header, as `numpy.savetxt` writes it.
    header
        Take the first full row as the header even if it holds numbers.
    """
    lines, comments, declared = _lines(read_text(path, "table"))
    if not lines:
        raise ValueError("the table is empty")
    delimiter = declared or _delimiter([text for _, text in lines], width)
    rows = [row for number, text in lines if any((row := Line(number, _split(text, delimiter))).cells)]
    start = next((i for i, row in enumerate(rows) if _is_data(row.cells)), None)
    if start is None:
        raise ValueError("the table has no row of numbers")
    size = Counter(len(row.cells) for row in rows[start:]).most_common(1)[0][0]
    above, rows = rows[:start], rows[start:]
    if header and not (above and len(above[-1].cells) == size) and len(rows) > 1:
        above, rows = [rows[0]], rows[1:]
    above += [] if above and len(above[-1].cells) == size else _commented(comments, rows[0], delimiter, is_name)
    named = [row for row in above if is_name and any(map(is_name, row.cells)) and len(row.cells) >= size]
    names = next((row.cells for row in reversed(named or above[-1:]) if len(row.cells) >= size), None)
    if names is not None and not named and len(names) > size and delimiter == " ":
        names = None  # a title
    if names is None and above and is_name and all(is_name(cell) for cell in above[-1].cells if cell):
        raise ValueError(f"line {above[-1].number} names {len(above[-1].cells)} columns, but the rows have {size}")
    size = max(size, len(names or []))
    for number, cells in rows:
        if len(cells) > size or (len(cells) < size and names is None):
            raise ValueError(f"line {number} has {len(cells)} columns, but the table has {size}")
        cells += [""] * (size - len(cells))
    kept = [i for i in range(size) if (names and names[i]) or any(row.cells[i] for row in rows)]
    rows = [Line(number, [cells[i] for i in kept]) for number, cells in rows]
    return Cells(names and [names[i] for i in kept], rows, delimiter)


def _lines(text: str) -> tuple[list[tuple[int, str]], list[tuple[int, str]], str | None]:
    """The numbered lines with content, the comments, and the delimiter of Excel's `sep=` line."""
    lines, comments, declared = [], [], None
    for number, line in enumerate(text.translate(_TYPOGRAPHY).split("\n"), 1):
        bare = line.strip()
        if match := re.fullmatch(r'"?sep=(.)"?', line.strip(" "), re.IGNORECASE):
            declared = match[1]
        elif re.match(r"[#%](?![A-Z/0]+[!?]|N/A|[,;\t])", bare):  # not a spreadsheet's #DIV/0!, nor a column named #
            comments.append((number, bare.lstrip("#% ")))
        elif bare.strip(',;"| \t'):
            lines.append((number, line))
    return lines, comments, declared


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
    if above and len(_split(above[-1], ",")) == 2:
        return ","
    if width == 1 or (width is None and above) or not all("," in line for line in bare):
        return ";"
    if width is None:
        raise ValueError(f"{data[0].strip()!r} is ambiguous, two columns or a decimal comma; add a header line")
    return ","


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error as error:
        raise ValueError(f"a line cannot be split into cells: {error}") from None
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    """A row that is partly numbers is data, perhaps with a mistake. To take it for a title would lose it silently."""
    filled = [cell for cell in cells if cell]
    numeric = [bool(_LIKE_NUMBER.fullmatch(cell)) for cell in filled]
    return numeric[0] or 2 * sum(numeric) >= len(filled)


def _commented(
    comments: list[tuple[int, str]], first: Line, delimiter: str, is_name: Callable[[str], bool] | None
) -> list[Line]:
    """The last comment above the data that consists of column names."""
    for number, text in reversed(comments):
        for cells in (_split(text, delimiter), re.split(r"[\s,;]+", text.rpartition(":")[2].strip())):
            if number < first.number and len(cells) == len(first.cells) and is_name and any(map(is_name, cells)):
                return [Line(number, cells)]
    return []
