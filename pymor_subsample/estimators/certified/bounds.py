"""Galerkin's solution in W and the bound on its error, for a batch of parameters. docs/methods.md has the proof.

Arrays have the axes (parameter, component, column). A column is a time, or in the frequency domain an input.
"""

from typing import NamedTuple, cast

import numpy as np

from ...operators.affine import Coefficient
from ...sweep.coefficients import Batch
from ...sweep.stacks import solve_each

#: The relative error that round-off may put into each entry of a matrix: in the FOM's solve, or in a projection.
ROUND_OFF = 8 * np.finfo(float).eps
SPAN_ERROR = 1e-13  # by which W may miss the initial state, and a sum over its vectors may be off


class Part(NamedTuple):
    """One operator of the equation: for each summand a coefficient, and a matrix in each array."""

    coefficients: list[Coefficient]
    reduced: np.ndarray  #: On W; the output is transposed.
    primal: np.ndarray  #: Its share of the residual, in an orthonormal basis.
    dual: np.ndarray  #: The same for the transposed equation.
    sizes: np.ndarray  #: Three rows: its entries over the diagonal of X, and the Frobenius norms of the last two.

    def thetas(self, batch: Batch, times: np.ndarray | None) -> np.ndarray:
        """The coefficients, with the axes (parameter, summand, time). The last has length 1 if none changes in time."""
        values = [batch.evaluate(c, times) for c in self.coefficients]
        return np.array(np.broadcast_arrays(np.zeros((1, batch.size)), *values)[1:]).transpose(2, 0, 1)


class Norm(NamedTuple):
    """What is known of the norm X in which residuals are measured."""

    accuracy: float  #: The share of each residual that the orthonormal bases may miss.
    roughness: np.ndarray  #: The norm of each vector of W in the diagonal of X, which is what round-off sees of it.
    scaled: float = 0.0  #: Without outputs, a lower bound on X over its diagonal.
    least: float = 0.0  #: The same for X over the user's product.

    mass: float = 0.0  #: And for the mass over that.


class Bound(NamedTuple):
    """The solution in W, and the two parts of the bound on its error."""

    values: np.ndarray  #: The outputs; without any, the coordinates.
    residual: np.ndarray
    round_off: np.ndarray


class Summed:
    """A `Part` at a batch of parameters."""

    def __init__(self, part: Part, thetas: np.ndarray) -> None:
        self.part, self.thetas = part, thetas

    def matrix(self, stack: np.ndarray) -> np.ndarray:
        """The sum of one of the part's arrays. A source that changes in time gets a column for each time."""
        if self.thetas.shape[2] > 1:
            return stack[:, :, 0].T @ self.thetas
        return np.tensordot(self.thetas[:, :, 0], stack, 1)

    def weighted(self, sizes: np.ndarray) -> np.ndarray:
        """The sum of a size for each summand, in which nothing cancels."""
        return (sizes @ np.abs(self.thetas))[:, np.newaxis]

    @property
    def reduced(self) -> np.ndarray:
        return self.matrix(self.part.reduced)

    @property
    def size(self) -> np.ndarray:
        return self.weighted(self.part.sizes[0])

    def image(self, dual: bool, U: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Its share of a residual at the coordinates `U`; and at least the summed norms of the vectors in that."""
        stack = self.part.dual if dual else self.part.primal
        if U is None:
            return self.matrix(stack), Summed(self.part, np.abs(self.thetas)).matrix(norms(stack))
        length = self.weighted(self.part.sizes[1 + dual])

        if U.shape[2] >= len(stack):
            return self.matrix(stack) @ U, length * norms(U)
        scaled = self.thetas[:, np.newaxis] * U.swapaxes(1, 2)[:, :, np.newaxis]  # so that one product serves all
        flat = stack.transpose(0, 2, 1).reshape(-1, stack.shape[1])
        return (scaled.reshape(-1, len(flat)) @ flat).reshape(len(U), U.shape[2], -1).swapaxes(1, 2), length * norms(U)


class System(NamedTuple):
    """The equation on W at a batch of parameters. `constant` is its stability constant, or NaN."""

    operator: Summed
    mass: Summed
    rhs: Summed
    output: Summed | None
    initial: Summed
    constant: np.ndarray
    norm: Norm

    def stationary(self) -> Bound:
        A = self.operator.reduced
        U = solve_each(A, self.rhs.reduced)
        primal = self._residual(self.rhs.image(False), self.operator.image(False, U))
        noise = ROUND_OFF * self.operator.size * self._rough(U)
        if self.output is None:
            return self._for_state(U, 1 / (self.constant * np.sqrt(self.norm.least)), primal, noise)
        Z = solve_each(A.swapaxes(1, 2), self.output.reduced)
        dual = self._residual(self.output.image(True), self.operator.image(True, Z)).swapaxes(1, 2)
        return self._for_outputs(U, dual * primal / self.constant, self._rough(Z).swapaxes(1, 2) * noise, norms(U))

    def parabolic(self, dt: float, nt: int, shift: float) -> Bound:
        """At every step. `constant` is that of `operator + shift * mass`."""
        M = self.mass.reduced
        inverse = solve_each(M + dt * self.operator.reduced, np.eye(M.shape[1])[np.newaxis])
        sources = np.broadcast_to(dt * inverse @ self.rhs.reduced, (*M.shape[:2], nt + 1))
        U = _march(inverse @ M, self.initial.reduced[:, :, :1], nt, sources)[:, :, :, 0]
        source, length = self.rhs.image(False)
        later = slice(1, None) if source.shape[2] > 1 else slice(None)
        primal = self._in_steps(False, (source[:, :, later], length[:, :, later]), U[:, :, 1:], np.diff(U) / dt, dt)
        size, rough = self.operator.size + 2 * self.mass.size / dt, self._rough(U)
        noise = ROUND_OFF * size * _accumulated(np.maximum(rough[:, :, 1:], rough[:, :, :-1]), dt)
        decay = 1 - shift * dt
        growth = decay ** -np.arange(nt + 1.0)
        if self.output is None:
            gain = growth / np.sqrt(self.constant * (decay * self.norm.mass + dt * self.constant * self.norm.least))
            return self._for_state(U, gain, primal, noise)

        C, transposed = self.output.reduced, inverse.swapaxes(1, 2)
        Z = _march(transposed @ M.swapaxes(1, 2), transposed @ C, nt - 1)
        sensors, length = self.output.image(True)
        duals, weights = [], []
        for i in range(C.shape[2]):  # the sensor is an impulse in the first step
            z, impulse = np.ascontiguousarray(Z[:, :, :, i]), (sensors[:, :, [i]] / dt, length[:, :, [i]] / dt)
            duals.append(self._in_steps(True, impulse, z, np.diff(z, prepend=0) / dt, dt))
            weights.append(_accumulated(self._rough(z), dt))
        residual = growth * np.hstack(duals) * primal / self.constant
        return self._for_outputs(U, residual, np.hstack(weights) * noise, np.maximum.accumulate(norms(U), axis=2))

    def _for_state(self, U: np.ndarray, gain: np.ndarray, residual: np.ndarray, noise: np.ndarray) -> Bound:
        return Bound(U, gain * residual, gain * noise / np.sqrt(self.norm.scaled))

    def _for_outputs(self, U: np.ndarray, residual: np.ndarray, round_off: np.ndarray, sizes: np.ndarray) -> Bound:
        """W may lack the share `SPAN_ERROR` of states with the norms `sizes`."""
        output = cast(Summed, self.output)
        lengths = output.image(True)[1] + norms(output.reduced)
        missed = SPAN_ERROR * lengths.swapaxes(1, 2) * sizes
        return Bound(output.reduced.swapaxes(1, 2) @ U, residual, round_off + missed)

    def _rough(self, U: np.ndarray) -> np.ndarray:
        """At least the norms of these states in the diagonal of X, whatever cancels among the vectors of W."""
        return (self.norm.roughness @ np.abs(U))[:, np.newaxis]

    def _in_steps(
        self, dual: bool, source: tuple[np.ndarray, np.ndarray], U: np.ndarray, slopes: np.ndarray, dt: float
    ) -> np.ndarray:
        """The residual's norm in time, up to each step."""
        (residual, length), (inertia, more) = self.operator.image(dual, U), self.mass.image(dual, slopes)
        residual = residual.astype(np.result_type(residual, inertia, source[0]), copy=False)
        residual += inertia
        length = length + more
        steps = slice(1) if dual else slice(None)
        residual[:, :, steps] -= source[0]
        length[:, :, steps] += source[1]
        return _accumulated(norms(residual) + self.norm.accuracy * length, dt)

    def _residual(self, source: tuple[np.ndarray, np.ndarray], image: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        return norms(source[0] - image[0]) + self.norm.accuracy * (source[1] + image[1])


def norms(U: np.ndarray) -> np.ndarray:
    """Those of the columns, as one row."""
    return np.sqrt(np.einsum("bij,bij->bj", U.conj() if np.iscomplexobj(U) else U, U).real)[:, np.newaxis]


def _march(propagator: np.ndarray, start: np.ndarray, steps: int, sources: np.ndarray | None = None) -> np.ndarray:
    """The axes are (parameter, component, step, column). `sources` have a column for each step from 0."""
    dtype = np.result_type(propagator, start, start if sources is None else sources)
    states = np.empty((steps + 1, len(propagator), *start.shape[1:]), dtype)
    states[0] = start
    for step in range(1, steps + 1):
        np.matmul(propagator, states[step - 1], out=states[step])
        if sources is not None:
            states[step, :, :, 0] += sources[:, :, step]
    return np.ascontiguousarray(states.transpose(3, 1, 2, 0)).transpose(1, 2, 3, 0)


def _accumulated(sizes: np.ndarray, dt: float) -> np.ndarray:
    """From a size at each of the steps 1, 2, ...: the root of their summed squares, from step 0 on."""
    return np.sqrt(dt * np.cumsum(np.pad(sizes**2, ((0, 0), (0, 0), (1, 0))), axis=2))
