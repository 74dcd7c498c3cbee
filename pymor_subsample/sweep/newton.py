"""Newton's method for many parameters at once."""

import numpy as np

from .operators import BoundOperator
from .stacks import solve_each, times_each

CONVERGED = 1e-10  # of the next update, relative to the state; it is still applied
NOISE = 1e-7  # an update this small that no longer shrinks is round-off
CONTRACTION = 0.1  # a Jacobian is kept while each update is at most this share of the last
MAX_ITERATIONS, LEAST_DAMPING = 60, 1e-6  # beyond these, the iteration is lost


class Newton:
    """Solves `linear z + factor N(z) = right` for each column, where `N` is the nonlinear part of `system`.

    Each column has its own inverse Jacobian, which is kept, also between calls, while it works well. A step counts if
    it shortens the next update (Deuflhard's natural monotonicity test); otherwise it is halved. A column that fails
    becomes NaN, and spares the others.
    """

    def __init__(self, system: BoundOperator, factor: float) -> None:
        self.system, self.factor, self.inverses = system, factor, np.zeros(0)
        self._constant = None if system.nonlinear_varies else system.nonlinear(0, factor)

    def solve(self, linear: np.ndarray, right: np.ndarray, Z: np.ndarray, step: int) -> np.ndarray:
        """From the states `Z`, of shape (r, N), with the coefficients of this step."""
        if not Z.size:
            return Z
        nonlinear, count = self._constant or self.system.nonlinear(step, self.factor), Z.shape[1]
        residual = times_each(linear, Z) + nonlinear(Z) - right
        fresh = np.full(count, not self.inverses.size)
        if not self.inverses.size:
            self.inverses = self._inverses(linear, Z, step, np.arange(count)).astype(residual.dtype)
        update = times_each(self.inverses, residual)
        size, damping = _lengths(update), np.ones(count)
        live = size > 0  # not NaN either
        for _ in range(MAX_ITERATIONS):
            trial = Z - damping * update
            new_residual = times_each(linear, trial) + nonlinear(trial) - right
            new_update = times_each(self.inverses, new_residual)
            new_size, scale = _lengths(new_update), _lengths(trial)
            good = new_size <= CONTRACTION * size
            if (good | ~live).all():  # the usual case
                Z, residual, update, size = trial, new_residual, new_update, new_size
                live &= size > CONVERGED * scale
                damping[:], fresh[:] = 1, False
            else:
                taken = new_size <= (1 - damping / 4) * size
                live &= ~(taken & (new_size <= CONVERGED * scale)) & ~(fresh & ~good & (size <= NOISE * scale))
                pairs = (trial, Z), (new_residual, residual), (new_update, update)
                Z, residual, update = (np.where(taken, new, old) for new, old in pairs)
                damping = np.where(taken, np.minimum(1, 4 * damping), np.where(fresh, damping / 2, damping))
                stale = np.flatnonzero(live & ~good & (taken | ~fresh))
                if stale.size:
                    self.inverses[stale] = self._inverses(linear, Z[:, stale], step, stale)
                    update[:, stale] = times_each(self.inverses[stale], residual[:, stale])
                fresh &= ~taken
                fresh[stale] = True
                update[:, damping < LEAST_DAMPING] = np.nan
                size = _lengths(update)
                live &= size > 0
            if not live.any():
                break
        return np.where(live, np.nan, Z - update)

    def _inverses(self, linear: np.ndarray, Z: np.ndarray, step: int, columns: np.ndarray) -> np.ndarray:
        matrices = self.factor * self.system.jacobians(Z, step, columns) + (
            linear[columns] if len(linear) > 1 else linear
        )
        return solve_each(matrices, np.eye(len(Z))[np.newaxis])


def _lengths(Z: np.ndarray) -> np.ndarray:
    return np.abs(Z).max(axis=0)
