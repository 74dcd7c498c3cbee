"""Nastran's DMIG cards, in a punch file or among other bulk data."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sps

from .fortran import Field
from .numbering import DIRECTIONS, LARGEST_NODE, Partial, numbered
from .symmetry import check_size, completed
from .variables import Variables

SQUARE, SYMMETRIC, BY_LABEL, BY_NUMBER = FORMS = (1, 6, 2, 9)  # the last two are rectangular
SMALL, DATA = 8, 64  # the characters of a line's first field, and of those after it that hold data
HEAD, TERM = 4, 4  # the fields of a column's card before its terms, and of each term
COMPONENTS = 6


class Entry(NamedTuple):
    """A field of a card."""

    text: str
    line: int

    def whole(self, what: str, most: int = LARGEST_NODE, least: int = 0) -> int:
        if not re.fullmatch(r"\+?\d*", self.text, re.ASCII) or not least <= int(self.text.lstrip("+") or 0) <= most:
            raise ValueError(f"line {self.line}: {self.text!r} is no {what}")
        return int(self.text.lstrip("+") or 0)

    def number(self) -> float:
        return Field(0, 0).number(self.text, self.line)


def has_dmig(data: bytes) -> bool:
    return bool(re.search(rb"^DMIG[\s*,]", data, re.MULTILINE | re.IGNORECASE))


def read_dmig(text: str) -> Variables:
    cards: dict[str, list[list[Entry]]] = {}
    for card in _cards(text):
        cards.setdefault(card[0].text.upper(), []).append(card)
    if not cards:
        raise ValueError("it has no DMIG cards")
    return Variables(cards, lambda name: _matrix(name, cards[name]))


def _cards(text: str) -> Iterator[list[Entry]]:
    """The data fields of each DMIG card, with its continuations."""
    card: list[Entry] | None = None
    lines = [line.partition("$")[0].expandtabs(SMALL).rstrip() for line in text.split("\n")]
    for number, line in enumerate(lines, 1):
        first = (line.partition(",")[0] if "," in line else line[:SMALL]).strip().upper()
        if line and first[:1] not in ("", "*", "+"):
            yield from [card] if card else []
            card = [] if first.rstrip("* ") == "DMIG" else None
            if card is None and "DMIG".startswith(first) and number == len(lines):
                raise ValueError(f"it ends within line {number}")
        if line and card is not None:
            size = 2 * SMALL if "*" in first else SMALL
            is_cut = number == len(lines) > 1 and (len(line) - SMALL) % size and not (len(lines[-2]) - SMALL) % size
            if is_cut and "," not in line:
                raise ValueError(f"it ends within line {number}")
            card += [Entry(word.strip(), number) for word in _fields(line, size, number)]
    yield from [card] if card else []


def _fields(line: str, size: int, number: int) -> list[str]:
    if "," not in line:
        return [line[start : start + size] for start in range(SMALL, SMALL + DATA, size)]
    words, count = line.split(",")[1:], DATA // size
    if len(words) > count + 1 or (words[count:] and re.match(r"\s*[-+]?\d*\.", words[count])):
        raise ValueError(
            f"line {number} has more than {count} fields of data; go on in a line that begins with a comma"
        )
    return (words + [""] * count)[:count]


def _matrix(name: str, cards: list[list[Entry]]) -> Partial:
    headers = [card for card in cards if card[1].text == "0"]
    if len(headers) != 1 or len(cards) == 1:
        raise ValueError(f"line {cards[0][0].line}: {name} needs one header card, and at least one column")
    _, _, form, kind, _, polar, _, width = (headers[0] + [Entry("", headers[0][0].line)] * HEAD)[: 2 * HEAD]
    if form.whole("form") not in FORMS:
        raise ValueError(f"line {form.line}: the form must be one of {sorted(FORMS)}")
    is_complex = kind.whole("type", 4, 1) > 2
    terms = [term for card in cards if card is not headers[0] for term in _terms(card, is_complex)]
    lines, rows, columns, values = map(np.array, zip(*terms, strict=True))
    if is_complex and polar.whole("polar flag"):
        values = values.real * np.exp(1j * np.radians(values.imag))
    order = np.lexsort((rows, columns))
    for i in order[1:][(np.diff(rows[order]) == 0) & (np.diff(columns[order]) == 0)][:1]:
        raise ValueError(f"line {lines[i]}: {name} has this term already")
    if int(form.text) in (SQUARE, SYMMETRIC):
        labels, (rows, columns) = numbered(np.divmod(rows, DIRECTIONS), np.divmod(columns, DIRECTIONS))
        stored = sps.coo_matrix((values, (rows, columns)), (len(labels),) * 2)
        symmetry = "symmetric" if int(form.text) == SYMMETRIC else ""
        return Partial(completed(stored, symmetry, lambda i, j: lines[(rows == i) & (columns == j)][0]), labels, labels)
    labels, (rows,) = numbered(np.divmod(rows, DIRECTIONS))
    return Partial(_rectangular(values, rows, columns, width if int(form.text) == BY_NUMBER else None), labels)


def _terms(card: list[Entry], is_complex: bool) -> Iterator[tuple[int, int, int, complex]]:
    """The line, the labels of the row and of the column, and the value."""
    column, count = _label(card[1], card[2]), 0
    for start in range(HEAD, len(card), TERM):
        grid, component, real, imaginary = card[start : start + TERM]
        if grid.text or component.text or real.text or imaginary.text:
            value = complex(real.number(), imaginary.number() if imaginary.text else 0)
            if value.imag and not is_complex:
                raise ValueError(f"line {grid.line}: the header calls this matrix real")
            count += 1
            yield grid.line, _label(grid, component), column, value if is_complex else value.real
    if not count:
        raise ValueError(f"line {card[-1].line}: this column has no term")


def _label(grid: Entry, component: Entry) -> int:
    return grid.whole("grid point", least=1) * DIRECTIONS + component.whole("component", COMPONENTS)


def _rectangular(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, width: Entry | None) -> sps.csc_matrix:
    """Columns are in the order of their labels; or at their grid numbers, if those are within the stated `width`."""
    labels, (places,) = numbered(np.divmod(columns, DIRECTIONS))
    count = max(len(labels), 0 if width is None else width.whole("number of columns"))
    check_size(0, count, "the header")
    grids = columns // DIRECTIONS
    is_by_number = width is not None and grids.max() <= count and len(np.unique(grids)) == len(labels)
    return sps.csc_matrix((values, (rows, grids - 1 if is_by_number else places)), (rows.max() + 1, count))
