"""DEIM for one nonlinear summand."""

from __future__ import annotations

import numpy as np
from pymor.algorithms.ei import deim
from pymor.operators.ei import EmpiricalInterpolatedOperator, ProjectedEmpiricalInterpolatedOperator
from pymor.operators.interface import Operator
from pymor.vectorarrays.interface import VectorArray
from pymor.vectorarrays.numpy import NumpyVectorSpace

from .._tools.quiet import quiet
from .coordinates import joined
from .orthogonal import ACCURACY
from .store import Store

SPOTS = 32


class Interpolation:
    """Collects values of `operator`, and interpolates it in their leading POD modes."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator  # an EmpiricalInterpolatedOperator holds it only weakly
        self.store = Store(operator.range)
        self.fit([])

    def fit(self, snapshots: list[np.ndarray]) -> None:
        """Take the POD of these coordinates in the store as the collateral basis."""
        self.fitted = bool(snapshots)
        self._modes, values, _ = np.linalg.svd(joined(*snapshots), full_matrices=False)
        self._values = values[values > ACCURACY * values.max(initial=0)]
        self._dofs, self._basis = np.zeros(0, dtype=int), self.operator.range.empty()
        self._interpolants: dict[int, EmpiricalInterpolatedOperator] = {}

    @property
    def rank(self) -> int:
        return len(self._values)

    def size_for(self, accuracy: float) -> int:
        """The number of modes that represent the snapshots to this relative accuracy."""
        tails = np.sqrt(np.cumsum(self._values[::-1] ** 2))
        return int(np.sum(tails > accuracy * tails.max(initial=0)))

    def interpolant(self, size: int) -> EmpiricalInterpolatedOperator:
        """The DEIM interpolant with up to `size` points. Those of different sizes are nested."""
        size = min(size, self.rank)
        if size not in self._interpolants:  # one ROM asks several times, and `restricted` can be costly
            with quiet():
                if size > len(self._dofs):
                    self._dofs, self._basis, _ = deim(self.store.vectors(self._modes[:, :size]), pod=False)
                dofs, basis = self._dofs[:size], self._basis[:size]
                self._interpolants[size] = EmpiricalInterpolatedOperator(self.operator, dofs, basis, triangular=False)
        return self._interpolants[size]

    def spot_check(self, size: int, basis: VectorArray, rows: int) -> Operator:
        """`rows` random sums of the interpolant's error at some other DOFs, as an operator on the span of `basis`.

        It evaluates the nonlinearity itself, so it also notices what no snapshot has shown.
        """
        rng, interpolant = np.random.default_rng(self.rank), self.interpolant(size)
        dofs, dim = interpolant.interpolation_dofs, self.operator.range.dim
        spots = np.setdiff1d(rng.choice(dim, min(dim, SPOTS), replace=False), dofs).astype(np.int32)
        collateral = interpolant.collateral_basis
        predict = np.linalg.solve(collateral.dofs(dofs).T, collateral.dofs(spots).T).T
        error = rng.standard_normal((rows, len(spots))) @ np.hstack([-predict, np.eye(len(spots))]) / np.sqrt(SPOTS)
        restricted, needed = self.operator.restricted(np.concatenate([dofs, spots]))
        lift, spread = (NumpyVectorSpace.make_array(matrix) for matrix in (basis.dofs(needed), error))
        return ProjectedEmpiricalInterpolatedOperator(restricted, np.eye(len(spread)), lift, spread, triangular=True)


def can_restrict(operator: Operator) -> bool:
    try:
        operator.restricted(np.zeros(1, dtype=np.int32))
    except NotImplementedError:
        return False
    return True
