"""Matrices from MATLAB, Matrix Market, Harwell-Boeing, NumPy and SciPy files."""

import bz2
import gzip
import re
from contextlib import ExitStack
from os import PathLike
from pathlib import Path

import numpy as np
import scipy.sparse as sps

from ...operators.affine import Matrix
from ..limits import read_unpacked
from ..text import decode
from .harwell_boeing import is_harwell_boeing, read_harwell_boeing
from .matlab import read_mat
from .matrix_market import read_matrix_market
from .npy import read_numpy
from .symmetry import check_size
from .variables import Node, WrongKeyError, look_up

_TEXT = re.compile(r"\.(mtx|mm|gz|bz2|hb|rb|[rcpi][suhzr]a)")
_BINARY = (".mat", ".npy", ".npz")
HEAD_BYTES = 512  # enough to tell the formats apart


def read_matrix(path: str | PathLike[str], key: str | None = None) -> Matrix:
    """Read a matrix as a two-dimensional array or a CSC matrix, of floats or complex numbers.

    Parameters
    ----------
    path
        A `.mat` file, a Matrix Market or Harwell-Boeing file (also gzipped), a `.npy` file, or a `.npz` file
        from NumPy or from `scipy.sparse.save_npz`.
    key
        Which matrix, where the file holds several. As in MATLAB: `A`, `sys.E`, `sys(2).E`, or `sys.A{2}`, counted
        from 1. `rhs` is the right-hand side in a Harwell-Boeing file.
    """
    with MatrixFiles() as files:
        return files.read(Path(path), key)


class MatrixFiles(ExitStack):
    """Reads matrices, and opens each file only once, until the `with` block ends."""

    def __init__(self) -> None:
        super().__init__()
        self._contents: dict[Path, Node] = {}

    def read(self, path: Path, key: str | None) -> Matrix:
        head = _head(path)
        try:
            if path not in self._contents:
                self._contents[path] = self._open(path, head)
            value = look_up(self._contents[path], key, path)
            if sps.issparse(value):
                _check_structure(value)
        except WrongKeyError:
            raise
        except Exception as error:  # a user's file: SciPy, h5py and zipfile raise a dozen types on damaged ones
            raise ValueError(f"{path} cannot be read as a {path.suffix.lower()} file: {error}") from None
        return _as_matrix(value, f"{key} in {path}" if key else str(path))

    def _open(self, path: Path, head: bytes) -> Node:
        suffix = path.suffix.lower()
        if suffix in _BINARY and not _is_market(head):
            return read_mat(path, head, self) if suffix == ".mat" else read_numpy(path, self)
        data = _text_bytes(path)
        is_named_market = suffix in (".mtx", ".mm", ".gz", ".bz2")
        if _is_market(data) or (is_named_market and not is_harwell_boeing(data[:HEAD_BYTES])):
            return read_matrix_market(data, path)
        return read_harwell_boeing(decode(data, path))


def _head(path: Path) -> bytes:
    """The first bytes of a file of a known format."""
    if not path.is_file():
        raise FileNotFoundError(f"the matrix file {path} does not exist")
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    suffix = path.suffix.lower()
    if not (suffix in _BINARY or _TEXT.fullmatch(suffix) or _is_market(head) or is_harwell_boeing(head)):
        raise ValueError(f"{path} is of no known matrix format; use .mat, .mtx, .mtx.gz, .hb, .npy or .npz")
    return head


def _text_bytes(path: Path) -> bytes:
    suffix = path.suffix.lower()
    if suffix not in (".gz", ".bz2"):
        return path.read_bytes()
    with gzip.open(path) if suffix == ".gz" else bz2.open(path) as stream:
        return read_unpacked(stream, path)


def _is_market(head: bytes) -> bool:
    return b"%matrixmarket" in head[:64].replace(b"\0", b"").lower()


def _check_structure(matrix: Matrix) -> None:
    """SciPy's routines trust the indices, and would read outside their arrays."""
    check_size(matrix.shape[0], matrix.shape[-1], "the shape")
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)


def _as_matrix(value: Matrix, where: str) -> Matrix:
    if not hasattr(value, "dtype") or value.dtype.kind not in "biufc" or value.ndim > 2 or 0 in value.shape:
        raise ValueError(f"{where} is not a matrix of numbers")
    dtype = complex if value.dtype.kind == "c" else float
    value = value.reshape(-1, 1) if value.ndim < 2 else value
    matrix = sps.csc_matrix(value, dtype=dtype) if sps.issparse(value) else np.array(value, dtype=dtype)
    if not np.isfinite(matrix.data if sps.issparse(matrix) else matrix).all():
        raise ValueError(f"{where} has NaN or infinite entries")
    return matrix
