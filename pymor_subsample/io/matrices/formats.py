"""Which reader a file goes to. Many formats share a suffix, so the content decides where it can."""

import bz2
import gzip
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ..limits import read_unpacked
from ..text import decode
from . import abaqus, calculix
from .columns import as_ascii, first_entry, has_commas, read_columns
from .dmig import has_dmig, read_dmig
from .harwell_boeing import is_harwell_boeing, read_harwell_boeing
from .matlab import read_mat
from .matrix_market import read_matrix_market
from .npy import read_numpy
from .op4 import is_binary_op4, is_op4, read_op4
from .petsc import is_petsc, read_petsc
from .triplets import read_triplets
from .variables import Node

HEAD_BYTES = 512  # enough to tell the formats apart
BINARY, MARKET, TABLES, BULK = (
    (".mat", ".npy", ".npz"),
    (".mtx", ".mm"),
    (".dat", ".txt", ".csv"),
    (".pch", ".bdf", ".nas"),
)
_HARWELL_BOEING = re.compile(r"\.(hb|rb|matrix|[rcpi][suhzr]a)")
MARKS = b"\xef\xbb\xbf\xfe\xff"  # the bytes of a byte-order mark
NOT_READ = {
    ".op4": "it is a binary OP4 file; let OUTPUT4 write text, by FORM=FORMATTED in its ASSIGN statement",
    ".op2": "Nastran's OP2 files are not read; write the matrix as text OP4, or as DMIG by PARAM,EXTOUT,DMIGPCH",
    ".full": "ANSYS's .full files are not read; convert it with HBMAT in /AUX2",
    ".sim": "Abaqus's .sim files are not read; write the matrix with *MATRIX OUTPUT",
}


class UnknownFormatError(ValueError):
    """Neither the name nor the content shows one."""


def open_matrix_file(path: Path, cleanup: ExitStack) -> Node:
    """The matrix, or the named ones. `cleanup` closes the file."""
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if suffix in BINARY and not (_is_market(head) or is_petsc(head)):
        return read_mat(path, head, cleanup) if suffix == ".mat" else read_numpy(path, cleanup)
    if suffix not in (".gz", ".bz2"):
        return _by_content(path.read_bytes(), path, suffix)
    with gzip.open(path) if suffix == ".gz" else bz2.open(path) as stream:
        return _by_content(read_unpacked(stream, path), path, Path(path.stem).suffix.lower() or MARKET[0])


def _by_content(data: bytes, path: Path, suffix: str) -> Node:
    if is_petsc(data):
        return read_petsc(data)
    if _is_market(data):
        return read_matrix_market(data, path)
    if suffix in NOT_READ and (suffix != ".op4" or is_binary_op4(data)):
        raise ValueError(NOT_READ[suffix])
    if _HARWELL_BOEING.fullmatch(suffix) or is_harwell_boeing(data[:HEAD_BYTES]):
        return read_harwell_boeing(decode(data, path))
    if suffix == ".op4" or is_op4(data[:HEAD_BYTES].replace(b"\0", b"").lstrip(MARKS)):
        return read_op4(decode(data, path))
    if suffix not in (*MARKET, *TABLES, *BULK, *calculix.SUFFIXES) and not has_dmig(data):
        raise UnknownFormatError(f"{path} is of no known matrix format; docs/model-files.md lists them")
    data = as_ascii(data, path)
    start = first_entry(data)[2]
    if suffix in BULK or (not re.match(r"[-+.\d]", start) and has_dmig(data)):
        return read_dmig(data.decode())
    return abaqus.read_abaqus_load(data) if start.startswith("*") else _from_columns(data, path, suffix)


def _from_columns(data: bytes, path: Path, suffix: str) -> Node:
    table, kind = read_columns(data), abaqus.kind_by_name(path)
    if suffix in calculix.SUFFIXES:
        return calculix.read_calculix(table, path)
    is_labelled = has_commas(first_entry(data)[2]) and all(column[0] % 1 == 0 for column in table.values[:4])
    if len(table.values) == 5 and (is_labelled or kind or suffix in MARKET):
        return abaqus.read_abaqus_matrix(table)
    if kind:
        return abaqus.read_abaqus_coordinates(table, kind)
    if len(table.values) in (3, 4):
        return read_triplets(table)
    if suffix in MARKET:
        raise ValueError(
            f"line {table.lines[0]} must be a banner such as %%MatrixMarket matrix coordinate real general"
        )
    return np.column_stack(table.values)


def _is_market(head: bytes) -> bool:
    return b"%matrixmarket" in head[:64].replace(b"\0", b"").lower()
