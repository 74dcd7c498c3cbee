"""A fast check that every line holds the same plain numbers, which SciPy's reader takes on trust."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_CHUNK = 2**18  # bytes that stay in the cache


class Form(NamedTuple):
    """So many unsigned integers, and then so many numbers, which may have to be whole."""

    indices: int
    values: int
    is_whole: bool = False
    has_commas: bool = False  #: Whether one stands between each two.


def plain_lines(data: bytes, start: int, form: Form) -> int:
    """The number of lines from `start` on, if each has this `form`; otherwise 0."""
    counts = [_in_chunk(np.frombuffer(chunk, np.uint8), form) for chunk in chunks(data, start)]
    return sum(counts) if all(counts) else 0


def chunks(data: bytes, start: int) -> Iterator[memoryview]:
    """Views of whole lines from `start` on, each without its last line end."""
    end = len(data)
    while data[end - 1 : end].isspace():
        end -= 1
    while start < end:
        stop = data.find(b"\n", start + _CHUNK, end)
        stop = end if stop < 0 else stop
        yield memoryview(data)[start:stop]
        start = stop + 1


def _in_chunk(text: np.ndarray, form: Form) -> int:
    """The same for whole lines.

    A regular expression would take ten times as long as SciPy. Here an integer holds a bit for each character, and a
    cursor in every line at once: a shift steps over one character, and the carry of an addition over a whole run.
    """

    def bits(mask: np.ndarray) -> int:
        return int.from_bytes(np.packbits(mask, bitorder="little").tobytes(), "little")

    def run(cursors: int, kind: int) -> int:
        return (cursors + kind | kind) ^ kind

    def optional(cursors: int, kind: int) -> int:
        return cursors + (cursors & kind)

    digit = bits(text - np.uint8(ord("0")) < 10)
    minus = bits(text == ord("-"))
    blank = bits(text <= ord(" "))
    ends = bits(text == ord("\n"))
    blank ^= ends
    comma = bits(text == ord(",")) if form.has_commas else 0
    point, letter = (0, 0) if form.is_whole else (bits(text == ord(".")), bits(text | 0x20 == ord("e")))
    cursors, ends = run(ends << 1 | 1, blank), ends | 1 << len(text)
    for place in range(form.indices + form.values):  # a cursor that meets the wrong character is dropped
        if place:
            cursors = run((run(cursors, blank) & comma) << 1 if form.has_commas else cursors & blank, blank)
        if place < form.indices:
            cursors = run(cursors & digit, digit)
            continue
        cursors = optional(cursors, minus)
        cursors = run(optional(run(cursors & digit, digit), point) | (cursors & point) << 1 & digit, digit)
        exponents = cursors & letter
        if exponents:
            cursors ^= exponents ^ run(optional(exponents << 1, minus | bits(text == ord("+"))) & digit, digit)
    return ends.bit_count() if run(cursors, blank) == ends else 0
