"""A small table that prints well in a terminal and in Jupyter."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping
from typing import Any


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
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(cell.ljust(w) for cell, w in zip(row, widths, strict=True)).rstrip() for row in cells]
        if len(self.rows) > 1:
            lines.insert(1, "  ".join("-" * width for width in widths))
        return "\n".join(line for line in (self.title, *lines, self.note) if line)

    __repr__ = __str__

    def markdown(self) -> str:
        """The table as Markdown."""
        cells = self._cells() if len(self.rows) > 1 else [["", ""], *self._cells()]
        lines = ["| " + " | ".join(row) + " |" for row in [cells[0], ["---"] * len(cells[0]), *cells[1:]]]
        return "\n\n".join(part for part in (self.title and f"**{self.title}**", "\n".join(lines), self.note) if part)

    def _repr_html_(self) -> str:
        body = ""
        for i, row in enumerate(self._cells()):
            tags = ["th" if (i if len(self.rows) > 1 else j) == 0 else "td" for j in range(len(row))]
            pairs = zip(tags, map(html.escape, row), strict=True)
            body += "<tr>" + "".join(f'<{tag} style="text-align:left">{text}</{tag}>' for tag, text in pairs) + "</tr>"
        return f"<p><b>{html.escape(self.title)}</b></p><table>{body}</table><p>{html.escape(self.note)}</p>"

    def _cells(self) -> list[list[str]]:
        """The header and the rows; a single row is turned into a list of names and values."""
        names = list(dict.fromkeys(name for row in self.rows for name in row))
        cells = [names, *([format_value(row.get(name)) for name in names] for row in self.rows)]
        return cells if len(self.rows) > 1 else [list(pair) for pair in zip(*cells, strict=True)]


def format_value(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.2e}" if 0 < abs(value) < 0.01 else f"{value:.0f}" if 1000 <= value < 1e6 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
