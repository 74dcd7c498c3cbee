"""The forms of `.mat` files: binary up to v7, v7.3 (HDF5), and text."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sps

from ..operators.affine import Matrix
from .cells import read_cells


def read_mat(path: Path, head: bytes) -> Matrix | dict[str, Any]:
    """The variables, with dicts or SciPy's objects for structs; or the one matrix of `save -ascii`."""
    if head.startswith((b"MATLAB 7.3", b"\x89HDF")):
        import h5py

        with h5py.File(path, "r") as file:
            return _from_hdf5(file)
    if head.startswith((b"Octave-", b"\x1f\x8b")) or re.search(rb"^# (name:|Created by Octave)", head, re.MULTILINE):
        raise ValueError("it is in Octave's own format; save it again with save('-v7', file)")
    if head.startswith(b"MATLAB") or b"\0" in head:
        contents = scipy.io.loadmat(path, struct_as_record=False)
        return {name: value for name, value in contents.items() if not name.startswith("__")}
    table = read_cells(path)
    return table.numbers(list(range(table.width)))


def _from_hdf5(node: Any) -> Any:
    """MATLAB stores arrays transposed, cells as references, and sparse matrices as groups of their columns."""
    import h5py

    if isinstance(node, h5py.Group):
        if "MATLAB_sparse" not in node.attrs:
            own = [name for name in node if name[0] != "#" and isinstance(node.get(name, getlink=True), h5py.HardLink)]
            return {name: _from_hdf5(node[name]) for name in own}
        data, rows = (_numbers(node[name][()]).ravel() if name in node else np.zeros(0) for name in ("data", "ir"))
        starts = node["jc"][()].ravel().astype(int)
        matrix = sps.csc_matrix((data, rows.astype(int), starts), (int(node.attrs["MATLAB_sparse"]), len(starts) - 1))
        matrix.check_format()
        return matrix
    if (
        node.attrs.get("MATLAB_empty")
        or node.attrs.get("MATLAB_class") == b"char"
        or "MATLAB_object_decode" in node.attrs
    ):
        return None
    values = np.asarray(node[()])
    values = values.T if node.file.userblock_size or "MATLAB_class" in node.attrs else values
    if not h5py.check_ref_dtype(node.dtype):
        return _numbers(values)
    cells = np.empty(values.shape, dtype=object)
    for place, reference in np.ndenumerate(values):
        cells[place] = _from_hdf5(node.file[reference])
    return cells


def _numbers(values: np.ndarray) -> np.ndarray:
    return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values
