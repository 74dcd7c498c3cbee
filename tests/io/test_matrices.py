import gzip

import h5py
import hdf5storage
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
        ("new.mat A", "cannot be read"),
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


def market(tmp_path, banner, body):
    (path := tmp_path / "A.mtx").write_text(f"%%MatrixMarket matrix {banner}\n% a comment\n{body}", encoding="utf-8")
    return dense(read_matrix(path)).tolist()


@pytest.mark.parametrize(
    ("word", "value"),
    [("+2.5", 2.5), ("0.25D+02", 25), ("0.5-101", 0.5e-101), ("2e\N{MINUS SIGN}2", 0.02), ("3e+04", 3e4), ("7.", 7)],
)
@pytest.mark.parametrize("field", ["real", "integer"])
def test_a_number_is_read_as_written(tmp_path, field, word, value):
    assert market(tmp_path, f"coordinate {field} general", f"1 2 2\n1 1 {word}\n1 2 6\n") == [[value, 6]]
    assert market(tmp_path, f"array {field} general", f"1 2\n{word}\n6") == [[value, 6]]


@pytest.mark.parametrize(
    ("banner", "body", "expected"),
    [
        ("coordinate real general", "2 2 2\n1.0 2.0 5\n\n2 1e0 7 % last\n", [[0, 5], [7, 0]]),
        ("coordinate real symmetric", "2 2 3\n1 2 5\n2 1 5\n2 2 7\n", [[0, 5], [5, 7]]),
        ("coordinate real symmetric", "2 2 2\n1 2 5\n2 2 7\n", [[0, 5], [5, 7]]),
        ("coordinate complex hermitian", "2 2 2\n1 2 5 1\n2 1 5 -1\n", [[0, 5 + 1j], [5 - 1j, 0]]),
        ("COORDINATE Pattern Symmetric", "2 2 1\n2 1\n", [[0, 1], [1, 0]]),
        ("coordinate real general", "1 2 0\n", [[0, 0]]),
        ("array real symmetric", "2 2\n+1\n2\n3\n", [[1, 2], [2, 3]]),
        ("array real skew-symmetric", "2 2\n+4\n", [[0, -4], [4, 0]]),
        ("array real general", "2 2\n+1\n2\n3\n4\n", [[1, 3], [2, 4]]),
    ],
)
def test_the_banner_is_followed(tmp_path, banner, body, expected):
    assert market(tmp_path, banner, body) == expected


@pytest.mark.parametrize(
    ("banner", "body", "message"),
    [
        ("coordinate real general", "2 2 2\n1 1 1\n2 2 5/4\n", "line 5: '5/4'"),
        ("coordinate real general", "2 2 1\n1 1 12-3\n", "line 4: '12-3'"),
        ("coordinate real general", "2 2 1\n1 1 3 4\n", "line 4 has 4 numbers"),
        ("coordinate pattern general", "2 2 1\n1 1 3\n", "line 4 has 3 numbers"),
        ("coordinate real general", "2 2 1\n0 1 3\n", "line 4: the indices"),
        ("coordinate real general", "2 2 1\n1 1 3\n2 2 3\n", "line 5 is beyond"),
        ("coordinate real symmetric", "2 2 2\n1 2 5\n2 1 6\n", r"line \d: entry .* symmetric"),
        ("coordinate real skew-symmetric", "2 2 1\n1 1 5\n", "line 4: entry"),
        ("array real symmetric", "3 3\n1\n2\n3\n4\n", "after line 7, with 4 of 6"),
        ("coordinate quaternion general", "", "line 1 must be a banner"),
    ],
)
def test_data_that_contradicts_the_banner_is_refused_with_the_line(tmp_path, banner, body, message):
    with pytest.raises(ValueError, match=message):
        market(tmp_path, banner, body)


def test_a_banner_in_small_letters(tmp_path):
    (path := tmp_path / "A.mtx").write_text("%%matrixmarket matrix array real general\n1 1\n8\n")
    assert read_matrix(path).tolist() == [[8]]


def test_matlab_text_is_read_and_octave_text_gets_the_remedy(tmp_path):
    np.savetxt(path := tmp_path / "A.mat", A.real, fmt="%16.7e")
    assert np.array_equal(read_matrix(path), A.real)
    path.write_text("# Created by Octave 9\n# name: K\n# type: scalar\n3\n")
    with pytest.raises(ValueError, match="-v7"):
        read_matrix(path)


def test_matlab_v73(tmp_path):
    cells, path = np.empty((1, 2), dtype=object), tmp_path / "new.mat"
    cells[0, 0], cells[0, 1] = np.eye(2), A
    hdf5storage.savemat(str(path), {"A": A, "text": "no", "sys": {"E": A, "A": cells}}, store_python_metadata=False)
    with h5py.File(path, "a") as file:  # as MATLAB writes a sparse matrix
        group, sparse = file["sys"].create_group("K"), sps.csc_matrix(A)
        group.attrs.update({"MATLAB_class": np.bytes_("double"), "MATLAB_sparse": np.uint64(2)})
        group["data"] = sparse.data.view([("real", float), ("imag", float)])
        group["ir"], group["jc"] = sparse.indices.astype("u8"), sparse.indptr.astype("u8")
    for key in ("A", "sys.E", "sys.A{2}", "sys.K"):
        assert np.array_equal(dense(read_matrix(path, key)), A)
    for key, message in (("text", "not a matrix"), ("sys", "is a struct"), ("sys.A", "is a cell array")):
        with pytest.raises(ValueError, match=message):
            read_matrix(path, key)


HARWELL_BOEING = f"""{"A symmetric matrix with a right-hand side":72}KEY
             4             1             1             1             1
RSA                        2             2             3             0
(3I1)           (3I1)           (1P,3D9.2)          (2F4.1)
F                          1             0
134
122
 4.00D+00-1.50D+00 2.00D-01
 1.0 2.0
"""


def test_harwell_boeing(tmp_path):
    (path := tmp_path / "stiffness.rsa").write_text(HARWELL_BOEING)
    assert dense(read_matrix(path)).tolist() == [[4, -1.5], [-1.5, 0.2]]
    matrix = sps.random(30, 30, 0.2, "csc", rng=0) - sps.eye(30, format="csc")
    scipy.io.hb_write(path := tmp_path / "from_scipy.dat", matrix)
    assert np.allclose(dense(read_matrix(path)), dense(matrix), rtol=1e-15)
