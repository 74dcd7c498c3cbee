"""DEIM for one nonlinear summand."""

from __future__ import annotations

import numpy as np
from pymor.algorithms.ei import deim
from pymor.operators.ei import EmpiricalInterpolatedOperator
from pymor.operators.interface import Operator

from .._quiet import quiet
from .library import Library, joined
from .orthogonal import ACCURACY


class Interpolation:
    """Collects values of `operator`, and interpolates it in their leading POD modes."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator  # an EmpiricalInterpolatedOperator holds it only weakly
        self.library = Library(operator.range)
        self.fit([])

    def fit(self, snapshots: list[np.ndarray]) -> None:
        """Take the POD of these coordinates in the library as the collateral basis."""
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

    def interpolant(self, size: int) -> EmpiricalInterpolatedOperator:
        """The DEIM interpolant with up to `size` points. Those of different sizes are nested."""
        size = min(size, self.rank)
        with quiet():
            if size > len(self._dofs):
                self._dofs, self._basis, _ = deim(self.library.vectors(self._modes[:, :size]), pod=False)
            return EmpiricalInterpolatedOperator(self.operator, self._dofs[:size], self._basis[:size], triangular=False)


def can_restrict(operator: Operator) -> bool:
    try:
        operator.restricted(np.zeros(1, dtype=np.int32))
    except NotImplementedError:
        return False
    return True
