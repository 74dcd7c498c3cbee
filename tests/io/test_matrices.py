import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sps

from pymor_subsample import read_matrix

A = np.array([[1, 0, 2.5j], [0, 3, 0]])


def dense(matrix):
    return matrix.toarray() if sps.issparse(matrix) else matrix


@pytest.fixture
def folder(tmp_path):
    cells = np.empty(2, dtype=object)
    cells[:] = [np.eye(2), sps.csc_matrix(A)]
    scipy.io.savemat(tmp_path / "many.mat", {"A": A, "text": "no", "nan": [np.nan], "sys": {"E": A, "A": cells}})
    scipy.io.savemat(tmp_path / "one.mat", {"K": sps.csc_matrix(A)})
    scipy.io.mmwrite(tmp_path / "dense.mtx", A)
    scipy.io.mmwrite(tmp_path / "sparse.mtx", sps.coo_matrix(A))
    text = (tmp_path / "sparse.mtx").read_text()
    (tmp_path / "sparse.mtx.gz").write_bytes(gzip.compress(text.encode()))
    (tmp_path / "windows.A").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    (tmp_path / "comma.mtx").write_text(text.replace("2.5", "2,5"))
    (tmp_path / "cut.mtx").write_text(text[:-8])
    np.save(tmp_path / "A.npy", A)
    np.save(tmp_path / "pickled.npy", np.array([{}]))
    np.savez(tmp_path / "arrays.npz", A=A, B=A.T)
    sps.save_npz(tmp_path / "sparse.npz", sps.csr_matrix(A))
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(600))
    (tmp_path / "cut.mat").write_bytes((tmp_path / "many.mat").read_bytes()[:200])
    return tmp_path


@pytest.mark.parametrize(
    "place",
    [
        "many.mat A",
        "many.mat sys.E",
        "many.mat sys.A{2}",
        "one.mat",
        "dense.mtx",
        "sparse.mtx",
        "sparse.mtx.gz",
        "windows.A",
        "A.npy",
        "arrays.npz A",
        "sparse.npz",
    ],
)
def test_every_format_keeps_complex_entries(folder, place):
    name, *key = place.split()
    assert np.array_equal(dense(read_matrix(folder / name, *key)), A)


@pytest.mark.parametrize(
    ("place", "message"),
    [
        ("absent.mat", "does not exist"),
        ("many.mat", "choose one by key"),
        ("many.mat Sys.E", "did you mean 'sys'"),
        ("many.mat sys", "is a struct"),
        ("many.mat sys.A", "is a cell array"),
        ("many.mat sys.A{0}", "cells 1 to 2"),
        ("many.mat sys.A[1]", "malformed"),
        ("many.mat A.E", "not a struct"),
        ("many.mat text", "not a matrix of numbers"),
        ("many.mat nan", "NaN"),
        ("A.npy A", "single matrix"),
        ("new.mat A", r"-v7"),
        ("cut.mat A", "cannot be read"),
        ("cut.mtx", "cannot be read"),
        ("comma.mtx", "2,5"),
        ("pickled.npy", "cannot be read"),
    ],
)
def test_bad_files_are_named(folder, place, message):
    name, *key = place.split()
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        read_matrix(folder / name, *key)
