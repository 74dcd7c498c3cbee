"""The forms of `.mat` files: binary up to v7, v7.3 (HDF5), and text."""

import math
import re
import struct
import zlib
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import numpy as np
import scipy.io
from scipy.io.matlab import mat_struct

from ...operators.affine import Matrix
from ..limits import ARRAY_BYTES, check_unpacked
from ..tables.cells import read_cells
from ..text import Document
from .variables import Elements, Node, Variables

# In MATLAB's level 5 format: where the variables begin, and the type of a packed one.
HEADER_BYTES, COMPRESSED = 128, 15
PACKED_CHUNK = 2**14  # unpacks to at most 16 MB


def read_mat(path: Path, head: bytes, cleanup: ExitStack) -> Node:
    """The variables, or the one matrix of `save -ascii`. `cleanup` closes the file."""
    if head.startswith((b"MATLAB 7.3", b"\x89HDF")):
        from .hdf5 import read_hdf5  # h5py is slow to import

        return read_hdf5(path, cleanup)
    if head.startswith((b"Octave-", b"\x1f\x8b")) or re.search(rb"^# (name:|Created by Octave)", head, re.MULTILINE):
        raise ValueError("it is in Octave's own format; save it again with save('-v7', file)")
    if head.startswith(b"MATLAB") or b"\0" in head:
        return _binary_variables(path)
    table = read_cells(Document.read(path, "matrix file"))
    return table.numbers(list(range(table.width)))


def _binary_variables(path: Path) -> Variables:
    listed = scipy.io.whosmat(path)
    names = [name for name, _, _ in listed]

    def read(name: str) -> Node:
        _, shape, kind = listed[names.index(name)]
        entries = 0 if kind in ("sparse", "logical") else math.prod(shape)  # SciPy calls a sparse logical one logical
        check_unpacked(8 * entries, path.stat().st_size, ARRAY_BYTES)
        if scipy.io.matlab.matfile_version(path)[0] == 1:
            _check_packed(path, names.index(name))
        return _converted(scipy.io.loadmat(path, struct_as_record=False, variable_names=[name])[name])

    return Variables([name for name in names if not name.startswith("__")], read)


def _check_packed(path: Path, position: int) -> None:
    """Count what the variable at this position unpacks to, without keeping it."""
    with path.open("rb") as file:
        order = "<" if file.read(HEADER_BYTES).endswith(b"IM") else ">"
        for _ in range(position):
            file.seek(_tag(file, order)[1], 1)
        kind, left = _tag(file, order)
        unpacker, size = zlib.decompressobj(), 0
        for start in range(0, left if kind == COMPRESSED else 0, PACKED_CHUNK):
            size += len(unpacker.decompress(file.read(min(PACKED_CHUNK, left - start))))
            check_unpacked(size, path.stat().st_size, ARRAY_BYTES)


def _tag(file: BinaryIO, order: str) -> tuple[int, int]:
    """The type and the length of the next variable."""
    return struct.unpack(f"{order}II", file.read(8))


def _converted(value: Matrix) -> Node:
    """SciPy gives cell arrays and arrays of structs alike, as arrays of objects."""
    if isinstance(value, mat_struct):
        return Variables(_field_names(value), lambda name: _converted(getattr(value, name)))
    if getattr(value, "dtype", None) != np.dtype(object):
        return value
    entries = value.ravel(order="F")
    fields = _field_names(entries[0]) if entries.size and isinstance(entries[0], mat_struct) else ()
    if fields and entries.size == 1:
        return _converted(entries[0])
    return Elements(entries.size, lambda i: _converted(entries[i]), fields)


def _field_names(value: mat_struct) -> tuple[str, ...]:
    return tuple(name for name in vars(value) if name != "_fieldnames")
