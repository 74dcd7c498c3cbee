"""Nastran's OUTPUT4 files in text form: named matrices, column by column."""

import math
import re

import numpy as np
import scipy.sparse as sps

from ...operators.affine import Matrix
from .fortran import fields_of, read_number
from .symmetry import check_size, mirrored
from .variables import Variables

_HEADER = re.compile(r"\s*(\d+)\s*(-\d+|\s\d+)\s+(\d+)\s+([1-4])([A-Za-z].{0,7})\s*(\(?\s*1P.*?)?(\|I16)?\s*", re.ASCII)
DEFAULT_FORMAT = "1P,5E16.9"
SYMMETRIC, FORMS = 6, (1, 2, 4, 5, 6)  # square, rectangular, the two triangular factors, and symmetric
PACKED_ROWS = 65536  # below, the head of a run packs its length and its row into one integer
RECORDS = (24, 48)  # the bytes in the first record of a binary file


def is_op4(head: bytes) -> bool:
    return bool(_HEADER.fullmatch(head.decode("latin-1").lstrip("\r\n").partition("\n")[0]))


def is_binary_op4(head: bytes) -> bool:
    return any(int.from_bytes(head[:4], order) in RECORDS for order in ("little", "big"))


def read_op4(text: str) -> Variables:
    reader, matrices = _Reader(text), {}
    while reader.skip_blanks():
        line = reader.number + 1
        name, matrix = reader.matrix()
        if name in matrices:
            raise ValueError(f"line {line}: there is a second matrix called {name}; give each its own name")
        matrices[name] = matrix
    return Variables(matrices, matrices.__getitem__)


class _Reader:
    """`number` is that of the last line that was read."""

    def __init__(self, text: str) -> None:
        self.lines, self.number = text.rstrip().split("\n"), 0

    def skip_blanks(self) -> bool:
        """Tell whether a line is left."""
        while self.number < len(self.lines) and not self.lines[self.number].strip():
            self.number += 1
        return self.number < len(self.lines)

    def matrix(self) -> tuple[str, Matrix]:
        header, where = _HEADER.fullmatch(self._next()), f"line {self.number}"
        if header is None:
            raise ValueError(f"{where} must give the columns, rows, form, type and name of a matrix")
        width, signed_height, form, kind = map(int, header.group(1, 2, 3, 4))
        height, is_big = abs(signed_height), not 0 <= signed_height < PACKED_ROWS
        check_size(height, width, where)
        if form not in FORMS:
            raise ValueError(f"{where}: the form {form} is not read; write the matrix as a square or rectangular one")
        self.fields = fields_of(f"({(header[6] or DEFAULT_FORMAT).strip('() ')})")
        self.texts: list[tuple[int, str]] = []
        parts = 1 + (kind > 2)
        runs: list[tuple[int, int, int]] = []
        while True:
            column, row, count = self._integers(3)
            line, last = self.number, runs[-1][0] if runs else 1
            if column == width + 1:
                break
            for first, length in [(row, self._take(count))] if row else self._runs(count, 2 - kind % 2, is_big):
                if not (last <= column <= width and 1 <= first <= height + 1 - length // parts) or length % parts:
                    raise ValueError(f"line {line}: this column does not fit a matrix of {height} x {width}")
                runs.append((column, first, length // parts))
        values = self._values()
        self._next()  # a dummy value
        columns, firsts, lengths = np.array(runs, dtype=int).reshape(-1, 3).T
        rows = np.arange(lengths.sum()) + np.repeat(firsts - 1 - np.cumsum(lengths) + lengths, lengths)
        values, columns = values.view(complex) if parts == 2 else values, np.repeat(columns - 1, lengths)
        rows, columns, values = (array[values != 0] for array in (rows, columns, values))
        if form == SYMMETRIC and height == width:
            return header[5].strip(), mirrored(rows, columns, values, height)
        return header[5].strip(), sps.csc_matrix((values, (rows, columns)), (height, width))

    def _runs(self, words: int, words_per_number: int, is_big: bool) -> list[tuple[int, int]]:
        """The first row and the count of numbers, for each run of adjacent rows in a column of so many words."""
        runs = []
        while words > 0:
            length, row = self._integers(2) if is_big else divmod(self._integers(1)[0], PACKED_ROWS)
            words -= length + is_big
            if words < 0 or length < 2 or (length - 1) % words_per_number:
                raise ValueError(f"line {self.number}: this run does not fit the length of its column")
            runs.append((row, self._take((length - 1) // words_per_number)))
        return runs

    def _take(self, count: int) -> int:
        """Keep the text of the next `count` numbers, which may touch."""
        size, per_line = self.fields[0].width, len(self.fields)
        for i in range(math.ceil(count / per_line)):
            text, expected = self._next().rstrip(), min(per_line, count - i * per_line)
            if len(text) != expected * size:
                raise ValueError(f"line {self.number} must hold {expected} numbers of {size} characters each")
            self.texts.append((self.number, text))
        return max(count, 0)

    def _values(self) -> np.ndarray:
        size, text = self.fields[0].width, "".join(text for _, text in self.texts)
        try:
            if re.search("[^-+.0-9EeDd ]", text):
                raise ValueError
            return np.frombuffer(text.upper().replace("D", "E").encode(), f"S{size}").astype(float)
        except ValueError:
            words = ((text[i : i + size].strip(), line) for line, text in self.texts for i in range(0, len(text), size))
            return np.array([read_number(word, line) for word, line in words])

    def _integers(self, count: int) -> list[int]:
        line = self._next().rstrip()
        words = line.split() if len(line.split()) == count else [line[i : i + 8] for i in range(0, len(line), 8)]
        if len(words) != count or not all(re.fullmatch(r" *\d+", word, re.ASCII) for word in words):
            raise ValueError(f"line {self.number} must hold {count} whole numbers")
        return list(map(int, words))

    def _next(self) -> str:
        if not self.skip_blanks():
            raise ValueError(f"it ends after line {self.number}, within a matrix")
        self.number += 1
        return self.lines[self.number - 1]
