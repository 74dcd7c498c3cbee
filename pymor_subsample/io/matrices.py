"""Matrices from MATLAB, Matrix Market, Harwell-Boeing, NumPy and SciPy files."""

from __future__ import annotations

import bz2
import gzip
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sps

from .._tools.checks import unknown_name
from ..operators.affine import Matrix
from .harwell_boeing import is_harwell_boeing, read_harwell_boeing
from .matlab import read_mat
from .matrix_market import read_matrix_market
from .text import decode

_TEXT = re.compile(r"\.(mtx|mm|gz|bz2|hb|rb|[rcpi][suhzr]a)")
_KEY_PART = re.compile(r"\.?(\w+)|\{\s*(\d+)\s*\}")


def read_matrix(path: str | PathLike[str], key: str | None = None) -> Matrix:
    """Read a matrix as a two-dimensional array or a CSC matrix, of floats or complex numbers.

    Parameters
    ----------
    path
        A `.mat` file, a Matrix Market or Harwell-Boeing file (also gzipped), a `.npy` file, or a `.npz` file
        from NumPy or from `scipy.sparse.save_npz`.
    key
        Which matrix, where the file holds several. As in MATLAB: `A`, `sys.E`, or `sys.A{2}` with cells counted from 1.
    """
    path = Path(path)
    return pick_matrix(read_contents(path), path, key)


def read_contents(path: Path) -> Any:
    """All that the file holds: one matrix, or a dict of variables."""
    if not path.is_file():
        raise FileNotFoundError(f"the matrix file {path} does not exist")
    with path.open("rb") as file:
        head = file.read(512)
    suffix = path.suffix.lower()
    if not (
        suffix in (".mat", ".npy", ".npz") or _TEXT.fullmatch(suffix) or _is_market(head) or is_harwell_boeing(head)
    ):
        raise ValueError(f"{path} is of no known matrix format; use .mat, .mtx, .mtx.gz, .hb, .npy or .npz")
    try:
        if suffix in (".mat", ".npy", ".npz") and not _is_market(head):
            return read_mat(path, head) if suffix == ".mat" else _read_numpy(path)
        data = {".gz": gzip.decompress, ".bz2": bz2.decompress}.get(suffix, bytes)(path.read_bytes())
        if not _is_market(data) and (is_harwell_boeing(data[:512]) or suffix not in (".mtx", ".mm", ".gz", ".bz2")):
            return read_harwell_boeing(decode(data, path))
        return read_matrix_market(data, path)
    except Exception as error:  # the readers raise a dozen types on damaged files
        raise ValueError(f"{path} cannot be read as a {suffix} file: {error}") from None


def _is_market(head: bytes) -> bool:
    return b"%matrixmarket" in head[:64].replace(b"\0", b"").lower()


def pick_matrix(contents: Any, path: Path, key: str | None) -> Matrix:
    """The checked matrix under `key` in what `read_contents` gave."""
    where = f"{key} in {path}" if key else str(path)
    if key is not None and not isinstance(contents, Mapping):
        raise ValueError(f"{path} holds a single matrix, so the key {key!r} has no meaning; remove it")
    if key is None and isinstance(contents, Mapping):
        if len(contents) != 1:
            raise ValueError(f"{path} holds {len(contents)} variables; choose one by key: {', '.join(contents)}")
        key = next(iter(contents))
    value = contents if key is None else contents[key] if key in contents else _follow(contents, key, path)
    while getattr(value, "dtype", None) == np.dtype(object) and value.size == 1 and not _fields(value):
        value = value.item()  # a single cell
    if fields := _fields(value):
        raise ValueError(f"{where} is a struct; name one of its fields: {', '.join(f'{key}.{f}' for f in fields)}")
    if getattr(value, "dtype", None) == np.dtype(object):
        raise ValueError(f"{where} is a cell array; name one of its cells, {key}{{1}} to {key}{{{value.size}}}")
    if not hasattr(value, "dtype") or value.dtype.kind not in "biufc" or value.ndim > 2 or 0 in value.shape:
        raise ValueError(f"{where} is not a matrix of numbers")
    dtype = complex if value.dtype.kind == "c" else float
    value = value.reshape(-1, 1) if value.ndim < 2 else value
    matrix = sps.csc_matrix(value, dtype=dtype) if sps.issparse(value) else np.array(value, dtype=dtype)
    if not np.isfinite(matrix.data if sps.issparse(matrix) else matrix).all():
        raise ValueError(f"{where} has NaN or infinite entries")
    return matrix


def _read_numpy(path: Path) -> Any:
    with path.open("rb") as file:
        contents = np.load(file, allow_pickle=False)
        if isinstance(contents, np.ndarray):
            return contents
        return sps.load_npz(path) if {"format", "data", "shape"} <= set(contents) else dict(contents)


def _fields(value: Any) -> dict[str, Any] | None:
    """The variables of a file, or the fields of a 1 x 1 struct."""
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, np.ndarray) and value.dtype == object and value.size == 1:
        struct = value.item()
        if isinstance(struct, scipy.io.matlab.mat_struct):
            return {name: field for name, field in vars(struct).items() if name != "_fieldnames"}
    return None


def _follow(value: Any, key: str, path: Path) -> Any:
    if _KEY_PART.sub("", key) or not key:
        raise ValueError(f"the key {key!r} is malformed; write it as in MATLAB, such as A, sys.E or sys.A{{2}}")
    for part in _KEY_PART.finditer(key):
        name, before = part[1], key[: part.start()]
        if name is not None:
            fields = _fields(value)
            if fields is None:
                raise ValueError(f"{before} in {path} is not a struct, so it has no field {name!r}")
            if name not in fields:
                raise unknown_name(f"key in {path}:", name, fields)
            value = fields[name]
        elif getattr(value, "dtype", None) != np.dtype(object) or _fields(value):
            raise ValueError(f"{before} in {path} is not a cell array")
        elif not 1 <= int(part[2]) <= value.size:
            raise ValueError(f"{before} in {path} has cells 1 to {value.size}, but no cell {part[2]}")
        else:
            value = value.ravel(order="F")[int(part[2]) - 1]
    return value
