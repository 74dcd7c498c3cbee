"""Tables, as people and spreadsheets save them: which row is the header, which are data, and what are their numbers."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..text import Document
from .rows import Comment, Line, Rows, names_above, read_rows, split
from .sheets import Uncomputed, read_sheet

_REAL = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+]?\d+)?"
_NUMBER = re.compile(rf"[-+]?{_REAL}|(\()?(?:[-+]?{_REAL} ?(?=[-+]))?[-+]? ?{_REAL}[ij](?(1)\))")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_LIKE_NUMBER = re.compile(r"[-+(]?[.,]?\d[\d.,' ]*+([eEdD][-+]?\d+)?\W*|[-+]?(nan|inf)|#.*[!?0A]", re.IGNORECASE)
_MISSING = re.compile(r"n/?a|n\.a\.|null|none|missing|tbd|\?+", re.IGNORECASE)
_SYMBOL = r"(?:[GMkcmu\xb5\u03bcn]?(?:m|g|s|A|K|mol|Hz|N|Pa|J|W|V|F|H|T|S|l|L|bar|Ohm|\u03a9|rad)|\xb0?C|deg|min|h|1)"
_UNIT = re.compile(rf"\[.*\]|\(.*\)|[-%\xb0]|{_SYMBOL}(?:[ */()^\xb7\xb2\xb3\d-]|{_SYMBOL})*+")

NameTest: TypeAlias = Callable[[str], bool]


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
        return bool(filled) and not any(map(_is_numeric, filled))

    def numbers(self, columns: list[int]) -> np.ndarray:
        """These columns as floats, or complex numbers. The decimal mark is a point or a comma, the same everywhere."""
        first: dict[str, tuple[int, str]] = {}
        certain, values = False, []
        for number, cells in self.rows:
            for column in columns:
                cell = cells[column]
                if isinstance(cell, Uncomputed):
                    advice = "open the file in a spreadsheet program, and save it"
                    raise ValueError(f"cell {cell[1:]} holds a formula whose value is not stored; {advice}")
                if not _NUMBER.fullmatch(cell):
                    found = f"{cell!r} is not a plain number" if cell else "the cell is empty"
                    raise ValueError(f"line {number}, column {column + 1}: {found}")
                for mark in {",", "."} & set(cell):
                    first.setdefault(mark, (number, cell))
                    certain = certain or not _GROUPED.fullmatch(cell)
                values.append(_value(cell))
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
    document: Document, width: int | None = None, is_name: NameTest | None = None, header: bool = False
) -> Cells:
    """Skip titles, comments and empty rows. Every row below the header is data, but for one of units.

    Parameters
    ----------
    width
        The expected number of columns.
    is_name
        Recognises a column name. With it, a comment can be the header, as `numpy.savetxt` writes it.
    header
        Take the first full row as the header even if it holds numbers.
    """
    is_name = is_name or (lambda _: False)
    table = read_sheet(document, _is_numeric, is_name) if document.is_zip else read_rows(document.text(), width)
    rows, comments, delimiter, _ = table
    if not rows:
        raise ValueError("the table is empty")
    start = _first_data_row(rows)
    size = Counter(len(row.cells) for row in rows[start:]).most_common(1)[0][0]
    place = _header_row(rows[:start], size, delimiter, is_name)
    named = place is not None and any(map(is_name, rows[place].cells))
    if not named and len(rows) > start + 1 and ((header and place is None) or any(map(is_name, rows[start].cells))):
        place, start = start, start + 1
    if place is None:
        names = _commented(table, rows[start], is_name)
        if names is None and size > 1:
            _refuse_stray_names(rows[:start], [c for c in comments if c.number < rows[start].number], size, is_name)
    else:
        names, units = rows[place].cells, place + 1 < start and _is_units(rows[place + 1].cells)
        start = place + 1 + units
    rows, size = rows[start:], max(size, len(names or []))
    for number, cells in rows:
        if len(cells) > size or (len(cells) < size and names is None):
            raise ValueError(f"line {number} has {len(cells)} columns, but the table has {size}")
        cells += [""] * (size - len(cells))
    names = names and names + [""] * (size - len(names))
    kept = [i for i in range(size) if (names and names[i]) or any(row.cells[i] for row in rows)]
    rows = [Line(number, [cells[i] for i in kept]) for number, cells in rows]
    return Cells(names and [names[i] for i in kept], rows, delimiter)


def _value(cell: str) -> complex:
    text = cell.lower().translate(str.maketrans(",di", ".ej", " "))
    return complex(text) if "j" in text else float(text)


def _is_numeric(cell: str) -> bool:
    return isinstance(cell, Uncomputed) or bool(_NUMBER.fullmatch(cell) or _LIKE_NUMBER.fullmatch(cell))


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell and cell.lower().strip("s:") != "unit"]
    return all(map(_UNIT.fullmatch, filled))


def _first_data_row(rows: list[Line]) -> int:
    """A row that is partly numbers is data, perhaps with a mistake. To take it for a title would lose it silently.

    So is one with numbers wherever most rows have them, however much text stands beside.
    """
    numeric = [{i for i, cell in enumerate(cells) if _is_numeric(cell)} for _, cells in rows]
    counts = Counter(i for columns in numeric for i in columns)
    with_numbers = sum(map(bool, numeric))
    usual = {i for i, count in counts.items() if 2 * count > with_numbers}
    for place, ((_, cells), columns) in enumerate(zip(rows, numeric, strict=True)):
        filled = [i for i, cell in enumerate(cells) if cell]
        if filled[0] in columns or 2 * len(columns) >= len(filled) or (usual and usual <= columns):
            return place
    raise ValueError("the table has no row of numbers")


def _header_row(above: list[Line], size: int, delimiter: str, is_name: NameTest) -> int | None:
    """The last row that names a column; or else the last full one that is neither units nor missing values."""
    full = [(i, cells) for i, (_, cells) in enumerate(above) if len(cells) >= size]
    named = [i for i, cells in full if any(map(is_name, cells))]
    if named:
        return named[-1]
    full = [(i, cells) for i, cells in full if delimiter != " " or len(cells) == size]  # a longer one is a title
    plain = [i for i, cells in full if not (_is_units(cells) or any(map(_MISSING.fullmatch, cells)))]
    return plain[-1] if plain else full[0][0] if full else None


def _commented(table: Rows, first: Line, is_name: NameTest) -> list[str] | None:
    """The last comment above the data that consists of column names."""
    for comment in reversed(table.comments):
        ways = [
            names_above(comment.line, table.lines[first.number]) if table.delimiter == " " else [],
            split(comment.text, table.delimiter),
            split(re.sub("[,;]", " ", comment.text.rpartition(":")[2]), " "),
            re.split(r"\s{2,}", comment.text),
        ]
        for cells in ways:
            if comment.number < first.number and len(cells) == len(first.cells) and any(map(is_name, cells)):
                return cells
    return None


def _refuse_stray_names(titles: list[Line], comments: list[Comment], size: int, is_name: NameTest) -> None:
    """Without a header the columns are taken in order, which a line that names them may contradict."""
    for number, cells in titles:
        if all(is_name(cell) for cell in cells if cell):
            raise ValueError(f"line {number} names {len(cells)} columns, but the rows have {size}")
    for number, text in sorted(comments + [Comment(number, " ".join(cells)) for number, cells in titles]):
        names = [word for word in re.findall(r"\w+", text) if is_name(word)]
        if names:
            raise ValueError(f"line {number} names {names[0]}, but is no header of the {size} columns; add a header")
