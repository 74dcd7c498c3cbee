"""Tables of values over a time, a temperature or a frequency, which stands in the first column."""

import os
import re
from pathlib import Path

import numpy as np

from ..._tools.checks import unknown_name
from ...inputs import Input
from ..model_files.settings import located
from ..text import Document
from .cells import read_cells

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx")
_QUOTED = re.compile(r"""(['"])(.+?)\1(?:\s*,\s*(?:(['"])(.+?)\3|(\d+)))?""")


def is_file_name(given: object) -> bool:
    return isinstance(given, os.PathLike) or (
        isinstance(given, str) and (given.lower().endswith(SUFFIXES) or os.path.isfile(given))
    )


def read_input(input: Input) -> Input:
    """The samples in it, if it is a file."""
    return read_curves(Path(str(input))) if is_file_name(input) else input


def read_curves(path: Path, column: str | int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The first column; and all others, or the one with this name or number."""
    with located(path):
        table = read_cells(Document.read(path, "table"))
        if table.width < 2 or len(table.rows) < 2:
            raise ValueError("a curve needs two columns and two rows at least")
        names = [name.casefold() for name in table.header or []]
        if isinstance(column, str) and column.casefold() not in names:
            raise unknown_name("column", column, table.header or [])
        number = names.index(column.casefold()) + 1 if isinstance(column, str) else column
        if number is not None and not 2 <= number <= table.width:
            raise ValueError(f"the values must be in one of the columns 2 to {table.width}")
        numbers = table.numbers(list(range(table.width)) if number is None else [0, number - 1])
        steps = np.diff(numbers[:, 0].real)
        for i in np.flatnonzero((steps * steps[0] <= 0) | (numbers[1:, 0].imag != 0))[:1]:
            raise ValueError(f"line {table.rows[i + 1].number}: the first column must rise or fall throughout")
    return numbers[:, 0].real, numbers[:, 1:]


def as_lists(places: np.ndarray, values: np.ndarray) -> str:
    """The last two arguments of `interp`."""
    return f"{places.tolist()}, {values.tolist()}"


def with_tables(text: object, folder: Path) -> object:
    """A formula, in which each file name in quotes, with its column if any, is replaced by the table in it."""

    def lists(match: re.Match[str]) -> str:
        places, values = read_curves(folder / match[2].replace("\\", "/"), int(match[5]) if match[5] else match[4])
        if values.shape[1] > 1:
            raise ValueError(f"{match[2]} has several columns of values; name one, as in interp(x, '{match[2]}', 2)")
        return as_lists(places, values[:, 0])

    return _QUOTED.sub(lists, text) if isinstance(text, str) and "interp" in text else text
