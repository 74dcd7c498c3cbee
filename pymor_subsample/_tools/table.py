"""A small table that prints well in a terminal and in Jupyter."""

import html
import re
import shutil
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

_STYLES = {"th": "text-align:left", "td": "text-align:left; white-space:nowrap"}  # or 1e-04 breaks at its hyphen


class Table:
    """Rows of named values.

    Attributes
    ----------
    rows
        One dict per row, with the unrounded values. `pandas.DataFrame(table.rows)` takes them.
    title, note
        Text above and below.
    """

    def __init__(self, rows: Iterable[Mapping[str, Any]], title: str = "", note: str = "") -> None:
        self.rows, self.title, self.note = [dict(row) for row in rows], title, note

    def __str__(self) -> str:
        """Columns beyond the terminal's width go on in a block below, which repeats the first column."""
        ruled, limit = len(self.rows) > 1, shutil.get_terminal_size((120, 0)).columns
        blocks: list[list[str]] = []
        first, *others = [_column(cells, ruled) for cells in zip(*self._cells(), strict=True)] or [[]]
        for column in others:
            if not blocks or len(blocks[-1][0]) + 2 + len(column[0]) > limit:
                blocks.append(first)
            blocks[-1] = [f"{line}  {cell}" for line, cell in zip(blocks[-1], column, strict=True)]
        body = "\n\n".join("\n".join(line.rstrip() for line in block) for block in blocks or [first])
        return "\n".join(part for part in (printable(self.title), body, self.note) if part)

    __repr__ = __str__

    def markdown(self) -> str:
        """The table as Markdown."""
        cells = self._cells() if len(self.rows) > 1 else [["", ""], *self._cells()]
        cells, title = [list(map(_escaped, row)) for row in cells], _escaped(printable(self.title))
        lines = ["| " + " | ".join(row) + " |" for row in [cells[0], ["---"] * len(cells[0]), *cells[1:]]]
        return "\n\n".join(part for part in (title and f"**{title}**", "\n".join(lines), self.note) if part)

    def _repr_html_(self) -> str:
        body = ""
        for i, row in enumerate(self._cells()):
            tags = ["th" if (i if len(self.rows) > 1 else j) == 0 else "td" for j in range(len(row))]
            pairs = zip(tags, map(html.escape, row), strict=True)
            body += "<tr>" + "".join(f'<{tag} style="{_STYLES[tag]}">{text}</{tag}>' for tag, text in pairs) + "</tr>"
        return f"<p><b>{html.escape(self.title)}</b></p><table>{body}</table><p>{html.escape(self.note)}</p>"

    def _cells(self) -> list[list[str]]:
        """The header and the rows; a single row is turned into a list of names and values."""
        names = list(dict.fromkeys(name for row in self.rows for name in row))
        cells = [
            [printable(str(name)) for name in names],
            *([_format(row.get(name)) for name in names] for row in self.rows),
        ]
        return cells if len(self.rows) > 1 else [list(pair) for pair in zip(*cells, strict=True)]


def printable(text: str) -> str:
    """`text` on one line, with control characters spelled out."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", lambda match: ascii(match[0])[1:-1], text)


def _escaped(text: str) -> str:
    return re.sub(r"[\\|*`<$~]|(?<![^\W_])_|_(?![^\W_])|\](?=\()|&(?=\w+;)", r"\\\g<0>", text)


def _column(cells: Iterable[str], ruled: bool) -> list[str]:
    head, *rest = cells = list(cells)
    width = max(map(len, cells))
    return [cell.ljust(width) for cell in ([head, "-" * width, *rest] if ruled else cells)]


def _format(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, np.ndarray):
        return ", ".join(map(_format, value.tolist()))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.2e}" if 0 < abs(value) < 0.01 else f"{value:.0f}" if 1000 <= value < 1e6 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else printable(str(value))
