"""The matrices that CalculiX stores for `SOLVER=MATRIXSTORAGE`, with the `.dof` file beside them."""

import re
from pathlib import Path

import numpy as np

from ...operators.affine import Matrix
from ..text import decode
from .columns import Columns
from .numbering import Partial, labels_of
from .symmetry import MOST_UNKNOWNS, mirrored

SUFFIXES = (".sti", ".mas", ".con", ".sph", ".str")
_LABEL = re.compile(r"\s*(\d{1,10})\.(\d{1,3})\s*", re.ASCII)


def read_calculix(table: Columns, path: Path) -> Matrix | Partial:
    """The upper triangle is stored column by column, with the whole diagonal."""
    if len(table.values) != 3:
        raise ValueError(f"line {table.lines[0]} must give a row, a column and a value")
    rows, columns = (table.whole(place, 1, MOST_UNKNOWNS, "an index") - 1 for place in (0, 1))
    labels, size = _read_labels(path), int(columns.max()) + 1
    for i in np.flatnonzero(rows > columns)[:1]:
        raise ValueError(f"line {table.lines[i]}: CalculiX stores no entry below the diagonal")
    diagonal = np.bincount(rows[rows == columns], minlength=max(size, 0 if labels is None else len(labels)))
    for i in np.flatnonzero(diagonal != 1)[:1]:
        raise ValueError(
            f"up to its end after line {table.lines[-1]}, it has the diagonal entry {i + 1} {diagonal[i]} times"
        )
    matrix = mirrored(rows, columns, table.values[2], size)
    if labels is None or size == 2 * len(labels):  # cyclic symmetry has a real and an imaginary unknown for each
        return matrix
    if size != len(labels):
        raise ValueError(f"it has {size:,} rows, but its .dof file ends after line {len(labels)}")
    return Partial(matrix, labels, labels)


def _read_labels(path: Path) -> np.ndarray | None:
    name = path.name.removesuffix(".gz").removesuffix(".bz2")
    path = path.with_name(name).with_suffix(".DOF" if Path(name).suffix.isupper() else ".dof")
    if not path.is_file():
        return None
    matches = list(map(_LABEL.fullmatch, decode(path.read_bytes(), path).rstrip().split("\n")))
    if not all(matches):
        raise ValueError(f"line {matches.index(None) + 1} of {path.name} must be node.direction, such as 12.3")
    labels = labels_of(*np.array([match.groups() for match in matches if match], dtype=np.int64).T)
    order = np.argsort(labels, kind="stable")
    for i in order[1:][np.diff(labels[order]) == 0][:1]:
        raise ValueError(f"line {i + 1} of {path.name} repeats an earlier one")
    return labels
