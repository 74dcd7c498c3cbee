"""Newton's method for many parameters at once."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .operators import BoundOperator
from .stacks import as_stack, solve_each, times_each

CONVERGED = 1e-10  # of the next update, relative to the state; it is still applied
NOISE = 1e-7  # an update this small that no longer shrinks is round-off
CONTRACTION = 0.1  # a Jacobian is kept while each update is at most this share of the last
MAX_ITERATIONS, LEAST_DAMPING = 60, 1e-6  # beyond these, the iteration is lost
DAMPED_ITERATIONS, HALVINGS, DECREASE = 100, 12, 1e-4  # as in pyMOR, so that a ROM takes the way that its FOM took
Residual = Callable[[np.ndarray], np.ndarray]


class Newton:
    """Solves `linear z + factor N(z) = right` for each column, where `N` is the nonlinear part of `system`.

    Each column has its own inverse Jacobian, which is kept, also between calls, while it works well. A step counts if
    it shortens the next update (Deuflhard's natural monotonicity test); otherwise it is halved. A column that fails
    goes to `damped`; if that fails too it becomes NaN, and spares the others.
    """

    def __init__(self, system: BoundOperator, factor: float) -> None:
        self.system, self.factor, self.inverses = system, factor, np.zeros(0)
        self._constant = None if system.nonlinear_varies else system.nonlinear(0, factor)

    def solve(self, linear: np.ndarray, right: np.ndarray, Z: np.ndarray, step: int) -> np.ndarray:
        """From the states `Z`, of shape (r, N), with the coefficients of this step."""
        if not Z.size:
            return Z
        solutions = self._with_kept_jacobians(linear, right, Z, step)
        lost = np.flatnonzero(~np.isfinite(solutions).all(axis=0) & np.isfinite(Z).all(axis=0))
        if lost.size:
            solutions[:, lost] = self.damped(linear, right, Z, step, lost)
            self.inverses[lost] = self._inverses(linear, solutions[:, lost], step, lost)
        return solutions

    def damped(
        self, linear: np.ndarray, right: np.ndarray, Z: np.ndarray, step: int, columns: np.ndarray
    ) -> np.ndarray:
        """These columns by pyMOR's method: a fresh Jacobian, and Armijo's rule for the residual.

        Where that rule finds no step, it takes the whole. So it leaves the valleys in which a monotone method stays.
        """
        right, Z, columns = np.broadcast_to(right, Z.shape)[:, columns], Z[:, columns], np.asarray(columns)
        Z = Z.astype(np.result_type(Z, right, linear))
        live = np.arange(len(columns))
        for _ in range(DAMPED_ITERATIONS):
            system, matrices = self.system.narrowed(columns[live]), _chosen(linear, columns[live])
            residual_at = partial(_residual, matrices, system.nonlinear(step, self.factor), right[:, live])
            residual, jacobians = residual_at(Z[:, live]), matrices + self.factor * system.jacobians(Z[:, live], step)
            update = np.where(residual.any(axis=0), -solve_each(jacobians, as_stack(residual))[:, :, 0].T, 0)
            Z = Z.astype(np.result_type(Z, update), copy=False)
            Z[:, live] += _armijo(residual_at, Z[:, live], update, residual, jacobians) * update
            live = live[_lengths(update) > NOISE * _lengths(Z[:, live])]  # not NaN either
            if not live.size:
                break
        Z[:, live] = np.nan
        return Z

    def _with_kept_jacobians(self, linear: np.ndarray, right: np.ndarray, Z: np.ndarray, step: int) -> np.ndarray:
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
        matrices = self.factor * self.system.narrowed(columns).jacobians(Z, step) + _chosen(linear, columns)
        return solve_each(matrices, np.eye(len(Z))[np.newaxis])


def _armijo(
    residual_at: Residual, Z: np.ndarray, update: np.ndarray, residual: np.ndarray, J: np.ndarray
) -> np.ndarray:
    """The length of each step."""
    gradient = times_each(J + J.conj().swapaxes(1, 2), residual)
    size, slope = np.linalg.norm(residual, axis=0), np.sum(gradient.conj() * update, axis=0).real
    lengths, is_open = np.zeros(len(size)), np.isfinite(size)
    for length in 0.5 ** np.arange(HALVINGS):
        new_size = np.linalg.norm(residual_at(Z + length * update), axis=0)
        is_taken = is_open & (new_size <= size + DECREASE * length * slope)
        lengths[is_taken | (np.isfinite(new_size) & (lengths == 0))] = length  # or else the longest that is finite
        is_open &= ~is_taken
        if not is_open.any():
            break
    return np.where(lengths > 0, lengths, np.nan)


def _residual(linear: np.ndarray, nonlinear: Residual, right: np.ndarray, Z: np.ndarray) -> np.ndarray:
    return times_each(linear, Z) + nonlinear(Z) - right


def _chosen(matrices: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return matrices[columns] if len(matrices) > 1 else matrices


def _lengths(Z: np.ndarray) -> np.ndarray:
    return np.abs(Z).max(axis=0)
