"""NumPy's arrays inside ZIP files."""

from __future__ import annotations

import math
import zipfile

import numpy as np
from numpy.lib import format as npy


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
