"""From a spreadsheet to numbered rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable
from typing import Any

from ..limits import check_unpacked
from ..text import Document
from .rows import COMMENT, TYPOGRAPHY, Comment, Line, Rows, trimmed


class Uncomputed(str):
    """Stands for a formula whose value the file does not hold. The text is `=` and the name of its cell."""


def read_sheet(document: Document, is_number: Callable[[str], bool], is_name: Callable[[str], bool]) -> Rows:
    """The first visible sheet with numbers; if the rows of some name more of the wanted columns, the first of those."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles that openpyxl does not know
            sheets = _visible_sheets(document.data)
    except Exception as error:  # a user's file: zipfile and the XML parser raise a dozen types
        raise ValueError(f"it cannot be read as an .xlsx file ({error}); save it as .xlsx or CSV") from None
    named = {
        title: max(sum(map(is_name, cells)) for _, cells in lines)
        for title, lines in sheets.items()
        if any(is_number(cell) for _, cells in lines for cell in cells)
    }
    best = [title for title, count in named.items() if count == max(named.values())]
    if len(named) > 1:
        chosen = "the first" if best[0] == next(iter(named)) else best[0]
        message = f"{document.path}: of the sheets {', '.join(named)}, only {chosen} is read"
        warnings.warn(message, RuntimeWarning, stacklevel=5)
    rows, comments = [], []
    for line in sheets[best[0]] if best else next(iter(sheets.values()), []):
        text = ",".join(line.cells)
        if COMMENT.match(text):
            comments.append(Comment(line.number, text))
        else:
            rows.append(line)
    return Rows(rows, comments, ",", {})


def _visible_sheets(data: bytes) -> dict[str, list[Line]]:
    import openpyxl  # slow to import

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()), len(data))
        books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        # Programs that cannot compute ask for it so, and may store 0 for each formula.
        is_stale = any(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name)) for name in books)
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False)
        for data_only in (True, False)
    )
    visible = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
    return {sheet.title: _lines(sheet, formulas[sheet.title], is_stale) for sheet in visible}


def _lines(values: Any, formulas: Any, is_stale: bool) -> list[Line]:
    """From the two views of one sheet that openpyxl has."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # a far cell with only a style would stretch every row
    lines = []
    for number, (stored, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        cells = trimmed([_text(*pair, is_stale) for pair in zip(stored, written, strict=True)]) if stored else []
        if cells:
            lines.append(Line(number, cells))
    return lines


def _text(stored: Any, written: Any, is_stale: bool) -> str:
    is_missing = stored.value is None and stored.data_type != "str"  # that type marks an empty text
    if written.data_type == "f" and (is_missing or (is_stale and stored.value == 0)):
        return Uncomputed(f"={written.coordinate}")
    return "" if stored.value is None else str(stored.value).translate(TYPOGRAPHY).strip()
