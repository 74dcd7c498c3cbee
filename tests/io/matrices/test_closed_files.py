"""A matrix file gives only what is asked for, from itself alone, and in bounded memory."""

import bz2
import gzip
import tracemalloc
import zipfile

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sps

from pymor_subsample import read_matrix, read_parameters
from pymor_subsample.io import limits
from pymor_subsample.io.matrices import hdf5, matlab, npy

SMALL, LARGE = np.array([[1.0, 2], [3, 4]]), np.zeros((2000, 2000))


def save(path, **arrays):
    if path.suffix == ".npz":
        np.savez_compressed(path, **arrays)
    elif path.stem == "v7":
        scipy.io.savemat(path, arrays, do_compression=True)
    else:
        hdf5storage.savemat(str(path), arrays, store_python_metadata=False)


@pytest.mark.parametrize("name", ["v7.mat", "v73.mat", "arrays.npz"])
def test_only_the_key_is_read(name, tmp_path):
    noise = np.random.default_rng(0).random((700, 700))
    save(tmp_path / name, before=noise, A=SMALL, after=noise)
    tracemalloc.start()
    matrix = read_matrix(tmp_path / name, "A")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(matrix, SMALL)
    assert peak < noise.nbytes


@pytest.mark.parametrize("name", ["v7.mat", "v73.mat", "arrays.npz"])
def test_a_variable_is_read_only_within_the_limit(name, tmp_path, monkeypatch):
    save(tmp_path / name, A=SMALL, after=LARGE)
    assert read_matrix(tmp_path / name, "after").shape == LARGE.shape
    for module in (matlab, hdf5, npy):
        monkeypatch.setattr(module, "ARRAY_BYTES", 2**20)
    with pytest.raises(ValueError, match="limit of 1 MiB"):
        read_matrix(tmp_path / name, "after")


def test_the_limit_holds_inside_a_struct(tmp_path, monkeypatch):
    save(tmp_path / "v7.mat", A=SMALL, sys={"A": LARGE})
    monkeypatch.setattr(matlab, "ARRAY_BYTES", 2**20)
    with pytest.raises(ValueError, match="limit of 1 MiB"):
        read_matrix(tmp_path / "v7.mat", "sys.A")


@pytest.mark.parametrize("packer", [gzip, bz2])
def test_padded_text_is_refused(packer, tmp_path):
    path = tmp_path / ("A.mtx.gz" if packer is gzip else "A.mtx.bz2")
    head = packer.compress(b"%%MatrixMarket matrix array real general\n1 1\n5\n")
    path.write_bytes(head)
    assert read_matrix(path).tolist() == [[5]]
    path.write_bytes(head + packer.compress(b"\n" * 2**22) * 80)
    with pytest.raises(ValueError, match="limit of 256 MiB"):
        read_matrix(path)


def test_a_padded_spreadsheet_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(limits.TEXT_BYTES + 1))
    with pytest.raises(ValueError, match="limit of 256 MiB"):
        read_parameters(tmp_path / "a.xlsx", {"k": 1})


@pytest.mark.parametrize("key", ["storage", "virtual", "link", "soft", "sparse", "sys.A", "cells{1}", "loop"])
def test_no_reference_leads_out_of_the_file(key, tmp_path):
    SMALL.tofile(raw := tmp_path / "raw.bin")
    with h5py.File(other := tmp_path / "other.h5", "w") as file:
        file["A"], file["data"] = SMALL, [1.0]
    with h5py.File(tmp_path / "A.mat", "w") as file:
        file.create_dataset("storage", (2, 2), float, external=[(raw, 0, 32)])
        layout = h5py.VirtualLayout((2, 2), float)
        layout[:] = h5py.VirtualSource(other, "A", (2, 2))
        file.create_virtual_dataset("virtual", layout)
        file["link"], file["sys/A"] = (h5py.ExternalLink(other, "A") for _ in range(2))
        file["soft"] = h5py.SoftLink("/link")
        file["sparse/ir"], file["sparse/jc"], file["sparse/data"] = [0], [0, 1], h5py.ExternalLink(other, "data")
        file["sparse"].attrs["MATLAB_sparse"] = 1
        file.create_dataset("cells", data=[file["storage"].ref], dtype=h5py.ref_dtype)
        loop = file.create_dataset("loop", (1,), h5py.ref_dtype)
        loop[0] = loop.ref
    with pytest.raises(ValueError, match="is a cell array" if key == "loop" else "not followed"):
        read_matrix(tmp_path / "A.mat", key)


@pytest.mark.parametrize("name", ["v7.mat", "v73.mat"])
def test_an_array_of_structs(name, tmp_path):
    structs = np.array([[(SMALL * i, SMALL.T) for i in (1, 2, 3)]], dtype=[("A", object), ("B", object)])
    save(path := tmp_path / name, sys=structs, one={"A": SMALL})
    for key, factor in (("sys(3).A", 3), ("sys.A{2}", 2), ("one(1).A", 1)):
        assert np.array_equal(read_matrix(path, key), SMALL * factor)
    for key, message in (("sys", r"write sys\(1\)\.A"), ("sys(4).A", "elements 1 to 3"), ("sys(1).C", "unknown key")):
        with pytest.raises(ValueError, match=message):
            read_matrix(path, key)


def test_indices_outside_a_sparse_matrix_are_refused(tmp_path):
    matrix = sps.csr_matrix(SMALL)
    matrix.indices[-1] = 10**6
    sps.save_npz(tmp_path / "A.npz", matrix)
    with pytest.raises(ValueError, match="cannot be read"):
        read_matrix(tmp_path / "A.npz")
