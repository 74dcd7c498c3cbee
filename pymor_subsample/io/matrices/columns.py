"""Text with the same count of numbers in every line, as programs write the entries of a matrix."""

import io
import re
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io

from ..tables.rows import TYPOGRAPHY
from ..text import decode
from .fortran import is_number, read_number
from .plain import Form, chunks, plain_lines

FIRST_LINE = 2000  # bytes, within which a line must end unless the line ends are old Macs'
BUFFER = 2**18  # bytes
COMMENT = re.compile(r"[%#!]|\*\*")
_ONE_TO_A_LINE = bytes.maketrans(b", \t\r", b"\n\n\n\n")
_EXPONENT = re.compile(rb"[eEdD][-+]\d\d+$")


class Columns(NamedTuple):
    """`values` has a column for each of the `lines`, and a row for each place in a line."""

    values: list[np.ndarray]
    lines: np.ndarray | range

    def whole(self, place: int, least: int, most: int, what: str) -> np.ndarray:
        """The numbers at this place, as integers."""
        values = self.values[place]
        with np.errstate(invalid="ignore"):
            integers = values.astype(np.int32, copy=False)
        if values.min() < least or values.max() > most or not np.array_equal(integers, values):
            i = np.argmax((values < least) | (values > most) | (integers != values))
            raise ValueError(f"line {self.lines[i]}: {what} must be a whole number from {least:,} to {most:,}")
        return integers


def as_ascii(data: bytes, path: Path) -> bytes:
    """With plain signs, spaces and line ends, from any encoding."""
    is_plain = data.isascii() and b"\0" not in data and b"\n" in data[:FIRST_LINE] and not data.endswith(b"\x1a")
    return data if is_plain else decode(data, path).translate(TYPOGRAPHY).encode()


def first_entry(data: bytes) -> tuple[int, int, str]:
    """Where the first line that is no comment begins, its number, and its text."""
    stream = io.BytesIO(data)
    for number, raw in enumerate(stream, 1):
        text = COMMENT.split(raw.decode())[0].strip()
        if text:
            return stream.tell() - len(raw), number, text
    raise ValueError("it has no entries")


def words_of(text: str, has_commas: bool) -> list[str]:
    return (
        [word.strip() for word in text.removesuffix(",").split(",")] if has_commas else text.replace(";", " ").split()
    )


def has_commas(text: str) -> bool:
    """Whether they part the numbers of this line. Those of `1 1 2,5` do not."""
    return "," in text and all(map(is_number, words_of(text, True)))


def read_columns(data: bytes) -> Columns:
    """The first line that is no comment shows the delimiter and the count."""
    start, first, text = first_entry(data)
    commas = has_commas(text)
    width = len(words_of(text, commas))
    _check_end(data)
    with suppress(ValueError, OverflowError, RuntimeError):
        is_entry = width == 3 and re.match(r"[1-9]\d*\s+[1-9]\d*\s", text)
        values = _by_scipy(data, start, Form(2, 1) if is_entry else Form(0, width, has_commas=commas))
        return Columns(values, range(first, first + len(values[0])))
    lines, rows = [], []
    for number, line in enumerate(data.decode().split("\n"), 1):
        text = COMMENT.split(line)[0].strip()
        if text:
            words = words_of(text, commas)
            rows.append([read_number(word, number) for word in words])
            lines.append(number)
            if len(words) != width:
                raise ValueError(f"line {number} has {len(words)} numbers, but line {first} has {width}")
    return Columns(list(np.array(rows).T), np.array(lines))


def _check_end(data: bytes) -> None:
    """A last number without a line end is cut short if it lacks the exponent that those before it have."""
    *others, last = data[-FIRST_LINE:].split(b"\n")[1:] or [b""]
    has_exponents = bool(others) and all(_EXPONENT.search(line.rstrip()) for line in others[-3:])
    if has_exponents and last.split()[-1:] not in ([], [b"0"]) and not _EXPONENT.search(last.rstrip()):
        count = data.count(b"\n") + 1
        raise ValueError(f"it ends within line {count}")


def _by_scipy(data: bytes, start: int, form: Form) -> list[np.ndarray]:
    """As a Matrix Market file of entries, or else of one long column. Raises unless all lines have this `form`."""
    count = sum(1 + np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")) for chunk in chunks(data, start))
    head = f"coordinate real general\n{2**31 - 1} {2**31 - 1} {count}"
    lines: Iterable[memoryview | bytes] = chunks(data, start)
    if not form.indices:
        head = f"array real general\n{count * form.values} 1"
        lines = (bytes(chunk).translate(_ONE_TO_A_LINE) for chunk in lines)
    with ThreadPoolExecutor(1) as executor:
        plain = executor.submit(plain_lines, data, start, form)
        found = scipy.io.mmread(
            io.BufferedReader(_Lines(chain([f"%%MatrixMarket matrix {head}".encode()], lines)), BUFFER)
        )
    if plain.result() != count:
        raise ValueError
    return [found.row + 1, found.col + 1, found.data] if form.indices else list(found.reshape(count, -1).T)


class _Lines(io.RawIOBase):
    """A stream of these parts, with a line end after each. Joining a large file would take as long as parsing it."""

    def __init__(self, parts: Iterable[memoryview | bytes]) -> None:
        self._parts, self._rest = (piece for part in parts for piece in (part, b"\n") if len(piece)), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._parts, b""))
        count = min(len(buffer), len(self._rest))
        buffer[:count], self._rest = self._rest[:count], self._rest[count:]
        return count
