"""Files of ten million entries, against SciPy's bare `mmread` of as many. It takes about five minutes."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sps
from common import arguments, side_by_side

from pymor_subsample import Table, read_matrix

UNKNOWNS, BAND = 500_000, 20


def lines(path, form, *columns):
    with path.open("w") as file:
        file.writelines(map(form.format, *(column.tolist() for column in columns)))


def triplets(path, A):
    lines(path, "{} {} {:20.13e}\n", A.row + 1, A.col + 1, A.data)


def abaqus(path, A):
    labels = (part + 1 for index in (A.col, A.row) for part in np.divmod(index, 3))
    lines(path, "{},{}, {},{}, {: .15e}\n", *labels, A.data)


def petsc(path, A):
    A = A.tocsr()
    head = np.r_[1211216, A.shape, A.nnz, np.diff(A.indptr), A.indices]
    path.write_bytes(head.astype(">i4").tobytes() + A.data.astype(">f8").tobytes())


def by_column(A):
    A = A.tocsc()
    return zip(*(np.split(part, A.indptr[1:-1]) for part in (A.indices, A.data)), strict=True)


def op4(path, A):
    with path.open("w") as file:
        file.write(f"{UNKNOWNS:8}{UNKNOWNS:8}{2:8}{2:8}{'K':8}1P,3E23.16\n")
        for j, (rows, values) in enumerate(by_column(A), 1):
            file.write(f"{j:8}{rows[0] + 1:8}{len(rows):8}\n")
            file.writelines("".join(map("{:23.16E}".format, values[i : i + 3])) + "\n" for i in range(0, len(rows), 3))
        file.write(f"{UNKNOWNS + 1:8}{1:8}{1:8}\n{1:23.16E}\n")


def dmig(path, A):
    with path.open("w") as file:
        file.write(f"DMIG    {'K':8}{0:8}{6:8}{2:8}\n")
        for j, (rows, values) in enumerate(by_column(A), 1):
            file.write(f"DMIG*   {'K':16}{j:16}{0:16}\n")
            file.writelines(f"*       {i + 1:16}{0:16}{x:16.9E}\n" for i, x in zip(rows, values, strict=True))


WRITERS = {"a.dat": triplets, "a.sti": triplets, "a_STIF1.mtx": abaqus, "a.petsc": petsc, "a.op4": op4, "a.pch": dmig}


def rows(names, folder):
    bands = np.random.default_rng(0).standard_normal((BAND, UNKNOWNS))
    A = sps.dia_array((bands, np.arange(BAND)), (UNKNOWNS, UNKNOWNS)).tocsc().tocoo()
    scipy.io.mmwrite(folder / "market.mtx", A, precision=14)
    for name in names:
        WRITERS[name](folder / name, A)
        runs = side_by_side(partial(scipy.io.mmread, folder / "market.mtx"), partial(read_matrix, folder / name))
        yield {"file": name, "mmread": runs[0][0], "seconds": runs[1][0], "times that": runs[1][0] / runs[0][0]}
        (folder / name).unlink()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print(Table(list(rows(arguments(__doc__, WRITERS).cases, Path(folder)))).markdown())
