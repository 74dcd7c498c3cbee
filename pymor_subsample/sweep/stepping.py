"""The kernels of time-dependent models."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg as spla
from pymor.models.basic import InstationaryModel
from pymor.operators.constructions import IdentityOperator

from ..operators.timestepping import SCHEMES, step_times, stored_steps
from .coefficients import Batch, NotBatchableError
from .kernel import Kernel
from .newton import Newton
from .operators import FIRST, BatchedOperator, BoundOperator
from .stacks import CHUNK_SIZES, DEFINITE, as_stack, bounded, dense_chunk, is_hermitian, solve_each, times_each

FEWEST_STATES, BLOCK_STATES = 8, 4096  # in a block, for each parameter and for all: few calls, yet within the cache
NEWTON_ROUNDS = 8  # an implicit nonlinear step costs as much as so many others
PER_CALL, PER_STATE, PER_ENTRY = 1e-5, 3e-8, 5e-10  # the seconds that NumPy loses in a step, as measured


class SteppingKernel(Kernel):
    """Base of the kernels for `(M + w dt A) z+ = (M - (1 - w) dt A) z + dt (f - N(z))`."""

    times: np.ndarray

    def __init__(self, model: InstationaryModel) -> None:
        if type(model.time_stepper) not in SCHEMES:
            raise NotBatchableError(f"{type(model.time_stepper).__name__} is not a known time stepper")
        self.weight, linear_at, nonlinear_at = SCHEMES[type(model.time_stepper)]
        self.mass, self.system = BatchedOperator.of(model.mass), BatchedOperator.of(model.operator)
        self.rhs = BatchedOperator.of(model.rhs)
        self.initial = BatchedOperator.of(model.initial_data)
        if self.mass.nonlinear or (self.system.nonlinear and self.weight == 0.5):
            raise NotBatchableError("pyMOR refuses this nonlinearity")
        if nonlinear_at is not None and not all(term.one_call for _, term in self.system.nonlinear):
            raise NotBatchableError("a user's operator takes one parameter at a time")
        if self.weight == 0 and not isinstance(model.mass, IdentityOperator):
            raise NotBatchableError("explicit steps take no mass")
        self.nt = model.time_stepper.nt
        self.dt = model.T / self.nt
        self.steps = stored_steps(self.nt, model.num_values, model.T)
        self.times = step_times(model.T, self.nt)
        self.linear_times = self.times[:-1] + linear_at * self.dt
        self.nonlinear_times = self.times[:-1] + (nonlinear_at or 0) * self.dt

    def _bounded(self, chunk_size: int) -> int:
        """Coefficients are evaluated for all steps at once."""
        parts = [op for _, op in self.system.interpolated + self.rhs.interpolated if "t" in op.parameters]
        return bounded(chunk_size, self.nt * (1 + sum(op.weights.shape[1] for op in parts)))

    @abstractmethod
    def _march(self, batch: Batch, Z: np.ndarray) -> Iterator[np.ndarray]:
        """From the initial states, of shape (r, N), those after each step."""

    def blocks(self, batch: Batch) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        Z = self.initial.at(batch).vectors()[0]
        Z = np.broadcast_to(Z, (len(Z), batch.size))
        march, step = self._march(batch, Z), 0
        for places in self.pieces(batch):
            block = []
            for wanted in self.steps[places].tolist():
                while step < wanted:
                    Z, step = next(march), step + 1
                block.append(Z)
            yield places, np.array(block)

    def pieces(self, batch: Batch) -> list[np.ndarray]:
        """The positions in `steps` of each block."""
        length, count = max(FEWEST_STATES, BLOCK_STATES // batch.size), len(self.steps)
        return [np.arange(start, min(start + length, count)) for start in range(0, count, length)]

    def seconds(self) -> tuple[float, float]:
        """Roughly what compiling would save: for each parameter of a large batch, and for a call.

        Products with a matrix that all parameters share are in BLAS already.
        """
        dense = not isinstance(self, DiagonalKernel)
        rounds = NEWTON_ROUNDS if isinstance(self, NewtonKernel) else 1
        return rounds * self.nt * (
            PER_STATE + PER_ENTRY * dense * len(self.mass.fixed) ** 2
        ), rounds * self.nt * PER_CALL

    def _forcing(self, batch: Batch) -> tuple[Callable[[int, np.ndarray], np.ndarray], bool]:
        """`(step, Z) -> dt (f - N(Z))`, and whether that is the same in every step."""
        dt, rhs = self.dt, self.rhs.at(batch, self.linear_times)
        source = dt * rhs.vectors()[0]
        if not self.system.nonlinear:
            return lambda step, _: dt * rhs.vectors(FIRST + step)[0] if rhs.varies else source, not rhs.varies
        system = replace(self.system, coefficients=[], interpolated=[]).at(batch, self.nonlinear_times)
        first, varies = system.nonlinear(0, -dt), system.nonlinear_varies

        def forcing(step: int, Z: np.ndarray) -> np.ndarray:
            nonlinear = system.nonlinear(step, -dt) if varies else first
            return _add(nonlinear(Z), dt * rhs.vectors(FIRST + step)[0] if rhs.varies else source)

        return forcing, False


class DenseKernel(SteppingKernel):
    """One inverse per parameter, or per parameter and step where the matrices change in time."""

    def __init__(self, model: InstationaryModel) -> None:
        super().__init__(model)
        self.chunk_size = self._bounded(dense_chunk(model.order) * (4 if self.system.nonlinear else 1))

    def _march(self, batch: Batch, Z: np.ndarray) -> Iterator[np.ndarray]:
        mass = self.mass.at(batch, self.linear_times)
        system = self.system.linear.at(batch, self.linear_times)
        forcing, constant = self._forcing(batch)
        if mass.varies or system.varies:
            for step in range(self.nt):
                new, old = self._matrices(mass, system, step)
                Z = solve_each(new, as_stack(times_each(old, Z) + forcing(step, Z)))[:, :, 0].T
                yield Z
            return
        new, old = self._matrices(mass, system, 0)
        if constant:
            source = as_stack(forcing(0, Z))
            count = max(len(old), len(source))
            both = solve_each(new, np.concatenate([_repeat(old, count), _repeat(source, count)], axis=2))
            propagator, shift = np.ascontiguousarray(both[:, :, :-1]), both[:, :, -1].T
            for _ in range(self.nt):
                Z = times_each(propagator, Z) + shift
                yield Z
            return
        inverse = solve_each(new, np.eye(len(Z))[np.newaxis])
        for step in range(self.nt):
            Z = times_each(inverse, times_each(old, Z) + forcing(step, Z))
            yield Z

    def _matrices(self, mass: BoundOperator, system: BoundOperator, step: int) -> tuple[np.ndarray, np.ndarray]:
        M, A = mass.assemble(step), system.assemble(step)
        new = M + (self.weight * self.dt) * A if self.weight else M
        return new, M if self.weight == 1 else new - self.dt * A


class NewtonKernel(SteppingKernel):
    """Implicit Euler steps on a nonlinear operator. Each begins at the last state, with the last Jacobians."""

    def __init__(self, model: InstationaryModel) -> None:
        super().__init__(model)
        self.chunk_size = self._bounded(dense_chunk(2 * model.order))

    def _march(self, batch: Batch, Z: np.ndarray) -> Iterator[np.ndarray]:
        mass, system, rhs = (op.at(batch, self.linear_times) for op in (self.mass, self.system, self.rhs))
        newton = Newton(system, self.dt)
        for step in range(self.nt):
            if not step or mass.varies or system.varies:
                M = mass.assemble(step)
                linear = M + self.dt * system.assemble(step)
            if not step or rhs.varies:
                source = self.dt * rhs.vectors(FIRST + step)[0]
            Z = newton.solve(linear, times_each(M, Z) + source, Z, step)
            yield Z


class DiagonalKernel(SteppingKernel):
    """For `K + theta(mu) dt A` with Hermitian `A` and definite `K`: one eigendecomposition serves all parameters."""

    def __init__(self, model: InstationaryModel) -> None:
        super().__init__(model)
        if (
            self.weight != 1
            or self.mass.width
            or [len(self.system.coefficients), self.system.width] != [1, 1]
            or not model.order
        ):
            raise NotBatchableError("the step matrix is no pencil")
        K, A = self.mass.fixed + self.dt * self.system.fixed, self.system.matrices[0]
        if not (is_hermitian(K) and is_hermitian(A)):
            raise NotBatchableError("the matrices are not Hermitian")
        spectrum = np.linalg.eigvalsh(K)
        if spectrum[0] <= DEFINITE * spectrum[-1]:
            raise NotBatchableError("the fixed matrix is not safely definite")
        self.eigenvalues, X = spla.eigh(self.dt * A, K)
        self.basis, XH = X, X.conj().T
        self.old = XH @ self.mass.fixed @ X if self.system.fixed.any() else None
        self.system, self.rhs = self.system.transformed(XH, X), self.rhs.transformed(XH, None)
        self.initial = self.initial.transformed(XH @ K, None)
        self.chunk_size = self._bounded(CHUNK_SIZES[1])

    def _march(self, batch: Batch, Z: np.ndarray) -> Iterator[np.ndarray]:
        theta = batch.evaluate(self.system.coefficients[0], self.linear_times)
        forcing, _ = self._forcing(batch)
        for step in range(self.nt):
            if step < len(theta):
                damping = 1 / (1 + np.outer(self.eigenvalues, theta[step]))
            right, old = forcing(step, Z), Z if self.old is None else self.old @ Z
            Z = _add(right, old) if self.system.nonlinear else right + old
            Z = Z * damping if damping.dtype != Z.dtype else np.multiply(Z, damping, out=Z)
            yield Z


def _add(scratch: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The sum, in the memory of `scratch` unless it has to become complex."""
    return np.add(scratch, other, out=scratch if scratch.dtype == other.dtype else None)


def _repeat(stack: np.ndarray, count: int) -> np.ndarray:
    return np.broadcast_to(stack, (count, *stack.shape[1:]))
