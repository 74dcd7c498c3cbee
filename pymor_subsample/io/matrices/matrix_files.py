"""Matrices from the files of MATLAB, NumPy, PETSc and finite element programs."""

from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import scipy.sparse as sps

from ...operators.affine import Matrix
from .formats import UnknownFormatError, open_matrix_file
from .numbering import Partial
from .symmetry import check_size
from .variables import Node, WrongKeyError, look_up


def read_matrix(path: str | PathLike[str], key: str | None = None) -> Matrix:
    """Read a matrix as a two-dimensional array or a CSC matrix, of floats or complex numbers.

    Parameters
    ----------
    path
        A file of MATLAB, NumPy, SciPy, PETSc, Abaqus, CalculiX or Nastran, a Matrix Market or Harwell-Boeing file, or
        plain triplets. A stored triangle is mirrored where the format says so. Labelled unknowns are sorted by node
        and direction; CalculiX's stay in the order of its `.dof` file.
    key
        Which matrix, where the file holds several. As in MATLAB: `A`, `sys.E`, `sys(2).E`, or `sys.A{2}`, counted
        from 1. `rhs` is the right-hand side in a Harwell-Boeing or PETSc file.
    """
    with MatrixFiles() as files:
        found = files.read(Path(path), key)
    return found.matrix if isinstance(found, Partial) else found


class MatrixFiles(ExitStack):
    """Reads matrices, and opens each file only once, until the `with` block ends."""

    def __init__(self) -> None:
        super().__init__()
        self._contents: dict[Path, Node] = {}

    def read(self, path: Path, key: str | None) -> Matrix | Partial:
        if not path.is_file():
            raise FileNotFoundError(f"the matrix file {path} does not exist")
        try:
            if path not in self._contents:
                self._contents[path] = open_matrix_file(path, self)
            found = look_up(self._contents[path], key, path)
            value = found.matrix if isinstance(found, Partial) else found
            if sps.issparse(value):
                _check_structure(value)
        except (WrongKeyError, UnknownFormatError):
            raise
        except Exception as error:  # a user's file: SciPy, h5py and zipfile raise a dozen types on damaged ones
            raise ValueError(f"{path} cannot be read as a {path.suffix.lower() or 'matrix'} file: {error}") from None
        matrix = _as_matrix(value, f"{key} in {path}" if key else str(path))
        return replace(found, matrix=matrix) if isinstance(found, Partial) else matrix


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
