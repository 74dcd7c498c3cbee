"""The numbers on which a linear operator depends linearly: values of its coefficient, or else its own entries."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.sparse as sps
from pymor.analyticalproblems.functions import ConstantFunction, Function, GenericFunction
from pymor.operators.constructions import VectorOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.base import Mu

from ..operators.interpolated import EntrySampler, FormulaSampler, FunctionSampler, coefficient_table
from ..operators.matrices import matrix_operator, sparse_matrix
from ..operators.pointwise import PointwiseOperator

SAME, TRIED_PLACES = 1e-12, 9  # two ways to one operator must agree to round-off, at so many points


class Entries(ABC):
    """`op(mu) = offset + operator(values(mu))`, with `operator` linear."""

    offset: Operator | None = None

    def __init__(self, op: Operator) -> None:
        self.op = op

    @abstractmethod
    def values(self, mus: list[Mu]) -> np.ndarray:
        """A column for each of `mus`. Later calls may give longer ones; the earlier are zero there."""

    @abstractmethod
    def operator(self, values: np.ndarray) -> Operator:
        """The operator with these values."""

    def sampler(self, places: np.ndarray) -> EntrySampler | None:
        """The values at these places alone, if they can be had without the others."""
        return None


class FormulaEntries(Entries):
    """The coefficients of a linear `PointwiseOperator` at its points."""

    def values(self, mus: list[Mu]) -> np.ndarray:
        table = coefficient_table(self.op, {name: np.array([mu[name] for mu in mus]) for name in self.op.parameters})
        return table.reshape(-1, len(mus))

    def operator(self, values: np.ndarray) -> Operator:
        op, columns = self.op, values.reshape(self.op.points, -1)
        if op.arguments:
            return NumpyMatrixOperator(op.matrix_with(np.hsplit(columns, columns.shape[1])))
        return NumpyMatrixOperator(columns if op.spread is None else op.spread @ columns)

    def sampler(self, places: np.ndarray) -> EntrySampler:
        points, components = np.divmod(places, len(self.op.arguments) or 1)
        nothing = {name: np.zeros((len(points), 0)) for name in self.op.arguments}
        return FormulaSampler(self.op.at_points(points, nothing, None), components)


class FunctionEntries(Entries):
    """The values of the one parametric `Function` of an operator of pyMOR's discretizers, wherever it asks for them."""

    def __init__(self, op: Operator, attribute: str) -> None:
        super().__init__(op)
        self.attribute, held = attribute, getattr(op, attribute)
        self.function: Function = held[0] if isinstance(held, tuple | list) else held  # Robin data is a pair
        calls: list[np.ndarray] = []

        def record(x: np.ndarray) -> np.ndarray:
            calls.append(x.reshape(-1, x.shape[-1]))
            return np.zeros(x.shape[:-1] + self.function.shape_range)

        self.offset = self._with(record)
        self.points = np.vstack(calls)

    def values(self, mus: list[Mu]) -> np.ndarray:
        return np.array([np.array(self.function.evaluate(self.points, mu=mu)).ravel() for mu in mus]).T * 1.0

    def operator(self, values: np.ndarray) -> Operator:
        if np.iscomplexobj(values):
            return (self.operator(values.real) + self.operator(values.imag) * 1j).assemble()
        rest = values.reshape(len(self.points), -1)

        def replay(x: np.ndarray) -> np.ndarray:
            nonlocal rest
            part, rest = np.split(rest, [x.size // x.shape[-1]])
            return part

        return (self._with(replay) - self.offset).assemble()

    def sampler(self, places: np.ndarray) -> EntrySampler:
        points, components = np.divmod(places, math.prod(self.function.shape_range))
        return FunctionSampler(self.function, self.points[points], components)

    def _with(self, mapping: Callable[[np.ndarray], np.ndarray]) -> Operator:
        held = getattr(self.op, self.attribute)
        function = GenericFunction(mapping, self.function.dim_domain, self.function.shape_range)
        if isinstance(held, tuple | list):
            function = (function, ConstantFunction(0.0, function.dim_domain))
        return self.op.with_(**{self.attribute: function}).assemble()


class AssembledEntries(Entries):
    """The entries of any operator that assembles to NumPy or SciPy data, in the order in which they first appear."""

    def __init__(self, op: Operator) -> None:
        super().__init__(op)
        self.keys = np.zeros(0, dtype=np.int64)

    def values(self, mus: list[Mu]) -> np.ndarray:
        if self.op.source.dim == 1:
            return np.hstack([self.op.as_range_array(mu).to_numpy() for mu in mus])
        matrices = [sparse_matrix(self.op.assemble(mu)) for mu in mus]
        if any(matrix is None for matrix in matrices):
            raise NotImplementedError(f"{self.op.name} does not assemble to a matrix")
        rows = sps.vstack([sps.coo_array(matrix).reshape(1, -1) for matrix in matrices], format="coo")
        self.keys = np.append(self.keys, np.setdiff1d(rows.col, self.keys))
        order = np.argsort(self.keys)
        places = order[np.searchsorted(self.keys, rows.col, sorter=order)]
        return sps.coo_array((rows.data, (places, rows.row)), (len(self.keys), len(mus))).toarray()

    def operator(self, values: np.ndarray) -> Operator:
        op = self.op
        if op.source.dim == 1:
            return VectorOperator(op.range.from_numpy(values[:, np.newaxis]))
        matrix = sps.csr_array(
            (values, np.divmod(self.keys[: len(values)], op.source.dim)), (op.range.dim, op.source.dim)
        )
        return matrix_operator(matrix, op.source, op.range)


def entries_of(op: Operator, mu: Mu) -> Entries:
    """The cheapest kind that gives `op` back at `mu`."""
    if isinstance(op, PointwiseOperator):
        return FormulaEntries(op)
    held = [name for name, value in vars(op).items() if _is_parametric_function(value) and not name.startswith("_")]
    if type(op).__module__.startswith("pymor.discretizers.builtin") and len(held) == 1:
        with suppress(AssertionError, ValueError, TypeError, IndexError):
            entries = FunctionEntries(op, held[0])
            values = entries.values([mu])[:, 0]
            places = np.linspace(0, len(entries.points) - 1, TRIED_PLACES).astype(int)
            sampled = entries.sampler(places)(
                {name: mu[name].reshape(1, 1, -1) for name in entries.function.parameters}
            )
            true = op.assemble(mu).matrix
            rebuilt = (entries.operator(values) + entries.offset).assemble().matrix
            if abs(true - rebuilt).max() <= SAME * abs(true).max() and np.allclose(sampled, values[places], SAME, 0):
                return entries
    return AssembledEntries(op)


def _is_parametric_function(value: object) -> bool:
    value = value[0] if isinstance(value, tuple | list) and value else value
    return isinstance(value, Function) and value.parametric
