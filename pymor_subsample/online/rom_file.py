"""A ROM with its estimator, in a file of plain arrays and JSON."""

import io
from collections.abc import Callable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np
import scipy.sparse as sps
from pymor.analyticalproblems.expressions import Expression, parse_expression
from pymor.analyticalproblems.functions import ExpressionFunction
from pymor.models.interface import Model
from pymor.operators.constructions import IdentityOperator, LincombOperator, ProjectedOperator, ZeroOperator
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.parameters.functionals import ExpressionParameterFunctional
from pymor.vectorarrays.numpy import NumpyVectorArray, NumpyVectorSpace

from ..io.archive import dump_archive, read_archive, write_archive
from ..io.folder import check_writable
from ..io.schema import check
from ..operators.affine import Coefficient, Term, sum_of
from ..operators.derivatives import Sum
from ..operators.guesses import Guesses, GuessingSolver
from ..operators.harmonic import FREQUENCY
from ..operators.matrices import dense_matrix
from ..operators.pointwise import PointwiseOperator
from ..solving import Reductor
from ..sweep.kernels import KNOWN_SOLVERS
from .expression_trees import from_tree, to_tree
from .guard import basis_of, guard, range_of
from .rom_schema import BASIS, MODEL, RANGE, RECORDS
from .states import Basis
from .trained_range import TrainedRange

ROM_KIND, ROM_FORMAT = "pymor_subsample ROM", 3
#: How constructors refuse parts that do not fit together.
_MISFITS = (ValueError, TypeError, LookupError, AssertionError, AttributeError, ArithmeticError, RecursionError)
_NAMES = {kind: name for name, (kind, _) in RECORDS.items() if kind}
_NAMES |= {ExpressionFunction: "function", Sum: "sum"}


def save_rom(rom: Model, path: str | PathLike[str], reductor: Reductor | None = None) -> None:
    """Write `rom` with its error estimator to a file that later releases will read, and that needs no FOM.

    With its `reductor`, the file holds the basis too, and `evaluate` can give states from it.
    A ROM that holds a Python object of the user's, or a part of the FOM, is refused by that object's name.
    """
    if not isinstance(rom, Model):
        raise TypeError(f"rom must be a pyMOR Model, such as result.rom, not a {type(rom).__name__}")
    check_writable(Path(path))
    basis = basis_of(rom) if reductor is None else Basis.of(rom, reductor)
    write_archive(Path(path), ROM_KIND, ROM_FORMAT, _contents(rom, basis))


def rom_bytes(rom: Model, basis: Basis | None) -> bytes:
    """The content of `save_rom`'s file."""
    buffer = io.BytesIO()
    dump_archive(buffer, ROM_KIND, ROM_FORMAT, _contents(rom, basis))
    return buffer.getvalue()


def load_rom(path: str | PathLike[str]) -> Model:
    """The ROM that `save_rom` wrote. Nothing in the file is run as code."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"the ROM file {path} does not exist")
    data = read_archive(Path(path), ROM_KIND, ROM_FORMAT)
    try:
        _migrate(data, data["format"])
        stored = data.pop("basis", None)
        check(data, {"kind": str, "format": int, "rom": MODEL, "range": RANGE}, "file", {})
        rom, bounds = _decode(data["rom"]), _decode(data["range"])
        for name, ends in (bounds or {}).items():
            if ends.shape[1] != (dict(rom.parameters) | {"t": 1, FREQUENCY: 1})[name] or np.iscomplexobj(ends):
                raise ValueError(f"the range of {name} does not fit that parameter")
        return guard(rom, None if bounds is None else TrainedRange(bounds), _basis(stored, rom))
    except _MISFITS as error:
        cause = str(error) or "its parts do not fit together"  # pyMOR checks that with bare assertions
        raise ValueError(f"the ROM file {path} is damaged: {cause}") from error


def _migrate(data: dict[str, Any], version: int) -> None:
    """Add the fields that an older format lacks."""
    for node in _records(data):
        estimator = node.get("error_estimator")
        if version < 2 and isinstance(estimator, dict) and estimator.get("type") == "primal-dual":
            estimator["dt"] = node["T"] / node["time_stepper"]["nt"] if "T" in node else None
        if version < 2 and node.get("type") == "fitted sampler":
            node["normalised"] = False
        if version < 3 and node.get("type") == "pointwise":
            node["offsets"] = {"type": "table", "items": []}
    if version < 2:
        data["range"] = None


def _records(node: object) -> Iterator[dict[str, Any]]:
    """This one and all below it, those first."""
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else []:
        yield from _records(child)
    if isinstance(node, dict):
        yield node


def _basis(stored: Any, rom: Model) -> Basis | None:
    check(stored, BASIS, "file.basis", {"R": rom.solution_space.dim})
    return stored and Basis(NumpyVectorSpace.make_array(stored["vectors"]), stored["labels"])


def _contents(rom: Model, basis: Basis | None) -> dict[str, Any]:
    """Checked, so that no file is written that could not be read."""
    record = _encode(rom)
    check(record, MODEL, "for a ROM file, rom", {})
    range_ = range_of(rom)
    more = {} if basis is None else {"basis": {"vectors": basis.rows(True), "labels": basis.labels}}
    return {"rom": record, "range": range_ and _encode(range_.bounds)} | more


def _encode(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, str | int | float | np.ndarray):
        return _encode(value.tolist()) if isinstance(value, np.ndarray) and value.dtype == object else value
    fields = _plain_fields(value)
    if fields is not None:
        return {key: _encode(entry) for key, entry in fields.items()}
    if type(value) in (list, tuple):
        return list(map(_encode, value))
    solver = getattr(value, "solver", None)
    if type(solver) not in KNOWN_SOLVERS:
        raise _refusal(solver)
    keeps_form = type(value) in (IdentityOperator, ZeroOperator, LincombOperator, PointwiseOperator)
    if (
        isinstance(value, Operator)
        and not keeps_form
        and Term(1.0, value).affine
        and type(value.source) is NumpyVectorSpace
    ):
        return {"type": "matrix", "matrix": dense_matrix(value)}
    if type(value) not in _NAMES:
        raise _refusal(value)
    name = _NAMES[type(value)]
    return {"type": name} | {field: _encode(getattr(value, field)) for field in RECORDS[name].fields}


def _plain_fields(value: Any) -> dict[str, Any] | None:
    """The records whose fields are no attributes."""
    if isinstance(value, complex):
        return {"type": "complex", "real": value.real, "imag": value.imag}
    if isinstance(value, Mapping | Mu):
        return {"type": "values" if isinstance(value, Mu) else "table", "items": [list(item) for item in value.items()]}
    if isinstance(value, Operator) and type(value.solver) is GuessingSolver:
        return {"type": "with guesses", "operator": value.with_(solver=None), "guesses": value.solver.guesses}
    if sps.issparse(value):
        coo = value.tocoo()
        return {"type": "sparse", "values": coo.data, "rows": coo.row, "columns": coo.col, "shape": list(coo.shape)}
    if isinstance(value, NumpyVectorSpace):
        return {"type": "space", "size": value.dim}
    if isinstance(value, NumpyVectorArray):
        return {"type": "vectors", "columns": value.to_numpy()}
    if isinstance(value, Expression):
        return {"type": "expression", "tree": to_tree(value)}
    if type(value) is ExpressionParameterFunctional:
        slopes = {
            name: [parse_expression(str(text), value.parameters) for text in np.ravel(texts)]
            for name, texts in (value.derivative_expressions or {}).items()
        }
        return {
            "type": "coefficient",
            "expression": value.expression_obj,
            "sizes": value.parameters,
            "derivatives": slopes,
        }
    return None


def _decode(data: Any) -> Any:
    if not isinstance(data, dict):
        return list(map(_decode, data)) if isinstance(data, list) else data
    if data["type"] == "expression":
        return from_tree(data["tree"])
    fields = {key: _decode(entry) for key, entry in data.items() if key != "type"}
    if data["type"] in _BUILDERS:
        return _BUILDERS[data["type"]](**fields)
    value = cast(type, RECORDS[data["type"]].kind)(**fields)
    if isinstance(value, Model):
        value.disable_logging()
    return value


def _coefficient(
    expression: Expression, sizes: dict[str, int], derivatives: dict[str, list[Expression]]
) -> Coefficient:
    """pyMOR would evaluate a string, so it gets only trees, and strings that are written from them."""
    texts = {name: list(map(str, parts)) for name, parts in derivatives.items()}
    return ExpressionParameterFunctional(expression, sizes, derivative_expressions=texts or None)


def _with_guesses(operator: Operator, guesses: Guesses) -> Operator:
    count = len(guesses.centres)
    shapes = (count, sum(guesses.sizes.values())), (operator.source.dim, count)
    if not count or (guesses.centres.shape, guesses.states.shape) != shapes:
        raise ValueError("the guesses do not fit the operator")
    return operator.with_(solver=GuessingSolver(guesses))


_BUILDERS: dict[str, Callable[..., object]] = {
    "complex": complex,
    "sum": sum_of,
    "table": lambda items: dict(items),
    "values": lambda items: Mu(dict(items)),
    "sparse": lambda values, rows, columns, shape: sps.csr_array((values, (rows, columns)), tuple(shape)),
    "space": lambda size: NumpyVectorSpace(size),
    "vectors": lambda columns: NumpyVectorSpace.from_numpy(columns),
    "coefficient": _coefficient,
    "with guesses": _with_guesses,
}


def _refusal(value: object) -> ValueError:
    value = value.operator if isinstance(value, ProjectedOperator) else value
    function = getattr(value, "mapping", value)
    names = dict.fromkeys([type(value).__name__, getattr(value, "name", None), getattr(function, "__name__", None)])
    remedy = "state it as a PointwiseOperator or an expression"
    if isinstance(value, PointwiseOperator):
        remedy = "it is at full size for want of an expansion, so try max_basis_size="
    return ValueError(
        f"the ROM holds the Python object {' '.join(filter(None, names))}, which a ROM file cannot; {remedy}, "
        "or keep the ROM as a checkpoint"
    )
