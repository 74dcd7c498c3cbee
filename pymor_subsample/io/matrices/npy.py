"""NumPy's `.npy` arrays, alone or inside ZIP files."""

import math
import zipfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import scipy.sparse as sps
from numpy.lib import format as npy

from ...operators.affine import Matrix
from ..limits import ARRAY_BYTES, check_unpacked
from .variables import Variables


def read_numpy(path: Path, cleanup: ExitStack) -> Matrix | Variables:
    """The array of a `.npy` file, the matrix of `scipy.sparse.save_npz`, or the arrays of another `.npz` file."""
    with path.open("rb") as file:
        if file.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX:
            return np.array(np.load(path, mmap_mode="r", allow_pickle=False))  # fails if the file is too short
    archive = cleanup.enter_context(zipfile.ZipFile(path))
    members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}

    def read(name: str) -> np.ndarray:
        check_unpacked(members[name].file_size, path.stat().st_size, ARRAY_BYTES)
        return read_member(archive, members[name].filename)

    if {"format", "data", "shape"} <= members.keys():
        check_unpacked(sum(member.file_size for member in members.values()), path.stat().st_size, ARRAY_BYTES)
        return sps.load_npz(path)
    return Variables(members, read)


def read_member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """The array in this member, which must be just as long as its header says: NumPy allocates before it reads."""
    with archive.open(name) as member:
        read_header = npy.read_array_header_1_0 if npy.read_magic(member) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(member)
        if member.tell() + math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size:
            raise ValueError(f"{name} does not hold a plain array of the shape {shape}, as its header says")
        if max(shape, default=0) > 2**31:  # an empty array can claim any length
            raise ValueError(f"{name} has the shape {shape}")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)
