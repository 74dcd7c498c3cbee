"""Solvers that take a ROM through a whole chunk of parameters with BLAS."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg as spla
from pymor.algorithms.timestepping import (
    ExplicitEulerTimeStepper,
    ImplicitEulerTimeStepper,
    ImplicitMidpointTimeStepper,
)
from pymor.bindings.scipy import ScipyLUSolveSolver, ScipySpSolveSolver
from pymor.models.basic import InstationaryModel, StationaryModel
from pymor.models.interface import Model
from pymor.operators.constructions import IdentityOperator
from pymor.operators.interface import Operator

from ..operators.solvers import SparseLUSolver
from ..operators.timestepping import IMEXEulerTimeStepper, stored_steps
from ..solving import compute_of
from .coefficients import Batch, NotBatchableError
from .operators import FIRST, BatchedOperator, BoundOperator, Interpolant

# For each known stepper: the weight of the new state in the linear part, and where in a step the linear part
# and the nonlinear part take their time. Implicit steppers solve nonlinear problems by Newton's method.
SCHEMES: dict[type, tuple[float, float, float | None]] = {
    ImplicitEulerTimeStepper: (1.0, 1.0, None),
    ImplicitMidpointTimeStepper: (0.5, 0.5, None),
    ExplicitEulerTimeStepper: (0.0, 1.0, 1.0),
    IMEXEulerTimeStepper: (1.0, 1.0, 0.0),
}

DIRECT_SOLVERS = (type(None), ScipyLUSolveSolver, ScipySpSolveSolver, SparseLUSolver)


class Kernel(ABC):
    """Solves one model for batches of parameters.

    Attributes
    ----------
    steps, times
        The steps whose states the model returns, and the time of every step (`None` if stationary).
    basis
        States are handed out as coordinates in this basis; `None` is the identity.
    chunk_size
        A batch size that keeps the working set in the cache.
    """

    steps: np.ndarray = FIRST
    times: np.ndarray | None = None
    basis: np.ndarray | None = None
    chunk_size: int

    @abstractmethod
    def blocks(self, batch: Batch) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The solution, in pieces: positions in `steps`, and coordinates with axes (time, component, parameter).

        The pieces depend only on the batch size and `steps`, so two models can be zipped.
        """

    def operator(self, op: Operator) -> BatchedOperator:
        """`op`, acting on this kernel's coordinates."""
        return BatchedOperator.of(op).transformed(None, self.basis)

    def states(self, Z: np.ndarray) -> np.ndarray:
        return Z if self.basis is None else self.basis @ Z


def kernel_for(model: Model) -> Kernel:
    """The fastest kernel that computes what pyMOR computes for `model`, or `NotBatchableError`."""
    owner = compute_of(model)
    for part in (getattr(model, "operator", None), getattr(model, "time_stepper", None)):
        if type(solver := getattr(part, "solver", None)) not in DIRECT_SOLVERS:
            raise NotBatchableError(f"the model is solved by its {type(solver).__name__}")
    if owner is StationaryModel:
        return StationaryKernel(model)
    if owner is not InstationaryModel:
        raise NotBatchableError(f"{type(model).__name__} has its own way to solve")
    try:
        return DiagonalKernel(model)
    except NotBatchableError:
        return DenseKernel(model)


class StationaryKernel(Kernel):
    """One LU decomposition per parameter."""

    def __init__(self, model: StationaryModel) -> None:
        self.system, self.rhs = BatchedOperator.of(model.operator), BatchedOperator.of(model.rhs)
        if self.system.interpolants:
            raise NotBatchableError("the model needs Newton's method")
        if model.operator.range.dim != model.order:
            raise NotBatchableError("the operator is not square")
        self.chunk_size = _dense_chunk(model.order)

    def blocks(self, batch: Batch) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        right = self.rhs.at(batch).vectors()
        Z = _solve(self.system.at(batch).assemble(), right.T).T
        yield FIRST, np.broadcast_to(Z, (1, Z.shape[1], batch.size))


class SteppingKernel(Kernel):
    """Base of the kernels for `(M + w dt A) z+ = (M - (1 - w) dt A) z + dt (f - N(z))`."""

    times: np.ndarray

    def __init__(self, model: InstationaryModel) -> None:
        if type(model.time_stepper) not in SCHEMES:
            raise NotBatchableError(f"{type(model.time_stepper).__name__} is not a known time stepper")
        self.weight, linear_at, nonlinear_at = SCHEMES[type(model.time_stepper)]
        self.mass, self.system = BatchedOperator.of(model.mass), BatchedOperator.of(model.operator)
        self.rhs, self.initial = BatchedOperator.of(model.rhs), BatchedOperator.of(model.initial_data)
        if self.mass.interpolants or (self.system.interpolants and nonlinear_at is None):
            raise NotBatchableError("the model needs Newton's method")
        if self.weight == 0 and not isinstance(model.mass, IdentityOperator):
            raise NotBatchableError("explicit steps take no mass")
        self.nt = model.time_stepper.nt
        self.dt = model.T / self.nt
        self.steps = stored_steps(self.nt, model.num_values, model.T)
        self.times = np.concatenate([[0], np.cumsum(np.full(self.nt, self.dt))])  # summed as pyMOR sums it
        self.linear_times = self.times[:-1] + linear_at * self.dt
        self.nonlinear_times = self.times[:-1] + (nonlinear_at or 0) * self.dt

    @abstractmethod
    def _march(self, batch: Batch, Z: np.ndarray) -> Iterator[np.ndarray]:
        """From the initial states, of shape (r, N), those after each step."""

    def blocks(self, batch: Batch) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        Z = self.initial.at(batch).vectors()[0]
        Z = np.broadcast_to(Z, (len(Z), batch.size))
        march, step, length = self._march(batch, Z), 0, max(8, 4096 // batch.size)
        for start in range(0, len(self.steps), length):
            block = []
            for wanted in self.steps[start : start + length].tolist():
                while step < wanted:
                    Z, step = next(march), step + 1
                block.append(Z)
            yield np.arange(start, start + len(block)), np.array(block)

    def _forcing(self, batch: Batch) -> tuple[Callable[[int, np.ndarray], np.ndarray], bool]:
        """`(step, Z) -> dt (f - N(Z))`, and whether that is the same in every step."""
        dt, rhs = self.dt, self.rhs.at(batch, self.linear_times)
        source = dt * rhs.vectors()[0]
        nonlinear: list[tuple[np.ndarray | None, Interpolant]] = []
        for coefficient, interpolant in self.system.interpolants:
            weight = -dt * batch.evaluate(coefficient, self.nonlinear_times)
            if weight.size == 1:
                nonlinear.append((None, interpolant.scaled(weight.item())))
            else:
                nonlinear.append((np.broadcast_to(weight, (self.nt, weight.shape[1])), interpolant))

        def forcing(step: int, Z: np.ndarray) -> np.ndarray:
            result = dt * rhs.vectors(FIRST + step)[0] if rhs.varies else source
            for weights, term in nonlinear:
                result = _add(term(Z) if weights is None else weights[step] * term(Z), result)
            return result

        return forcing, not (rhs.varies or nonlinear)


class DenseKernel(SteppingKernel):
    """One inverse per parameter, or per parameter and step where the matrices change in time."""

    def __init__(self, model: InstationaryModel) -> None:
        super().__init__(model)
        self.chunk_size = bounded(_dense_chunk(model.order) * (4 if self.system.interpolants else 1), self.nt)

    def _march(self, batch: Batch, Z: np.ndarray) -> Iterator[np.ndarray]:
        mass, system = self.mass.at(batch, self.linear_times), self.system.linear.at(batch, self.linear_times)
        forcing, constant = self._forcing(batch)
        if mass.varies or system.varies:
            for step in range(self.nt):
                new, old = self._matrices(mass, system, step)
                Z = _solve(new, _columns(_each(old, Z) + forcing(step, Z)))[:, :, 0].T
                yield Z
            return
        new, old = self._matrices(mass, system, 0)
        if constant:
            source = _columns(forcing(0, Z))
            count = max(len(old), len(source))
            both = _solve(new, np.concatenate([_repeat(old, count), _repeat(source, count)], axis=2))
            propagator, shift = np.ascontiguousarray(both[:, :, :-1]), both[:, :, -1].T
            for _ in range(self.nt):
                Z = _each(propagator, Z) + shift
                yield Z
            return
        inverse = _solve(new, np.eye(len(Z))[np.newaxis])
        for step in range(self.nt):
            Z = _each(inverse, _each(old, Z) + forcing(step, Z))
            yield Z

    def _matrices(self, mass: BoundOperator, system: BoundOperator, step: int) -> tuple[np.ndarray, np.ndarray]:
        M, A = mass.assemble(step), system.assemble(step)
        new = M + (self.weight * self.dt) * A if self.weight else M
        return new, M if self.weight == 1 else new - self.dt * A


class DiagonalKernel(SteppingKernel):
    """For `K + theta(mu) dt A` with Hermitian `A` and definite `K`: one eigendecomposition serves all parameters."""

    def __init__(self, model: InstationaryModel) -> None:
        super().__init__(model)
        if self.weight != 1 or self.mass.coefficients or len(self.system.coefficients) != 1 or not model.order:
            raise NotBatchableError("the step matrix is no pencil")
        K, A = self.mass.fixed + self.dt * self.system.fixed, self.system.matrices[0]
        if not all(np.abs(X - X.conj().T).max() <= 1e-14 * np.abs(X).max() for X in (K, A)):
            raise NotBatchableError("the matrices are not Hermitian")
        spectrum = np.linalg.eigvalsh(K)
        if spectrum[0] <= 1e-6 * spectrum[-1]:
            raise NotBatchableError("the fixed matrix is not safely definite")
        self.eigenvalues, X = spla.eigh(self.dt * A, K)
        self.basis, XH = X, X.conj().T
        self.old = XH @ self.mass.fixed @ X if self.system.fixed.any() else None
        self.system, self.rhs = self.system.transformed(XH, X), self.rhs.transformed(XH, None)
        self.initial = self.initial.transformed(XH @ K, None)
        self.chunk_size = bounded(1024, self.nt)

    def _march(self, batch: Batch, Z: np.ndarray) -> Iterator[np.ndarray]:
        theta = batch.evaluate(self.system.coefficients[0], self.linear_times)
        forcing, _ = self._forcing(batch)
        for step in range(self.nt):
            if step < len(theta):
                damping = 1 / (1 + np.outer(self.eigenvalues, theta[step]))
            right, old = forcing(step, Z), Z if self.old is None else self.old @ Z
            Z = _add(right, old) if self.system.interpolants else right + old
            Z = Z * damping if damping.dtype != Z.dtype else np.multiply(Z, damping, out=Z)
            yield Z


def bounded(chunk_size: int, entries: int) -> int:
    """A chunk size at which an array with so many entries per parameter stays within 32 MB."""
    return max(1, min(chunk_size, 2**22 // max(entries, 1)))


def _dense_chunk(order: int) -> int:
    return int(np.clip(2**19 // max(order, 1) ** 2, 64, 1024))


def _add(scratch: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The sum, in the memory of `scratch` unless it has to become complex."""
    return np.add(scratch, other, out=scratch if scratch.dtype == other.dtype else None)


def _columns(Z: np.ndarray) -> np.ndarray:
    return Z.T[:, :, np.newaxis]


def _repeat(stack: np.ndarray, count: int) -> np.ndarray:
    return np.broadcast_to(stack, (count, *stack.shape[1:]))


def _each(matrices: np.ndarray, Z: np.ndarray) -> np.ndarray:
    """Multiply each column of `Z` by its own matrix, or all by the same."""
    return matrices[0] @ Z if len(matrices) == 1 else (matrices @ _columns(Z))[:, :, 0].T


def _solve(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve a stack of systems. A singular one gives NaN, and spares the others."""
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(matrices)[0] == 0)[:, np.newaxis, np.newaxis]
        regular = np.where(singular, np.eye(matrices.shape[1]), matrices)
        return np.where(singular, np.nan, np.linalg.solve(regular, right))
