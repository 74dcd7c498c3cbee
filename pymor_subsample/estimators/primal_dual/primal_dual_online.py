"""The primal-dual estimator, online: for one parameter through pyMOR, and for many at once."""

from typing import Any, NamedTuple

import numpy as np
from pymor.core.base import ImmutableObject
from pymor.models.interface import Model
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ...operators.affine import depends_on_time
from ...operators.timestepping import step_times
from ...solving import Measure, norms
from ...sweep.coefficients import Batch
from ...sweep.kernels import kernel_for
from ...sweep.operators import BatchedOperator
from ..batched import BatchedEstimator, previous_states

CHUNK_SIZE = 64  # residuals are far longer than states, and must stay in the cache


class Residual(NamedTuple):
    """The model's operators on the reduced space, with values in an orthonormal basis of their common range."""

    rhs: Operator
    linear: Operator
    mass: Operator | None
    interpolant: Operator | None
    finer_interpolant: Operator | None


class _Batched(BatchedEstimator):
    def __init__(self, rom: Model, measure: Measure) -> None:
        super().__init__(rom, measure)
        residual = self.estimator.residual
        self.dt = 1.0 if residual.mass is None else rom.T / rom.time_stepper.nt
        self.rhs = BatchedOperator.of(residual.rhs)
        self.acting: list[Any] = [None if op is None else self.kernel.operator(op) for op in residual[1:]]
        self.duals = [[kernel_for(dual) for dual in pair] for pair in self.estimator.duals]
        self.chunk_size = min(self.chunk_size, CHUNK_SIZE)

    def estimate(self, batch: Batch) -> tuple[np.ndarray, None]:
        times = self.kernel.times
        rhs = self.rhs.at(batch, times)
        linear, mass, coarse, fine = (op and op.at(batch, times) for op in self.acting)
        sizes, last = [], None
        for steps, Z in self.kernel.blocks(batch):
            old, earlier, last = previous_states(Z, last), np.maximum(steps - 1, 0), Z
            residual, interpolation = linear.apply(Z, steps) - rhs.vectors(steps), np.zeros(1)
            if mass is not None:
                residual = residual + mass.apply((Z - old) / self.dt, steps)
            if coarse is not None:
                value = coarse.apply(old, earlier)
                residual, interpolation = residual + value, norms(fine.apply(old, earlier) - value)
            sizes.append(self.dt * (norms(residual) + interpolation))
        if mass is not None:
            sizes[0][0] = 0
        pairs = ([next(kernel.blocks(batch))[1][0] for kernel in pair] for pair in self.duals)
        weights = self.measure.norms(np.array([[_dual_weight(small, large) for small, large in pairs]]))
        return self.estimator.rho * weights * np.vstack(sizes)[:, np.newaxis], None


class PrimalDualROMEstimator(ImmutableObject):
    """`rho (|x_du| + |e_du|) (|r_RB| + |r_EI|)`, for each output and time.

    Parameters
    ----------
    residual
        The parts of the residual.
    duals
        For each output, the reduced dual problem and the same in a larger space. Their difference is `e_du`.
    rho
        The ratio of `|E (x - x_reduced)|` to the residual's norm.
    dt
        The time step for which the dual problems hold.
    trained
        Before the first snapshot there is no dual basis, and the estimate is infinite.
    """

    batched = _Batched

    def __init__(
        self, residual: Residual, duals: list[tuple[Model, Model]], rho: float, dt: float | None, trained: bool = True
    ) -> None:
        self.residual, self.duals, self.rho, self.dt, self.trained = residual, duals, rho, dt, trained

    def estimate_error(self, U: VectorArray, mu: Mu, m: Model) -> np.ndarray:
        raise NotImplementedError(
            "PrimalDualEstimator estimates only the output error: "
            "use estimate_output_error, and train its reductor with SubsampledGreedy"
        )

    def estimate_output_error(self, U: VectorArray, mu: Mu, m: Model) -> np.ndarray:
        return np.add(*self.parts(U, mu, m)) if self.trained else np.full((m.dim_output, len(U)), np.inf)

    def parts(self, U: VectorArray, mu: Mu, m: Model) -> tuple[np.ndarray, np.ndarray]:
        """The shares of the reduced basis and of DEIM in the estimate."""
        weights = [_dual_weight(*(dual.solve(mu).to_numpy() for dual in pair)) for pair in self.duals]
        basis, interpolation = self.residual_norms(U, mu, m)
        return self.rho * np.outer(weights, basis), self.rho * np.outer(weights, interpolation)

    def residual_norms(self, U: VectorArray, mu: Mu, m: Model) -> tuple[np.ndarray, np.ndarray]:
        """`|r_RB|` and `|r_EI|` for each time. The initial state is exact."""
        if self.residual.mass is None:
            basis, interpolation = self._norms(U, U, mu, mu, 1.0)
            return basis, interpolation
        dt = m.T / (len(U) - 1)
        if any(depends_on_time(op, mu) for op in self.residual if op is not None):
            mus = [mu.at_time(t) for t in step_times(m.T, len(U) - 1)]
            sizes = np.hstack([self._norms(U[k], U[k - 1], mus[k], mus[k - 1], dt) for k in range(1, len(U))])
        else:
            sizes = self._norms(U[1:], U[:-1], mu, mu, dt)
        basis, interpolation = np.pad(sizes, ((0, 0), (1, 0)))
        return basis, interpolation

    def _norms(self, new: VectorArray, old: VectorArray, mu: Mu, old_mu: Mu, dt: float) -> np.ndarray:
        rhs, linear, mass, coarse, fine = self.residual
        residual = linear.apply(new, mu=mu) - rhs.as_range_array(mu)
        interpolation = np.zeros(len(new))
        if mass is not None:
            residual.axpy(1 / dt, mass.apply(new - old, mu=mu))
        if coarse is not None and fine is not None:
            value = coarse.apply(old, mu=old_mu)
            residual, interpolation = residual + value, (fine.apply(old, mu=old_mu) - value).norm()
        return dt * np.array([residual.norm(), interpolation])


def _dual_weight(small: np.ndarray, large: np.ndarray) -> np.ndarray:
    """`|x_du| + |e_du|` for each column, from the dual solutions in two nested orthonormal bases."""
    error = large - np.pad(small, ((0, len(large) - len(small)), (0, 0)))
    return np.linalg.norm(small, axis=0) + np.linalg.norm(error, axis=0)
