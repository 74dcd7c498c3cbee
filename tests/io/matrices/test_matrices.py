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


def harwell_boeing(path, form, values, load=(), load_kind="F", serial=False):
    """The matrix [[7, -2.5], [0.25, 3]], by columns."""
    lines = [
        "".join(f"{count:14}" for count in (2 + len(values) + len(load), 1, 1, len(values), len(load))),
        f"{'RUA':14}{2:14}{2:14}{4:14}{0:14}",
        f"{'(3I4)':16}{'(4I4)':16}{form:20}{form if load else ''}",
        *([f"{load_kind:14}{1:14}{0:14}"] if load else []),
        "   1   3   5",
        "   1   2   1   2",
        *values,
        *load,
    ]
    path.write_text("\n".join(["title", *(f"{line:72}{i:08}" if serial else line for i, line in enumerate(lines))]))
    return path


@pytest.mark.parametrize("serial", [False, True])
@pytest.mark.parametrize(
    ("form", "values"),
    [
        ("(2P,4F8.2)", ["  700.00   25.00 -250.00  300.00"]),
        ("(-1P4F6.3)", [" 0.700 0.025-0.250 0.300"]),
        ("(1P,4E9.2)", [" 7.00E+00 2.50E-01-2.50E+00    30.00"]),
        ("(4F5.2)", ["  700   25 -250  3.0"]),
        ("(2D9.3)", [" 7000D+00 2500D-01", "-2500D+00  300D+01"]),
        ("(2(2X,E8.2))", ["  0.70E+01  0.25E+00", "  -.25E+01  0.30E+01"]),
        ("(SP,4EN10.2E2)", [" +7.00E+00+250.0E-03 -2.50E+00 +3.00E+00"]),
        ("( 4 es 9 . 2 )", [" 7.00e 00 2.50e-01-2.50e+00 3.00e+00"]),
        ("(4G9.2)", ["  0.70+01  0.25+00 -0.25+01   30.-01"]),
    ],
)
def test_harwell_boeing_values_are_read_as_fortran_reads_them(tmp_path, form, values, serial):
    matrix = read_matrix(harwell_boeing(tmp_path / "A.rua", form, values, serial=serial))
    assert dense(matrix).tolist() == [[7, -2.5], [0.25, 3]]


def test_harwell_boeing_load_and_refusals(tmp_path):
    path, values = tmp_path / "A.rua", ["  7.00  0.25 -2.50  3.00"]
    for kind, load in (("F", ["  8.00 -9.00"]), ("FGX", ["  8.00 -9.00", "  0.00  0.00", "  1.00  1.00"])):
        harwell_boeing(path, "(4F6.2)", values, load, kind)
        assert read_matrix(path, "rhs").tolist() == [[8], [-9]]
        assert read_matrix(path).shape == (2, 2)
    with pytest.raises(ValueError, match="right-hand side: lines 9 to 9 hold 1 numbers"):
        read_matrix(harwell_boeing(path, "(4F6.2)", values, ["  8.00"]), "rhs")
    with pytest.raises(ValueError, match=r"format \(BZ,4F6.2\) cannot be read"):
        read_matrix(harwell_boeing(path, "(BZ,4F6.2)", values))
