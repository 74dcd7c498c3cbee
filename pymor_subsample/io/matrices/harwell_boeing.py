"""Harwell-Boeing and Rutherford-Boeing files.

SciPy's reader takes neither the symmetric kind, which most are, nor numbers that touch, nor a right-hand side.
"""

import re
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sps

from ...operators.affine import Matrix
from .fortran import Field, fields_of, formats_in, is_number, read_number
from .symmetry import check_size, completed
from .variables import Variables

_KIND = re.compile(r"\s*([RCPI])([SUHZR])([AE])\s+(\d+)\s+(\d+)\s+(\d+)(\s+\d+)?\s*", re.IGNORECASE | re.ASCII)
_LOAD = re.compile(r"\s*([FM])[ GN]?[ XN]?\s+(\d+)(\s+\d+)?\s*", re.IGNORECASE | re.ASCII)
_SYMMETRY = {"S": "symmetric", "H": "hermitian", "Z": "skew-symmetric"}
CARD, CARD_DATA = 80, 72  # the columns of a punched card; those after the data may hold its serial number


def is_harwell_boeing(head: bytes) -> bool:
    return any(_KIND.fullmatch(_without_serial(line)) for line in head.decode("latin-1").splitlines()[2:3])


def read_harwell_boeing(text: str) -> Matrix | Variables:
    """The matrix; or if the file has a right-hand side, `matrix` and `rhs`."""
    lines = text.split("\n")
    head = [_without_serial(line) for line in lines[:5]]
    kind = _KIND.fullmatch(head[2]) if len(head) == 5 else None
    if kind is None:
        raise ValueError("line 3 must give the kind and the size, such as RSA 48 48 224 0")
    field, symmetry, form = map(str.upper, kind.group(1, 2, 3))
    rows, columns, count = map(int, kind.group(4, 5, 6))
    check_size(rows, columns, "line 3")
    if form == "E":
        raise ValueError("line 3: it holds element matrices; save the assembled matrix")

    cards, formats = [int(read_number(word, 2)) for word in head[1].split()], formats_in(head[3])
    if len(cards) < 4 or len(formats) < (2 if field == "P" else 3):
        raise ValueError("lines 2 and 4 must give the lengths and the formats of the pointers, indices and values")
    has_load = any(cards[4:])
    starts = np.cumsum([4 + has_load, *cards[1:5]]).tolist()
    sections = [_Section(lines[a:b], a + 1, form) for a, b, form in zip(starts, starts[1:], formats, strict=False)]

    pointers, indices = sections[0].numbers(columns + 1), sections[1].numbers(count)
    if pointers[0] != 1 or pointers[-1] != count + 1 or (np.diff(pointers) < 0).any():
        raise ValueError(f"line {starts[0] + 1}: the column pointers must rise from 1 to {count + 1}")
    data = np.ones(count) if field == "P" else sections[2].entries(count, field)
    places = indices.astype(int) - 1, np.repeat(np.arange(columns), np.diff(pointers).astype(int))
    matrix = completed(sps.coo_matrix((data, places), (rows, columns)), _SYMMETRY.get(symmetry, ""), lambda *_: 3)
    if not has_load:
        return matrix

    def read(name: str) -> Matrix:
        return matrix if name == "matrix" else _load(head[4], sections[3:], rows, field)

    return Variables(("matrix", "rhs"), read, default="matrix")


@dataclass(frozen=True)
class _Section:
    """Lines of one format, of which the first has the number `first`."""

    lines: list[str]
    first: int
    format: str

    def entries(self, count: int, field: str, more: bool = False) -> np.ndarray:
        return self.numbers(2 * count, more).view(complex) if field == "C" else self.numbers(count, more)

    def numbers(self, count: int, more: bool = False) -> np.ndarray:
        """As Fortran reads them; or split at spaces, since not every writer keeps to its own format."""
        fields = fields_of(self.format)
        end = fields[-1].start + fields[-1].width
        numbered = list(enumerate(self.lines, self.first))
        if end <= CARD_DATA and all(CARD_DATA < len(line.rstrip()) <= CARD for line in self.lines):
            numbered = [(i, line if line[end:CARD_DATA].strip() else line[:end]) for i, line in numbered]
        fixed = [(field, field.text(line), i) for i, line in numbered for field in fields if field.text(line)]
        free = [(Field(0, 0), word, i) for i, line in numbered for word in line.split()]
        agree = len(fixed) == len(free) and all(a[1] == b[1] for a, b in zip(fixed, free, strict=True))
        is_free = not agree and all(is_number(word) for _, word, _ in free)
        for words in [free, fixed] if is_free else [fixed]:
            if len(words) == count or (more and len(words) > count and (words is fixed or len(free) >= len(fixed))):
                return np.array([field.number(word, i) for field, word, i in words[:count]])
        last = self.first + len(self.lines) - 1
        raise ValueError(f"lines {self.first} to {last} hold {len(fixed)} numbers, but the header asks for {count}")


def _load(line: str, sections: list[_Section], rows: int, field: str) -> np.ndarray:
    """The right-hand sides as columns. Guesses and solutions may follow them."""
    match = _LOAD.fullmatch(line)
    if match is None or not sections:
        raise ValueError("lines 4 and 5 must give the format, the kind and the number of the right-hand sides")
    if match[1].upper() == "M":
        raise ValueError("line 5: the right-hand sides are sparse; save them as full vectors")
    count, more = int(match[2]), bool(re.search("[GX]", line.upper()))
    try:
        return sections[0].entries(rows * count, field, more).reshape(count, rows).T
    except ValueError as error:
        raise ValueError(f"its right-hand side: {error}") from None


def _without_serial(line: str) -> str:
    """A line of the header, whose fields end before the serial number."""
    is_card = len(line.rstrip()) <= CARD and line[CARD_DATA - 1 : CARD_DATA] in (" ", ")")
    return line[:CARD_DATA] if is_card else line
