"""MATLAB's v7.3 files, which are HDF5: arrays transposed, cells as references, sparse matrices as groups."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import cast

import h5py
import numpy as np
import scipy.sparse as sps

from ..limits import ARRAY_BYTES, check_unpacked
from .variables import Elements, Node, Variables


def read_hdf5(path: Path, cleanup: ExitStack) -> Node:
    """The variables of a file, which stays open until `cleanup` ends."""
    return _value(cleanup.enter_context(h5py.File(path, "r")))


def _value(node: h5py.Group | h5py.Dataset) -> Node:
    """`None` stands for what is no matrix, no struct and no cell array."""
    if isinstance(node, h5py.Group):
        return _sparse(node) if "MATLAB_sparse" in node.attrs else _struct(node)
    if node.attrs.get("MATLAB_empty") or _class_of(node) == b"char" or "MATLAB_object_decode" in node.attrs:
        return None
    values = _array(node)
    values = values.T if node.file.userblock_size or _class_of(node) else values
    if not h5py.check_ref_dtype(node.dtype):
        return values
    references = values.ravel(order="F")
    return Elements(references.size, lambda i: _value(node.file[references[i]]))


def _struct(group: h5py.Group) -> Variables | Elements:
    """In an array of structs, each field holds a reference for each element, and has no class of its own."""
    names = tuple(name for name in group if not name.startswith("#"))
    fields = Variables(names, lambda name: _value(_member(group, name)))
    if _class_of(group) == b"struct" and names and _is_own(group, names[0]):
        first = group[names[0]]
        if isinstance(first, h5py.Dataset) and h5py.check_ref_dtype(first.dtype) and not _class_of(first):
            return Elements(first.size, lambda i: Variables(names, lambda n: cast(Elements, fields[n]).read(i)), names)
    return fields


def _sparse(group: h5py.Group) -> sps.csc_matrix:
    names = set(group)  # `in` would follow a link
    data, rows, starts = (
        _array(_member(group, name)).ravel() if name in names else np.zeros(0) for name in ("data", "ir", "jc")
    )
    shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
    return sps.csc_matrix((data, rows.astype(int), starts.astype(int)), shape)


def _member(group: h5py.Group, name: str) -> h5py.Group | h5py.Dataset:
    if not _is_own(group, name):
        raise ValueError(f"{name} is a link, which may lead to another file and is not followed")
    return group[name]


def _is_own(group: h5py.Group, name: str) -> bool:
    return isinstance(group.get(name, getlink=True), h5py.HardLink)


def _array(dataset: h5py.Dataset) -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"the numbers of {dataset.name} are kept in another file, which is not followed")
    if dataset.dtype.hasobject and not h5py.check_ref_dtype(dataset.dtype):
        return np.zeros(0)  # text, or rows of any length
    entries = max(dataset.size, math.prod(dataset.chunks or ()))
    check_unpacked(entries * max(dataset.dtype.itemsize, 8), dataset.file.id.get_filesize(), ARRAY_BYTES)
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values


def _class_of(node: h5py.Group | h5py.Dataset) -> bytes:
    name = node.attrs.get("MATLAB_class", b"")
    return name.encode() if isinstance(name, str) else name
