"""Harwell-Boeing and Rutherford-Boeing files.

SciPy's reader takes neither the symmetric kind, which most are, nor numbers that touch, nor a right-hand side.
"""

from __future__ import annotations

import re
from itertools import pairwise

import numpy as np
import scipy.sparse as sps

from .entries import check_size, completed
from .fortran import read_number

_KIND = re.compile(r"\s*([RCPI])([SUHZR])([AE])\s+(\d+)\s+(\d+)\s+(\d+)(\s+\d+)?\s*", re.IGNORECASE | re.ASCII)
_FORMAT = re.compile(r"\(\s*(?:-?\d+P\s*,?\s*)?\d*\s*\(?[IEDFG]S?(\d+)[^)]*\)", re.IGNORECASE | re.ASCII)
_SYMMETRY = {"S": "symmetric", "H": "hermitian", "Z": "skew-symmetric"}


def is_harwell_boeing(head: bytes) -> bool:
    return any(map(_KIND.fullmatch, head.decode("latin-1").splitlines()[2:3]))


def read_harwell_boeing(text: str) -> sps.csc_matrix:
    lines = text.split("\n")
    if len(lines) < 5 or (kind := _KIND.fullmatch(lines[2])) is None:
        raise ValueError("line 3 must give the kind and the size, such as RSA 48 48 224 0")
    (field, symmetry, form), (rows, columns, count) = (
        map(str.upper, kind.group(1, 2, 3)),
        map(int, kind.group(4, 5, 6)),
    )
    check_size(rows, columns, 3)
    if form == "E":
        raise ValueError("line 3: it holds element matrices; save the assembled matrix")
    cards, widths = [int(read_number(word, 2)) for word in lines[1].split()], list(map(int, _FORMAT.findall(lines[3])))
    sizes = [columns + 1, count] + ([] if field == "P" else [count * (2 if field == "C" else 1)])
    if len(cards) < 4 or len(widths) < len(sizes) or 0 in widths:
        raise ValueError("lines 2 and 4 must give the lengths and the formats of the pointers, indices and values")
    starts = np.cumsum([4 + any(cards[4:]), *cards[1:4]]).tolist()
    pointers, indices, *values = (
        _section(lines, start, stop, width, size)
        for (start, stop), width, size in zip(pairwise(starts), widths, sizes, strict=False)
    )
    if pointers[0] != 1 or pointers[-1] != count + 1 or (np.diff(pointers) < 0).any():
        raise ValueError(f"line {starts[0] + 1}: the column pointers must rise from 1 to {count + 1}")
    data = np.ones(count) if field == "P" else values[0].view(complex) if field == "C" else values[0]
    places = indices.astype(int) - 1, np.repeat(np.arange(columns), np.diff(pointers).astype(int))
    return completed(sps.coo_matrix((data, places), (rows, columns)), _SYMMETRY.get(symmetry, ""), lambda *_: 3)


def _section(lines: list[str], start: int, stop: int, width: int, size: int) -> np.ndarray:
    """Split at spaces if that gives as many numbers as there must be: not every writer keeps to its own widths."""
    numbered = list(enumerate(lines[start:stop], start + 1))
    words = [(word, number) for number, line in numbered for word in line.split()]
    if len(words) != size:
        fields = ((line[i : i + width], number) for number, line in numbered for i in range(0, len(line), width))
        words = [(word, number) for field, number in fields if (word := field.replace(" ", ""))]
    if len(words) != size:
        raise ValueError(f"lines {start + 1} to {stop} hold {len(words)} numbers, but the header asks for {size}")
    return np.array([read_number(*pair) for pair in words])
