"""The [matrices] table of a model file, as pyMOR operators."""

import re
from pathlib import Path

import numpy as np
import scipy.sparse as sps
from pymor.operators.constructions import VectorOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.vectorarrays.interface import VectorArray

from ..._tools.checks import check_number
from ...inputs import check_covers
from ...operators.affine import Coefficient, Matrix, Term, combine, summed
from ...operators.coefficient_strings import parse_coefficient
from ...operators.pointwise import PointwiseOperator
from ...operators.solvers import SparseLUSolver
from ...parameters import FREQUENCY
from ..matrices.matrix_files import MatrixFiles
from ..matrices.numbering import Partial
from ..matrices.symmetry import MOST_UNKNOWNS
from ..tables.curves import as_lists, read_curves, with_tables
from .settings import Kinds, Section, located
from .triangles import whole_matrix
from .unknowns import Unknowns

Part = tuple[Coefficient, Matrix, str]  # the last says where it is stated


SQUARE = ("operator", "mass", "damping")
WITH_FORMULAS = ("operator", "source", "output", "initial")


class ModelMatrices:
    """Reads and checks the summands of each role. `operator` has pyMOR's sign."""

    def __init__(
        self, top: Section, files: MatrixFiles, folder: Path, sizes: dict[str, int], more: list[str], sign: float
    ) -> None:
        """`more` are the roles that the equation has beside operator, source and output."""
        roles, instationary = ["operator", "source", "output", *more], "time" in top
        self.table = Section("[matrices]", top["matrices"], **dict.fromkeys(roles, (dict, list)))
        self.top, self.folder, self.sizes, self.instationary = top, folder, sizes, instationary
        self._files = files
        self.unknowns = Unknowns(self._squares(), int(check_number("size", top.get("size", 1), 1, MOST_UNKNOWNS)))
        parts = self._parts("operator", required=True)
        if not parts and "size" not in top:
            raise ValueError("the operator has only formulas, so the top-level setting size must count the unknowns")
        self.n = parts[0][1].shape[0] if parts else top["size"]
        self.sparse = not parts or any(sps.issparse(matrix) for _, matrix, _ in parts)
        self.solver = SparseLUSolver() if self.sparse else None
        summands = self._square(parts) + self._formulas("operator")
        self.operator = combine([Term(c if sign == 1 else -c, op) for c, op in summands], summands[0].operator)

    def square(self, role: str) -> Operator | None:
        """The mass or the damping."""
        parts = self._parts(role)
        return combine(self._square(parts), self.operator) if parts else None

    def inputs(self) -> Operator:
        """The source as the matrix `B`, with a column for each input."""
        if "input" in self.top:
            raise ValueError("with [frequencies] there is no input: the ROM is for any")
        parts = [
            Term(c, NumpyMatrixOperator(_dense(self._oriented(m, 0, where))))
            for c, m, where in self._parts("source", True)
        ]
        return _alike("source", parts + self._formulas("source"))

    def feedthrough(self, shape: tuple[int, int]) -> Operator | None:
        parts = self._parts("feedthrough")
        for _, matrix, where in parts:
            if matrix.shape != shape:
                raise ValueError(
                    f"{where} has shape {matrix.shape}, but there are {shape[0]} outputs and {shape[1]} inputs"
                )
        return summed([Term(c, NumpyMatrixOperator(_dense(matrix))) for c, matrix, _ in parts]) if parts else None

    def source(self) -> Operator | None:
        """Each column of a source matrix, times its entry of `input`."""
        parts = [
            (c, self._oriented(m, 0, where), where) for c, m, where in self._parts("source", not self.instationary)
        ]
        given = self._input()
        summands = self._formulas("source")
        if not parts and given is not None:
            raise ValueError("input is given, but [matrices] has no source matrix")
        with located("input"):
            inputs = [
                self._coefficient(u, self._names())
                for u in (given if isinstance(given, list) else [0 if given is None else given])
            ]
        for coefficient, matrix, where in parts:
            if matrix.shape[1] != len(inputs):
                count = matrix.shape[1]
                raise ValueError(f"{where} has {count} columns, so the top-level setting input needs {count} entries")
            weights = [coefficient] if given is None else [coefficient * u for u in inputs]
            summands += [Term(weight, self._vector(matrix[:, [i]])) for i, weight in enumerate(weights)]
        return summed(summands) if summands else None

    def output(self, role: str = "output") -> Operator | None:
        parts = self._parts(role)
        summands = [Term(c, NumpyMatrixOperator(matrix)) for c, matrix, _ in parts] + self._formulas(role)
        return _alike(role, summands) if summands else None

    def initial(self) -> Operator | VectorArray:
        summands = self._formulas("initial")
        for coefficient, matrix, where in self._parts("initial"):
            matrix = self._oriented(matrix, 0, where)
            if matrix.shape[1] != 1:
                raise ValueError(f"{where} must be one vector, but has shape {matrix.shape}")
            summands.append(Term(coefficient, self._vector(matrix)))
        return summed(summands) if summands else self.operator.source.zeros()

    def _input(self) -> object:
        """The setting; a table file becomes a formula for each of its columns."""
        given = self.top.get("input")
        if not isinstance(given, dict):
            return given
        with located("input"):
            times, values = read_curves(self.folder / Section("input", given, file=str)["file"].replace("\\", "/"))
            check_covers(times, self.top.get("time", {}).get("end"))
        return [f"interp(t, {as_lists(times, column)})" for column in values.T]

    def _coefficient(self, value: object, names: dict[str, int]) -> Coefficient:
        return parse_coefficient(with_tables(value, self.folder), names)

    def _names(self, timeless: bool = False) -> dict[str, int]:
        if "frequencies" in self.top:
            return self.sizes | {FREQUENCY: 1}
        return self.sizes | ({"t": 1} if self.instationary and not timeless else {})

    def _entries(self, role: str, formulas: bool, required: bool = False) -> list[tuple[object, str]]:
        """The summands that are formulas, or the others; each with where it is stated."""
        entries = self.table[role] if required else self.table.get(role, [])
        entries = entries if isinstance(entries, list) else [entries]
        if required and not entries:
            raise ValueError(f"{role} in [matrices] is empty")
        places = [(entry, role if len(entries) == 1 else f"{role} {i + 1}") for i, entry in enumerate(entries)]
        return [
            pair
            for pair in places
            if formulas == (isinstance(pair[0], dict) and "formula" in pair[0] and role in WITH_FORMULAS)
        ]

    def _parts(self, role: str, required: bool = False) -> list[Part]:
        return [self._part(role, entry, where) for entry, where in self._entries(role, False, required)]

    def _formulas(self, role: str) -> list[Term]:
        return [self._formula(role, entry, where) for entry, where in self._entries(role, True)]

    def _formula(self, role: str, entry: object, where: str) -> Term:
        """A `PointwiseOperator`. Those of the operator and the output have arguments, the others none."""
        acts, names = role in ("operator", "output"), self._names(timeless=role not in ("operator", "source"))
        kinds: Kinds = {"arguments": dict} if acts else {}
        section = Section(where, entry, formula=str, spread=dict, data=dict, coefficient=(float, str), **kinds)
        with located(where):
            given = section.get("arguments", {"u": "identity"} if acts else {})
            arguments = {k: sps.eye_array(self.n) if Q == "identity" else self._named(k, Q) for k, Q in given.items()}
            data = {name: self._data(name, x) for name, x in section.get("data", {}).items()}
            spread = self._named("spread", section["spread"]) if "spread" in section else None
            spread = sps.eye_array(self.n) if spread is None and not acts else spread
            formula = str(with_tables(section["formula"], self.folder))
            used = {name: size for name, size in names.items() if re.search(rf"\b{name}\b", formula)}
            op = PointwiseOperator(formula, arguments, spread, data, used)
            if op.parameters.keys() - names.keys():
                raise ValueError("the time t has no meaning here")
            shape = (op.range.dim, op.source.dim)
            wanted = (op.range.dim if role == "output" else self.n, self.n if acts else 1)
            if shape != wanted:
                raise ValueError(f"its spread and arguments give the shape {shape}, but it must be {wanted}")
            return Term(self._coefficient(section.get("coefficient", 1), names), op)

    def _data(self, name: str, entry: object) -> np.ndarray:
        """A number, or a matrix with a row per point; a single row counts as a column."""
        values = np.array([[entry]]) if isinstance(entry, int | float) else _dense(self._named(name, entry))
        return values.T if len(values) == 1 else values

    def _named(self, name: str, entry: object) -> Matrix:
        found = self._read(Section(name, entry, key=str, file=str))
        if isinstance(found, Partial) and found.rows is None:  # its shape is for the formula to judge
            return found.matrix
        return self.unknowns.fitted(found, is_square=False)

    def _squares(self) -> list[Matrix | Partial]:
        """The operator's, the mass's and the damping's, as their files have them."""
        found = []
        for role in SQUARE:
            for entry, where in self._entries(role, False):
                section = _section(role, entry, where)
                with located(where):
                    found += [] if "node" in section else [self._read(section)]
        return found

    def _read(self, section: Section) -> Matrix | Partial:
        name = section.get("file", self.top.get("file"))
        if name is None:
            raise ValueError("it names no file, and there is no top-level setting file")
        return self._files.read(self.folder / name.replace("\\", "/"), section.get("key"))

    def _matrix(self, role: str, section: Section) -> Matrix:
        """From a file; or for nodes a spring to the ground, a unit load, or a row for each."""
        if "node" not in section and "direction" not in section:
            return self.unknowns.fitted(self._read(section), role in SQUARE)
        if "file" in section or "key" in section:
            raise ValueError("give either a file or a node")
        units = self.unknowns.picked(section)
        return (
            units @ units.T if role in SQUARE else units.T if role.endswith("output") else np.asarray(units.sum(axis=1))
        )

    def _part(self, role: str, entry: object, where: str) -> Part:
        section = _section(role, entry, where)
        with located(where):
            matrix = self._matrix(role, section)
            timeless = role not in ("operator", "source")
            coefficient = self._coefficient(section.get("coefficient", 1), self._names(timeless))
        names = section.get("key"), section.get("file", self.top.get("file"))
        where += f" ({' in '.join(filter(None, names))})"
        if role in SQUARE:
            matrix = whole_matrix(matrix, section.get("symmetric", self.top.get("symmetric")), where)
        if role.endswith("output"):
            matrix = self._oriented(matrix, 1, where)
            chosen = section.get("rows", list(range(1, matrix.shape[0] + 1)))
            if not chosen or not all(type(row) is int and 1 <= row <= matrix.shape[0] for row in chosen):
                raise ValueError(f"{where}: rows must be a list of numbers from 1 to {matrix.shape[0]}, not {chosen}")
            matrix = matrix[np.array(chosen) - 1]
        return coefficient, matrix, where

    def _square(self, parts: list[Part]) -> list[Term]:
        for _, matrix, where in parts:
            if matrix.shape != (self.n, self.n):
                raise ValueError(f"{where} has shape {matrix.shape}, but must be {self.n} x {self.n}")
        # pyMOR cannot add sparse and dense matrices.
        convert = sps.csc_matrix if self.sparse else _dense
        return [Term(c, NumpyMatrixOperator(convert(matrix))) for c, matrix, _ in parts]

    def _oriented(self, matrix: Matrix, axis: int, where: str) -> Matrix:
        """The matrix, transposed if need be so that `axis` runs over the unknowns."""
        if self.n not in matrix.shape:
            raise ValueError(f"{where} has shape {matrix.shape}, which does not fit the operator's {self.n} unknowns")
        return matrix if matrix.shape[axis] == self.n else matrix.T

    def _vector(self, column: Matrix) -> VectorOperator:
        return VectorOperator(self.operator.source.from_numpy(_dense(column)))


def _section(role: str, entry: object, where: str) -> Section:
    kinds: Kinds = {
        "key": str,
        "file": str,
        "coefficient": (float, str),
        "node": (int, list),
        "direction": (int, str, list),
    }
    kinds |= {"rows": list} if role.endswith("output") else {}
    kinds |= {"symmetric": bool} if role in SQUARE else {}
    return Section(where, entry, **kinds)


def _alike(role: str, summands: list[Term]) -> Operator:
    if len({(op.range, op.source) for _, op in summands}) > 1:
        raise ValueError(
            f"the summands of {role} differ in their numbers of {'columns' if role == 'source' else 'rows'}"
        )
    return summed(summands)


def _dense(matrix: Matrix) -> np.ndarray:
    return matrix.toarray() if sps.issparse(matrix) else matrix
