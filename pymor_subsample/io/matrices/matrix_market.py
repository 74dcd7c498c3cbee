"""Matrix Market files, checked against their banner.

SciPy's reader is fast, but stops at the first character that it does not expect and goes on with the next line. So it
gets only files whose every line has the plain form. Others are read line by line, or refused with the line.
"""

import io
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sps

from ...operators.affine import Matrix
from .columns import as_ascii
from .fortran import read_number
from .plain import Form, plain_lines
from .symmetry import check_size, completed

_BANNER = re.compile(
    r"%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|unsigned-integer|complex|pattern)"
    r"\s+(general|symmetric|hermitian|skew-symmetric)"
)


@dataclass(frozen=True)
class _Header:
    """`start` is where the entries begin, after `lines` lines."""

    sparse: bool
    field: str
    symmetry: str
    shape: tuple[int, int]
    entries: int
    start: int
    lines: int

    @property
    def values(self) -> int:
        """The numbers in an entry, apart from its indices."""
        return {"pattern": 0, "complex": 2}.get(self.field, 1)


def read_matrix_market(data: bytes, path: Path) -> Matrix:
    data = as_ascii(data, path)
    header = _header(data)
    matrix = _read_plain(data, header)
    if matrix is None:
        # What Fortran programs write needs only another spelling.
        header_end, body = data[: header.start], data[header.start :].translate(bytes.maketrans(b"dD", b"ee"))
        matrix = _read_plain(header_end + body.replace(b" +", b" "), header)
    return _read_lines(data, header) if matrix is None else matrix


def _header(data: bytes) -> _Header:
    stream, banner = io.BytesIO(data), None
    for number, raw in enumerate(stream, 1):
        line = raw.decode().strip()
        if banner is None and line:
            banner = _BANNER.fullmatch(line.lower())
            if banner is None or banner.group(1, 2) == ("array", "pattern"):
                raise ValueError(
                    f"line {number} must be a banner such as %%MatrixMarket matrix coordinate real general"
                )
        elif banner and line and not line.startswith("%"):
            sparse, words = banner[1] == "coordinate", line.partition("%")[0].split()
            if len(words) != 2 + sparse or not all(re.fullmatch(r"[0-9]{1,10}", word) for word in words):
                raise ValueError(f"line {number} must give the rows, the columns{' and the entries' * sparse}")
            rows, columns, *entries = map(int, words)
            check_size(rows, columns, f"line {number}")
            if banner[3] != "general" and rows != columns:
                raise ValueError(f"line {number}: a {banner[3]} matrix must be square")
            triangle = rows * (rows + (-1 if banner[3] == "skew-symmetric" else 1)) // 2
            count = entries[0] if sparse else rows * columns if banner[3] == "general" else triangle
            return _Header(sparse, banner[2], banner[3], (rows, columns), count, stream.tell(), number)
    raise ValueError("it has no banner and size line")


def _read_plain(data: bytes, header: _Header) -> Matrix | None:
    """Through SciPy, if every line has the form that the banner asks for. The check runs beside the sorting."""
    if header.entries > len(data) or not header.entries:
        return None
    try:
        matrix = scipy.io.mmread(io.BytesIO(data if data.endswith(b"\n") else data + b"\n"))
    except (ValueError, OverflowError, RuntimeError):
        return None
    with ThreadPoolExecutor(1) as executor:
        plain = executor.submit(
            plain_lines, data, header.start, Form(2 * header.sparse, header.values, "integer" in header.field)
        )
        if header.sparse and header.symmetry != "general":
            rows, columns = matrix.row[: header.entries], matrix.col[: header.entries]  # the mirror images follow
            if (rows < columns).any() and (rows > columns).any():
                return None
        matrix = matrix.tocsc() if header.sparse else matrix
    diagonal = matrix.diagonal() if header.symmetry in ("hermitian", "skew-symmetric") else np.zeros(0)
    fits = not (diagonal.imag if header.symmetry == "hermitian" else diagonal).any()
    return matrix if plain.result() == header.entries and fits else None


def _read_lines(data: bytes, header: _Header) -> Matrix:
    lines: list[int] = []
    entries, width = [], 2 * header.sparse + header.values
    for number, line in enumerate(data[header.start :].decode().split("\n"), header.lines + 1):
        words = line.partition("%")[0].split()
        if words:
            if len(words) != width:
                raise ValueError(f"line {number} has {len(words)} numbers, but the banner asks for {width}")
            if len(lines) == header.entries:
                raise ValueError(f"line {number} is beyond the {header.entries} entries that the header asks for")
            lines.append(number)
            entries.append([read_number(word, number) for word in words])
    if len(lines) < header.entries:
        last = lines[-1] if lines else header.lines
        raise ValueError(f"it ends after line {last}, with {len(lines)} of {header.entries} entries")
    table = np.reshape(entries, (len(lines), width))
    rows, columns = _places(table, header, lines)
    values = table[:, 2 * header.sparse :] @ [1, 1j][: header.values] if header.values else np.ones(len(table))

    def line_of(row: int, column: int) -> int:
        return lines[np.flatnonzero((rows == row) & (columns == column))[-1]]

    matrix = completed(sps.coo_matrix((values, (rows, columns)), header.shape), header.symmetry, line_of)
    return matrix if header.sparse else matrix.toarray()


def _places(table: np.ndarray, header: _Header, lines: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each entry, from 0."""
    if header.sparse:
        indices = table[:, :2]
        for i in np.flatnonzero(((indices % 1 != 0) | (indices < 1) | (indices > header.shape)).any(axis=1))[:1]:
            raise ValueError(f"line {lines[i]}: the indices must be whole numbers from 1 to {header.shape}")
        return indices[:, 0].astype(int) - 1, indices[:, 1].astype(int) - 1
    if header.symmetry == "general":
        return np.divmod(np.arange(len(table)), header.shape[0] or 1)[::-1]
    columns, rows = np.triu_indices(header.shape[0], int(header.symmetry == "skew-symmetric"))
    return rows, columns
