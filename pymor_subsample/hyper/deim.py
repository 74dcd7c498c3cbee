"""DEIM for one nonlinear summand."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as spla
import scipy.sparse as sps
from pymor.algorithms.ei import deim
from pymor.analyticalproblems.functions import Function
from pymor.operators.constructions import ZeroOperator
from pymor.operators.ei import ProjectedEmpiricalInterpolatedOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray
from pymor.vectorarrays.numpy import NumpyVectorSpace

from .._tools.quiet import quiet
from ..basis.projecting import Basis, vectors_of
from ..basis.store import Store
from ..operators.affine import depends_on_time
from ..operators.pointwise import PointwiseOperator
from ..vectorarrays.coordinates import joined
from ..vectorarrays.orthogonal import ACCURACY
from .quadratic import Quadratic

EXACT = 10**9  # as a number of points: a quadratic formula is not interpolated at all
SPOTS = 32  # DOFs of a spot check; each costs as much as a DEIM point


class Interpolation:
    """Collects values of a nonlinear operator, and interpolates it in their leading POD modes.

    Attributes
    ----------
    operator
        What is interpolated. Of a `PointwiseOperator` that is the formula at its own points, before `spread`.
    quadratic
        Its exact form, if it has one.
    """

    def __init__(self, whole: Operator) -> None:
        self.whole, self.spread, self.quadratic = whole, None, Quadratic.of(whole)
        self.operator: Operator = restrictable(whole)
        if isinstance(whole, PointwiseOperator) and whole.spread is not None:
            self.operator, self.spread = whole.with_(spread=None), NumpyMatrixOperator(whole.spread)
        self.store = Store(self.operator.range)
        self.fit([])

    def part(self) -> Interpolation:
        """With the same store, but modes and points of its own."""
        part = Interpolation(self.whole)
        part.store = self.store
        return part

    def add_trajectory(self, U: VectorArray, mu: Mu, T: float) -> np.ndarray:
        """Store the values at the states of equal steps to the time `T`, and return their modes."""
        if not depends_on_time(self.operator, mu):
            return self.store.add(self.operator.apply(U, mu=mu))[0]
        values = self.operator.range.empty(reserve=len(U))
        for state, t in zip(U, np.linspace(0, T, len(U)), strict=True):
            values.append(self.operator.apply(state, mu=mu.at_time(t)))
        return self.store.add(values)[0]

    def add_solution(self, U: VectorArray, mu: Mu, others: VectorArray) -> np.ndarray:
        """The same for a stationary solution.

        There alone, a summand that is the whole operator just equals the right-hand side. Newton's method also needs
        its slope, which shows on the way to zero and to `others`.
        """
        ends = others.copy()
        ends.append(U.zeros())
        states = (ends + U[[0] * len(ends)]) * 0.5
        states.append(U)
        values = self.operator.apply(states, mu=mu)
        return self.store.add(values[np.flatnonzero(np.isfinite(values.norm())).tolist()].copy())[0]

    def fit(self, snapshots: list[np.ndarray]) -> None:
        """Take the POD of these coordinates in the store as the collateral basis."""
        self.fitted = bool(snapshots)
        self._modes, values, _ = np.linalg.svd(joined(*snapshots), full_matrices=False)
        self._values = values[values > ACCURACY * values.max(initial=0)]
        self._dofs, self._basis = np.zeros(0, dtype=int), self.operator.range.empty()

    @property
    def rank(self) -> int:
        return len(self._values)

    def size_for(self, accuracy: float) -> int:
        """The number of modes that represent the snapshots to this relative accuracy."""
        tails = np.sqrt(np.cumsum(self._values[::-1] ** 2))
        return int(np.sum(tails > accuracy * tails.max(initial=0)))

    def reduced(self, size: int) -> Operator | Interpolant | Quadratic:
        """What stands for the operator in a ROM with so many points."""
        if self.quadratic is not None and size >= EXACT:
            return self.quadratic
        return self.interpolant(size) if self.fitted else self.whole

    def interpolant(self, size: int) -> Interpolant:
        """The DEIM interpolant with up to `size` points. Those of different sizes are nested."""
        size = min(size, self.rank)
        if size > len(self._dofs):
            self._dofs, self._basis = _deim(self.store.vectors(self._modes[:, :size]))
        return Interpolant(self, self._dofs[:size], self._basis[:size])

    def spot_check(self, size: int, basis: VectorArray, rows: int) -> Operator:
        """`rows` random sums of the interpolant's error at some other DOFs, as an operator on the span of `basis`.

        It evaluates the nonlinearity itself, so it also notices what no snapshot has shown.
        """
        if size >= EXACT:
            return ZeroOperator(NumpyVectorSpace(rows), NumpyVectorSpace(len(basis)))
        rng, (_, dofs, modes) = np.random.default_rng(self.rank), self.interpolant(size)
        dim = self.operator.range.dim
        spots = np.setdiff1d(rng.choice(dim, min(dim, SPOTS), replace=False), dofs).astype(np.int32)
        predict = np.linalg.solve(modes.dofs(dofs).T, modes.dofs(spots).T).T
        error = rng.standard_normal((rows, len(spots))) @ np.hstack([-predict, np.eye(len(spots))]) / np.sqrt(SPOTS)
        gain = 1 if self.spread is None else abs(self.spread.matrix).sum() / dim
        return self.at(np.concatenate([dofs, spots]), basis, gain * error)

    def at(self, dofs: np.ndarray, basis: VectorArray, spread: np.ndarray) -> Operator:
        """`z -> spread @ operator(basis z)[dofs]`, which holds nothing of full size."""
        op = self.operator
        if not len(dofs):
            return ZeroOperator(NumpyVectorSpace(len(spread)), NumpyVectorSpace(len(basis)))
        if isinstance(op, PointwiseOperator):
            lifts = {name: sps.csr_array(Q[dofs]) for name, Q in op.arguments.items()}
            needed = np.unique(np.concatenate([Q.indices for Q in lifts.values()]))
            values = basis.dofs(needed)
            return op.at_points(dofs, {name: Q[:, needed] @ values for name, Q in lifts.items()}, spread)
        restricted, needed = op.restricted(dofs)
        lift, images = (NumpyVectorSpace.make_array(matrix) for matrix in (basis.dofs(needed), spread))
        return ProjectedEmpiricalInterpolatedOperator(restricted, np.eye(len(dofs)), lift, images, triangular=True)


class Interpolant(NamedTuple):
    """An `Interpolation` at these `dofs`, in these `modes`. It stands in a `Term` for the operator."""

    interpolation: Interpolation
    dofs: np.ndarray
    modes: VectorArray

    @property
    def collateral_basis(self) -> VectorArray:
        spread = self.interpolation.spread
        return self.modes if spread is None else spread.apply(self.modes)

    def project(self, test: Basis, basis: Basis) -> Operator:
        images = self.collateral_basis.to_numpy() if test is None else vectors_of(test).inner(self.collateral_basis)
        spread = np.linalg.solve(self.modes.dofs(self.dofs).T, images.T).T
        return self.interpolation.at(self.dofs, vectors_of(basis), spread)


def restrictable(op: Operator) -> Operator | None:
    """`op` with `restricted`, if that can be had."""
    op = Reaction(op.source.dim, op.reaction_function, op.reaction_function_derivative) if _is_reaction(op) else op
    try:
        op.restricted(np.zeros(1, dtype=np.int32))
    except NotImplementedError:
        return None
    return op


def _is_reaction(op: Operator) -> bool:
    return (type(op).__module__, type(op).__name__) == ("pymor.discretizers.builtin.fv", "NonlinearReactionOperator")


class Reaction(Operator):
    """pyMOR's finite volume reaction operator without its grid: a function of each entry."""

    linear = False

    def __init__(self, size: int, function: Function, slope: Function | None) -> None:
        self.size, self.function, self.slope = size, function, slope
        self.source = self.range = NumpyVectorSpace(size)

    def apply(self, U: VectorArray, mu: Mu | None = None) -> VectorArray:
        return self.range.make_array(np.array(self.function.evaluate(U.to_numpy().T[..., np.newaxis], mu=mu)).T)

    def jacobian(self, U: VectorArray, mu: Mu | None = None) -> Operator:
        if self.slope is None:
            raise NotImplementedError("the reaction has no derivative")
        return NumpyMatrixOperator(np.diag(self.slope.evaluate(U.to_numpy(), mu=mu)))

    def restricted(self, dofs: np.ndarray) -> tuple[Operator, np.ndarray]:
        return self.with_(size=len(dofs)), dofs


def _deim(modes: VectorArray) -> tuple[np.ndarray, VectorArray]:
    """pyMOR's DEIM points. They are the pivots of an LU decomposition, which is far faster where NumPy has the data."""
    if isinstance(modes.space, NumpyVectorSpace):
        return np.argsort(spla.lu(modes.to_numpy(), p_indices=True)[0])[: len(modes)].astype(np.int32), modes
    with quiet():
        return deim(modes, pod=False)[:2]
