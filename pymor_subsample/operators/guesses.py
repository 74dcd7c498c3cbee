"""Where Newton's method starts in a stationary ROM."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.solvers.newton import NewtonSolver
from pymor.vectorarrays.interface import VectorArray
from scipy.spatial.distance import cdist

from .pointwise import Values

NEAREST, SECOND, ZERO = STARTS = ("nearest", "second", "zero")
WIDE = 10  # positive values that span this factor are compared by their logarithms


@dataclass(frozen=True, eq=False)
class Guesses:
    """The reduced `states` of the snapshots, as columns, at the rows `centres` of the parameters `sizes`.

    The start `first` is tried first, and then the others. At a snapshot's own parameter, all are its state.
    """

    sizes: Mapping[str, int]
    centres: np.ndarray
    states: np.ndarray
    first: str

    def at(self, values: Values, count: int) -> list[tuple[str, np.ndarray]]:
        """Each kind of start, with a column for each of `count` points. `values` have a row for each or for all."""
        rows = np.hstack([np.broadcast_to(values[name], (count, size)) for name, size in self.sizes.items()])
        distances = cdist(self._scaled(rows.real), self._scaled(self.centres))
        order = np.argsort(distances, axis=1, kind="stable")[:, :2]
        nearest, second = self.states[:, order[:, 0]], self.states[:, order[:, -1]]
        starts, is_new = {NEAREST: nearest, SECOND: second, ZERO: 0 * nearest}, distances.min(axis=1) > 0
        return [(kind, np.where(is_new, starts[kind], nearest)) for kind in dict.fromkeys([self.first, *STARTS])]

    def _scaled(self, rows: np.ndarray) -> np.ndarray:
        low, high = self.centres.min(axis=0), self.centres.max(axis=0)
        table = np.vstack([low, high, rows])
        table = np.log(np.maximum(table, low / WIDE), out=table, where=(low > 0) & (high > WIDE * low))
        return table[2:] / np.where(high > low, table[1] - table[0], np.abs(high) + (high == 0))


class GuessingSolver(NewtonSolver):
    """pyMOR's Newton method, from each of the `guesses` in turn, unless it is given one."""

    def __init__(self, guesses: Guesses) -> None:
        super().__init__()
        self.guesses = guesses

    def _solve(
        self, operator: Operator, V: VectorArray, mu: Mu | None, initial_guess: VectorArray | None
    ) -> tuple[VectorArray, dict[str, object]]:
        if initial_guess is not None or mu is None or not all(name in mu for name in self.guesses.sizes):
            return super()._solve(operator, V, mu, initial_guess)
        for _, start in self.guesses.at(mu, len(V)):
            with suppress(InversionError, ValueError), np.errstate(all="ignore"):  # SciPy says the second of NaN
                return super()._solve(operator, V, mu, operator.source.from_numpy(start))
        raise InversionError(f"the ROM diverges at mu = {mu}")
