"""What Abaqus writes for `*MATRIX OUTPUT`: in the form of its matrix input, with node labels, or as coordinates."""

import re
from pathlib import Path

import numpy as np
import scipy.sparse as sps

from .columns import Columns, first_entry, read_columns
from .numbering import DIRECTIONS, LARGEST_NODE, Partial, described, numbered
from .symmetry import mirrored
from .triplets import read_pairs, read_triplets

_NAME = re.compile(r"_(STIF|MASS|DMP[VS]|LOAD)\d+", re.IGNORECASE)


def kind_by_name(path: Path) -> str | None:
    """That which Abaqus has put into the name, such as `STIF`."""
    match = _NAME.search(path.name)
    return match and match[1].upper()


def read_abaqus_load(data: bytes) -> Partial:
    """A file that begins with a keyword."""
    start, number, text = first_entry(data)
    keyword = "".join(text.upper().split())
    if not keyword.startswith("*CLOAD"):
        raise ValueError(
            f"line {number}: {text!r} is not read. Abaqus's *ELEMENT MATRIX OUTPUT is not assembled; "
            "write the matrix with *MATRIX GENERATE and *MATRIX OUTPUT"
        )
    if "IMAG" in keyword or b"*CLOAD" in data[start + 1 :].upper():
        raise ValueError(f"line {number}: only one real load is read; put each *CLOAD, REAL into a file of its own")
    table = read_columns(data[:start] + b"*" + data[start:].lstrip())  # the keyword becomes a comment
    if len(table.values) != 3:
        raise ValueError(f"line {table.lines[0]} must give a node, a direction and a value")
    labels, (rows,) = numbered(_labels(table, 0))
    return Partial(sps.csc_matrix((table.values[2], (rows, np.zeros_like(rows)))), labels)


def read_abaqus_matrix(table: Columns) -> Partial:
    """Lines of row node, row direction, column node, column direction, and value."""
    labels, (rows, columns) = numbered(_labels(table, 0), _labels(table, 2))
    has_diagonal = np.zeros(len(labels), dtype=bool)
    has_diagonal[rows[rows == columns]] = True
    count = has_diagonal.sum()
    if rows[-1] != columns[-1] and 0 < count < len(labels) and has_diagonal[:count].all():
        raise ValueError(
            f"it ends after line {table.lines[-1]}, before the diagonal entry of {described(labels[count])}"
        )
    return Partial(mirrored(rows, columns, table.values[4], len(labels)), labels, labels)


def read_abaqus_coordinates(table: Columns, kind: str) -> Partial:
    if len(table.values) == 2 and kind == "LOAD":
        return read_pairs(table)
    if len(table.values) != 3:
        raise ValueError(f"line {table.lines[0]} must give a row, a column and a value")
    entries = read_triplets(table).matrix.tocoo()
    return Partial(entries if kind == "LOAD" else mirrored(entries.row, entries.col, entries.data, max(entries.shape)))


def _labels(table: Columns, place: int) -> tuple[np.ndarray, np.ndarray]:
    nodes = table.whole(place, -LARGEST_NODE, LARGEST_NODE, "a node")
    return nodes, table.whole(place + 1, 0, DIRECTIONS - 1, "a direction")
