"""The [matrices] table of a model file, as pyMOR operators."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sps
from pymor.models.interface import Model
from pymor.operators.constructions import LincombOperator, VectorOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.vectorarrays.interface import VectorArray

from ..operators.affine import Coefficient, Matrix, Term, summed, terms
from ..operators.solvers import SparseLUSolver
from ..parameters import ParameterSet
from ..sampling import Sampler
from ..sweep.coefficients import Batch
from .expressions import parse_coefficient
from .matrices import pick_matrix, read_contents
from .settings import Section, located

Part = tuple[Coefficient, Matrix, str]  # the last says where it is stated


class ModelMatrices:
    """Reads and checks the summands of each role. `operator` has pyMOR's sign."""

    def __init__(self, top: Section, folder: Path, sizes: dict[str, int], instationary: bool, sign: float) -> None:
        roles = ["operator", "source", "output"] + (["mass", "initial"] if instationary else [])
        self.table = Section("[matrices]", top["matrices"], **dict.fromkeys(roles, (dict, list)))
        self.top, self.folder, self.sizes, self.instationary = top, folder, sizes, instationary
        self._contents: dict[Path, Any] = {}
        parts = self._parts("operator", required=True)
        self.n, self.sparse = parts[0][1].shape[0], any(sps.issparse(matrix) for _, matrix, _ in parts)
        self.solver = SparseLUSolver() if self.sparse else None
        self.operator = self._square([(c if sign == 1 else -c, matrix, where) for c, matrix, where in parts])

    def mass(self) -> Operator | None:
        parts = self._parts("mass")
        return self._square(parts) if parts else None

    def source(self) -> Operator | None:
        """Each column of a source matrix, times its entry of `input`."""
        parts = [
            (c, self._oriented(m, 0, where), where) for c, m, where in self._parts("source", not self.instationary)
        ]
        given = self.top.get("input")
        if not parts and given is not None:
            raise ValueError("input is given, but [matrices] has no source")
        with located("input"):
            inputs = [
                parse_coefficient(u, self._names())
                for u in (given if isinstance(given, list) else [0 if given is None else given])
            ]
        summands = []
        for coefficient, matrix, where in parts:
            if matrix.shape[1] != len(inputs):
                count = matrix.shape[1]
                raise ValueError(f"{where} has {count} columns, so the top-level setting input needs {count} entries")
            weights = [coefficient] if given is None else [coefficient * u for u in inputs]
            summands += [Term(weight, self._vector(matrix[:, [i]])) for i, weight in enumerate(weights)]
        return summed(summands) if summands else None

    def output(self) -> Operator | None:
        parts = self._parts("output")
        if len({matrix.shape for _, matrix, _ in parts}) > 1:
            raise ValueError("the summands of output differ in their numbers of rows")
        return summed([Term(c, NumpyMatrixOperator(matrix)) for c, matrix, _ in parts]) if parts else None

    def initial(self) -> Operator | VectorArray:
        summands = []
        for coefficient, matrix, where in self._parts("initial"):
            if (matrix := self._oriented(matrix, 0, where)).shape[1] != 1:
                raise ValueError(f"{where} must be one vector, but has shape {matrix.shape}")
            summands.append(Term(coefficient, self._vector(matrix)))
        return summed(summands) if summands else self.operator.source.zeros()

    def _names(self, timeless: bool = False) -> dict[str, int]:
        return self.sizes | ({"t": 1} if self.instationary and not timeless else {})

    def _parts(self, role: str, required: bool = False) -> list[Part]:
        entries = self.table[role] if required else self.table.get(role, [])
        entries = entries if isinstance(entries, list) else [entries]
        if required and not entries:
            raise ValueError(f"{role} in [matrices] is empty")
        return [self._part(role, e, role if len(entries) == 1 else f"{role} {i + 1}") for i, e in enumerate(entries)]

    def _part(self, role: str, entry: Any, where: str) -> Part:
        rows: dict[str, Any] = {"rows": list} if role == "output" else {}
        section = Section(where, entry, key=str, file=str, coefficient=(float, str), **rows)
        with located(where):
            name = section.get("file", self.top.get("file"))
            if name is None:
                raise ValueError("it names no file, and there is no top-level setting file")
            path = self.folder / name.replace("\\", "/")
            if path not in self._contents:
                self._contents[path] = read_contents(path)
            matrix = pick_matrix(self._contents[path], path, section.get("key"))
            timeless = role not in ("operator", "source")
            coefficient = parse_coefficient(section.get("coefficient", 1), self._names(timeless))
        where += f" ({section.get('key', name)})"
        if role == "output":
            matrix = self._oriented(matrix, 1, where)
            chosen = section.get("rows", list(range(1, matrix.shape[0] + 1)))
            if not chosen or not all(type(row) is int and 1 <= row <= matrix.shape[0] for row in chosen):
                raise ValueError(f"{where}: rows must be a list of numbers from 1 to {matrix.shape[0]}, not {chosen}")
            matrix = matrix[np.array(chosen) - 1]
        return coefficient, matrix, where

    def _square(self, parts: list[Part]) -> LincombOperator:
        for _, matrix, where in parts:
            if matrix.shape != (self.n, self.n):
                raise ValueError(f"{where} has shape {matrix.shape}, but must be {self.n} x {self.n}")
        # pyMOR cannot add sparse and dense matrices.
        convert = sps.csc_matrix if self.sparse else _dense
        return LincombOperator([NumpyMatrixOperator(convert(m)) for _, m, _ in parts], [c for c, _, _ in parts])

    def _oriented(self, matrix: Matrix, axis: int, where: str) -> Matrix:
        """The matrix, transposed if need be so that `axis` runs over the unknowns."""
        if self.n not in matrix.shape:
            raise ValueError(f"{where} has shape {matrix.shape}, which does not fit the operator's {self.n} unknowns")
        return matrix if matrix.shape[axis] == self.n else matrix.T

    def _vector(self, column: Matrix) -> VectorOperator:
        return VectorOperator(self.operator.source.from_numpy(_dense(column)))


def check_signs(model: Model, sampler: Sampler, other: str, path: Path) -> None:
    """Diffusion, damping and cooling all put positive numbers on the diagonal of A in `M u' + A u = f`."""
    batch, times = Batch.of(ParameterSet.parse(model, np.vstack(sampler.corners()))), np.zeros(1)

    def diagonal(op: Operator) -> Any:
        """With one column for the low and one for the high ends of the ranges."""
        parts = [(c, part.matrix.diagonal()) for c, part in terms(op) if hasattr(part, "matrix")]
        with np.errstate(all="ignore"):
            return sum(np.outer(d, np.broadcast_to(batch.evaluate(c, times)[0], 2)) for c, d in parts) if parts else 1

    instationary = hasattr(model, "mass")
    product = (diagonal(model.operator) * np.conj(diagonal(model.mass) if instationary else 1)).real
    wrong, right = (product < 0).sum(axis=0), (product > 0).sum(axis=0)
    advice = "Set check_signs = false if it is meant"
    if (wrong > right).all():
        message = f'likely sign mistake: the diagonal of the operator has the sign that fits "{other}". {advice}'
        if instationary:
            raise ValueError(message)
        warnings.warn(f"{path}: {message}", RuntimeWarning, stacklevel=4)
    elif wrong.any():
        message = f"possible sign mistake in a coefficient: up to {wrong.max()} diagonal entries of the operator"
        warnings.warn(f"{path}: {message} have the unstable sign. {advice}", RuntimeWarning, stacklevel=4)


def _dense(matrix: Matrix) -> np.ndarray:
    return matrix.toarray() if sps.issparse(matrix) else matrix
