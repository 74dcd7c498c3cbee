"""What finite element programs export. Each file is written here from its format's description."""

import struct

import numpy as np
import pytest
import scipy.sparse as sps

from pymor_subsample import load_benchmark, load_model, read_matrix

K = np.array([[900.5, -450.25, 0, 0], [-450.25, 910.75, -3e-5, 0], [0, -3e-5, 1e7 / 3, 12.5], [0, 0, 12.5, 77.125]])
G = np.triu(K) + 2 * np.tril(K, -1)
LABELS = [(-3, 1), (2, 1), (2, 11), (40, 3)]
GRIDS = [(7, 0), (12, 1), (12, 3), (100, 6)]


def entries(A):
    """Column by column."""
    return [(i, j, A[i, j]) for j, i in zip(*np.nonzero(A.T), strict=True)]


def triplets(A, line="{} {} {:.15e}\n", base=1):
    return "".join(line.format(i + base, j + base, value) for i, j, value in entries(A))


def abaqus(A, labels=LABELS):
    return "".join("{},{}, {},{}, {: .15e}\n".format(*labels[i], *labels[j], value) for i, j, value in entries(A))


def petsc(*objects, integer=">i4", scalar=">f8"):
    data = b""
    for A in objects:
        S = sps.csr_array(np.atleast_2d(A))
        head = [1211214, len(A)] if A.ndim == 1 else [1211216, *A.shape, S.nnz, *np.diff(S.indptr), *S.indices]
        data += np.array(head, integer).tobytes() + (A if A.ndim == 1 else S.data).astype(scalar).tobytes()
    return data


def op4(A, name="KAA", layout="dense", form=2):
    def numbers(values):
        words = [f"{x:23.16E}" for x in np.ascontiguousarray(values).view(float)]
        return ["".join(words[i : i + 3]) for i in range(0, len(words), 3)]

    parts, big = 1 + np.iscomplexobj(A), layout == "big"
    lines = [f"{A.shape[1]:8}{-len(A) if big else len(A):8}{form:8}{2 * parts:8}{name:8}1P,3E23.16"]
    for j, column in enumerate(A.T, 1):
        rows = np.flatnonzero(column)
        if len(rows) and layout == "dense":
            lines += [f"{j:8}{rows[0] + 1:8}{parts * (np.ptp(rows) + 1):8}", *numbers(column[rows[0] : rows[-1] + 1])]
        elif len(rows):
            runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
            lines.append(f"{j:8}{0:8}{2 * parts * len(rows) + (1 + big) * len(runs):8}")
            for run in runs:
                words, row = 2 * parts * len(run) + 1, run[0] + 1
                lines += [f"{words:8}{row:8}" if big else f"{row + 65536 * words:8}", *numbers(column[run])]
    return "\n".join([*lines, f"{A.shape[1] + 1:8}{1:8}{1:8}", *numbers([1.0])]) + "\n"


def dmig(A, name="KAAX", form=6, grids=GRIDS):
    lines = ["$ punched", f"DMIG    {name:8}{0:8}{form:8}{2:8}{0:8}{'':16}{A.shape[1]:8}", "GRID          12"]
    for j in range(A.shape[1]):
        lines.append(f"DMIG*   {name:16}{grids[j][0] if form != 9 else j + 1:16}{grids[j][1] if form != 9 else 0:16}")
        lines += [
            f"*       {grids[i][0]:16}{grids[i][1]:16}{A[i, j]:16.9E}".replace("E", "D")
            for i in np.flatnonzero(A[:, j])
        ]
    return "\n".join(lines) + "\n"


HOLES = np.array([[1.5, 0, 0], [0, 0, 2], [3, 0, 4], [5, 0, 0]])
FILES = {
    "Job_STIF2.mtx": (abaqus(np.tril(K)), K),
    "unsymmetric.mtx": (abaqus(G), G),
    "Job-1_MASS1.mtx": (triplets(np.tril(K)), K),
    "Job-2_STIF1.mtx": (triplets(G), G),
    "Job_LOAD2.mtx": ("** Assembled nodal loads\n*CLOAD, REAL\n40, 3, -1.5e+01\n2, 1, 2.0e+00\n", [[2], [-15]]),
    "job.sti": (triplets(np.triu(K), "{} {} {:20.13e}\n"), K),
    "half.dat": (triplets(np.triu(K)), np.triu(K)),
    "ascii.txt": (triplets(G, "   {:.7e}   {:.7e}  {:.15e}\n") + "5 6 0\n", np.pad(G, [(0, 1), (0, 2)])),
    "comsol.txt": ("% Model: a.mph\n% Version: 6\n" + triplets(G, base=0), G),
    "repeated.csv": ("1,1,2,0.5\n2,1,1,0\n1,1,3,0\n", [[5 + 0.5j], [1]]),
    "vector.txt": ("1.5\n-2\n", [[1.5], [-2]]),
    "binaryoutput": (petsc(G, G[0]), G),
    "long.petsc": (petsc(G, integer=">i8"), G),
    "complex.dat": (petsc(G * (1 + 2j), scalar=">c16"), G * (1 + 2j)),
    "single.dat": (petsc(G, scalar=">f4"), G.astype("f4")),
    "dense.dat": (struct.pack(">4i", 1211216, 4, 3, -1) + HOLES.astype(">f8").tobytes(), HOLES),
    "dense.op4": (op4(K, form=6), K),
    "runs.op4": (op4(HOLES, layout="runs"), HOLES),
    "big.txt": (op4(HOLES * (1 - 1j), layout="big"), HOLES * (1 - 1j)),
    "k.pch": (dmig(np.tril(K)), K),
    "square.dat": ("BEGIN BULK\n" + dmig(G, form=1) + "ENDDATA\n", G),
    "loads.pch": (dmig(HOLES[:, ::2], form=9), HOLES[:, ::2]),
    "small.bdf": (
        "DMIG    M       0       6       1\n"
        "DMIG    M       5       1               5       1       3.+5            +A\n"
        "+A      5       2       -1.5-2\ndmig,m,5,2,,5,2,7.\n",
        [[3e5, -0.015], [-0.015, 7]],
    ),
    "polar.bdf": ("DMIG,P,0,1,3,,1\nDMIG,P,1,1,,1,1,2.,90.\n", [[2j]]),
}


def written(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def dense(A):
    return A.toarray() if sps.issparse(A) else A


@pytest.mark.parametrize("name", FILES)
def test_the_whole_matrix_is_read(name, tmp_path):
    content, expected = FILES[name]
    forms = (
        [content]
        if isinstance(content, bytes)
        else [content, content.replace("\n", "\r\n"), content.rstrip(), "\ufeff" + content]
    )
    for form in forms:
        found = dense(read_matrix(written(tmp_path / name, form)))
        assert found.shape == np.shape(expected)
        assert np.allclose(found, expected, rtol=1e-9, atol=1e-14)


def test_keys(tmp_path):
    assert np.array_equal(read_matrix(written(tmp_path / "a.dat", petsc(G, G[1])), "rhs"), G[1:2].T)
    assert np.array_equal(dense(read_matrix(written(tmp_path / "a.op4", op4(K) + op4(G, "MAA")), "MAA")), G)
    with pytest.raises(ValueError, match="choose one by key: KAAX, MAAX"):
        read_matrix(written(tmp_path / "a.pch", dmig(K) + dmig(K, "MAAX")))


@pytest.mark.parametrize(
    "name", ["Job_STIF2.mtx", "job.sti", "half.dat", "long.petsc", "dense.op4", "runs.op4", "k.pch"]
)
def test_a_file_that_is_cut_short_is_refused_with_the_place(name, tmp_path):
    """A format that states no size cannot show a cut between its lines."""
    content, is_sized = FILES[name][0], name.endswith(("sti", "petsc", "op4"))
    written(tmp_path / "job.dof", "1.1\n1.2\n1.3\n2.1\n")
    for end in range(len(content) // 2, len(content) - 25):
        if is_sized or not ("\n" in content[end - 1 : end + 2] or content[:end].endswith((" ", "*"))):
            with pytest.raises(ValueError, match=r"(line|byte) \d"):
                read_matrix(written(tmp_path / name, content[:end]))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.op4", struct.pack("<6i", 24, 2, 2, 6, 2, 0), "binary OP4.*FORMATTED"),
        ("a.mtx", "**\n*USER ELEMENT, NODES=2, LINEAR\n1, 2\n", "line 2.*ELEMENT MATRIX OUTPUT"),
        ("a.mtx", "2 2 2\n1 1 5.\n2 2 6.\n", "line 1 gives the size"),
        ("a.mtx", abaqus(np.tril(K)).rsplit("\n", 2)[0] + "\n", "after line 6, before the diagonal entry of node 40"),
        ("a.txt", "1 1 2,5\n2 2 3,5\n", "line 1: '2,5' is no number"),
        ("a.txt", "1 1 2\n2 2.5 3\n", "line 2: an index .* dense table"),
        ("a.txt", "1 1 2\n2 2 3 4\n", "line 2 has 4 numbers"),
        ("a.sti", "1 1 2.\n2 1 1.\n2 2 2.\n", "line 2: .* below the diagonal"),
        ("a.op4", op4(K).replace("9.1075", "9.1O75"), "line 5: .* is no number"),
        ("a.op4", op4(K).replace("       4       3       2", "       4       4       2"), "line 8: .* does not fit"),
        ("a.pch", dmig(G), r"line \d+: entry .* does not fit a symmetric"),
        ("a.pch", dmig(K).replace("DMIG    KAAX", "DMIG    MAAX"), "choose one by key"),
        ("a.dat", petsc(G)[:19] + b"\x09" + petsc(G)[20:], "byte 16 do not fit"),
        ("a.full", b"\0\1", "HBMAT"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_what_is_wrong_or_not_read_is_named(name, content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read_matrix(written(tmp_path / name, content))


def model(folder, matrices, **files):
    for name, content in files.items():
        written(folder / name.replace("__", "."), content)
    return written(folder / "m.toml", f'equation = "A u = f"\n[parameters]\nk = [1, 2]\n[matrices]\n{matrices}')


def test_files_that_touch_different_nodes_get_one_numbering(tmp_path):
    path = model(
        tmp_path,
        """operator = [{file = "b.mtx", coefficient = "k"}, {file = "a.mtx"},
            {node = 40, direction = "z", coefficient = 9}]
        source = [{file = "f.mtx"}, {node = [2, -3], direction = 1, coefficient = 2}]
        output = {node = 2, direction = [11, 1]}""",
        a__mtx=abaqus(np.tril(K[:3, :3])),
        b__mtx=abaqus(np.tril(K[2:, 2:]), LABELS[2:]),
        f__mtx="*CLOAD, REAL\n40, 3, 5.\n",
    )
    A = np.pad(K[:3, :3], (0, 1)) + 1.5 * np.pad(K[2:, 2:], (2, 0)) + np.diag([0, 0, 0, 9])
    assert np.allclose(load_model(path).output(1.5)[:, 0], np.linalg.solve(A, [2, 2, 0, 5])[[2, 1]], rtol=1e-9, atol=0)
    assert load_benchmark(path).dofs.tolist() == list(map(list, LABELS))
    with pytest.raises(ValueError, match="source 1: node 41, direction 3 is no unknown"):
        load_model(written(tmp_path / "f.mtx", "*CLOAD, REAL\n41, 3, 5.\n").with_name("m.toml"))


def test_triplets_are_padded_to_the_size_of_the_model(tmp_path):
    text = 'operator = [{file = "b.dat", coefficient = "k"}, {file = "a.dat"}]\nsource = {file = "f.dat"}'
    path = model(tmp_path, text, a__dat=triplets(G), b__dat="2 2 8.\n", f__dat="2 1 3.\n")
    assert np.allclose(
        load_model(path).solve(2).to_numpy()[:, 0], np.linalg.solve(G + np.diag([0, 16, 0, 0]), [0, 3, 0, 0])
    )
    with pytest.raises(ValueError, match="may count from 0"):
        load_model(model(tmp_path, text, a__dat=triplets(G, base=0)))
