"""The kernels of stationary models, and of linear systems in the frequency domain."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import scipy.linalg as spla
from pymor.models.basic import StationaryModel

from ..operators.guesses import ZERO, Guesses
from ..operators.harmonic import FREQUENCY, HarmonicModel
from .coefficients import Batch, NotBatchableError
from .kernel import Kernel
from .newton import Newton
from .operators import BatchedOperator
from .stacks import NEARLY_HERMITIAN, as_stack, dense_chunk, is_hermitian, solve_each

SOLVES_PER_EIGH = 5  # an eigendecomposition costs as much as so many complex solves


class StationaryKernel(Kernel):
    """One LU decomposition per parameter, or Newton's method: from the ROM's guesses, or else from zero as in pyMOR."""

    def __init__(self, model: StationaryModel) -> None:
        self.system, self.rhs = BatchedOperator.of(model.operator), BatchedOperator.of(model.rhs)
        if model.operator.range.dim != model.order:
            raise NotBatchableError("the operator is not square")
        self.guesses: Guesses | None = getattr(model.operator.solver, "guesses", None)
        self.steps, self.chunk_size = np.arange(model.rhs.source.dim), dense_chunk(model.order)

    def blocks(self, batch: Batch) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        Z = self._solve(batch, self.rhs.at(batch).assemble()).T
        yield self.steps, np.broadcast_to(Z, (*Z.shape[:2], batch.size))

    def _solve(self, batch: Batch, right: np.ndarray) -> np.ndarray:
        """`right` and the solutions have the axes (parameter, component, column)."""
        system = self.system.at(batch)
        if not self.system.nonlinear:
            return solve_each(system.assemble(), right)
        linear, right, newton = system.assemble(), right[:, :, 0].T, Newton(system, 1.0)
        if self.guesses is None or not len(right):
            return as_stack(newton.solve(linear, right, np.zeros((len(right), batch.size)), 0))
        (kind, start), *others = self.guesses.at(batch.values, batch.size)
        # From zero, the steps are the FOM's own, and so is the branch that they find.
        Z = (
            newton.damped(linear, right, start, 0, np.arange(batch.size))
            if kind == ZERO
            else newton.solve(linear, right, start, 0)
        )
        for _, start in others:
            lost = np.flatnonzero(~np.isfinite(Z).all(axis=0))
            if lost.size:
                Z[:, lost] = newton.damped(linear, right, start, 0, lost)
        return as_stack(Z)


class PencilKernel(StationaryKernel):
    """For `K + i w E`, Hermitian and semidefinite: one eigendecomposition per parameter serves all its frequencies.

    It is that of `(K + shift E)^-1 E`, which resolves the slow modes to round-off however stiff the pencil is.
    """

    def __init__(self, model: HarmonicModel) -> None:
        super().__init__(model)
        self.pencil = BatchedOperator.of(model.stiffness), BatchedOperator.of(model.damping)
        self.chunk_size *= 4

    def _solve(self, batch: Batch, right: np.ndarray) -> np.ndarray:
        w = np.broadcast_to(batch.values[FREQUENCY][:, 0], batch.size)
        others = {name: value for name, value in batch.values.items() if name != FREQUENCY}
        rows = np.hstack(
            [np.zeros((batch.size, 0)), *(np.broadcast_to(x, (batch.size, x.shape[1])) for x in others.values())]
        )
        starts = np.flatnonzero(np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)])
        if SOLVES_PER_EIGH * len(starts) > batch.size or not w.any():
            return super()._solve(batch, right)
        distinct = Batch(len(starts), {name: value[starts] for name, value in others.items()}, {})
        K, E = np.broadcast_arrays(*(part.at(distinct).assemble() for part in self.pencil))
        shift, solutions = np.median(np.abs(w[w != 0])), []
        right = np.broadcast_to(right, (batch.size, *right.shape[1:]))
        if not (is_hermitian(K, NEARLY_HERMITIAN) and is_hermitian(E, NEARLY_HERMITIAN) and np.isfinite(K + E).all()):
            return super()._solve(batch, right)
        try:
            for i, (start, stop) in enumerate(pairwise([*starts, batch.size])):
                values, X = spla.eigh(E[i % len(E)], K[i % len(K)] + shift * E[i % len(E)], check_finite=False)
                modal = (X.conj().T @ right[start]) / (1 + np.outer(1j * w[start:stop] - shift, values))[
                    :, :, np.newaxis
                ]
                solutions.append(np.tensordot(modal, X, (1, 1)).transpose(0, 2, 1))
        except np.linalg.LinAlgError:  # not definite
            return super()._solve(batch, right)
        return np.concatenate(solutions)
