"""A sweep of outputs with their derivatives by the parameters, from the tangent linear model."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
from pymor.models.interface import Model
from pymor.models.iosys import LTIModel
from pymor.operators.constructions import LinearInputOperator
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu

from ..operators.affine import standard_form
from ..operators.harmonic import HarmonicModel
from ..operators.timestepping import SCHEMES, stored_steps
from ..parameters import FREQUENCY
from ..solving import compute_of, unless_diverged
from .coefficients import Batch, NotBatchableError
from .kernels import kernel_for
from .operators import BatchedOperator, BoundOperator
from .slopes import Ends, components, derivatives
from .stacks import bounded, dense_chunk, solve_each
from .stepping import DiagonalKernel, SteppingKernel
from .tasks import Batched, Task

CACHED_STATES, FEWEST = 2**14, 32  # the sensitivities of a chunk stay in the cache, unless it would be smaller


@dataclass(frozen=True, eq=False)
class GradientTask(Task):
    """Rows of a 1, the outputs at one time after another, and the same for each component's derivative.

    Where the ROM diverges, the row is zero. `ends` set the scale of what must be left to differences.
    """

    rom: Model
    ends: Ends

    @property
    def sizes(self) -> dict[str, int]:
        is_harmonic = isinstance(self.rom, HarmonicModel)
        return {name: size for name, size in self.rom.parameters.items() if not (is_harmonic and name == FREQUENCY)}

    def one(self, mu: Mu) -> np.ndarray:
        def at(name: str, values: np.ndarray) -> np.ndarray:
            return self.rom.output(mu.with_(**{name: values})).T.ravel()

        def row(mu: Mu) -> np.ndarray:
            slopes = [by.difference(partial(at, by.name), mu[by.name]) for by in components(self.sizes, self.ends)]
            return np.concatenate([[1], self.rom.output(mu).T.ravel(), *slopes])

        self._refuse_functions(mu.time_dependent_values)
        values = unless_diverged(row, mu)
        return np.zeros(0) if values is None else values

    def batched(self) -> Batched:
        if isinstance(self.rom, LTIModel) and compute_of(self.rom) is not LTIModel:
            raise NotBatchableError(f"{type(self.rom).__name__} has its own way to solve")
        tangent = (_Marching if hasattr(self.rom, "T") else _Stationary)(self)

        def rows(batch: Batch) -> np.ndarray:
            self._refuse_functions(batch.functions)
            values = tangent.outputs(batch)
            is_sound = np.isfinite(values[:, 0]).all(axis=(0, 1))[:, np.newaxis]
            return np.where(is_sound, np.hstack([is_sound, values.transpose(3, 1, 0, 2).reshape(batch.size, -1)]), 0)

        return rows, tangent.chunk_size

    def _refuse_functions(self, names: Iterable[str]) -> None:
        for name in self.sizes.keys() & names:
            raise ValueError(f"there is no derivative by {name}, which is given as a function of time")


class _Linearised:
    """An operator with its derivatives. States have the axes (time, component, parameter)."""

    def __init__(self, task: GradientTask, op: Operator, left: np.ndarray | None, right: np.ndarray | None) -> None:
        parts = [op, *derivatives(op, task.sizes, task.ends)]
        self.op, *self.slopes = (BatchedOperator.of(part).transformed(left, right) for part in parts)

    def at(self, batch: Batch, times: np.ndarray | None = None) -> tuple[BoundOperator, dict[int, BoundOperator]]:
        """The derivatives that are not zero, by the numbers of their components."""
        slopes = {i: op for i, op in enumerate(self.slopes) if op.width or op.nonlinear or op.fixed.any()}
        return self.op.at(batch, times), {i: op.at(batch, times) for i, op in slopes.items()}


class _Tangent:
    """Sensitivities have the axes (time, parameter component, component, parameter)."""

    def __init__(self, task: GradientTask, model: Model, basis: np.ndarray | None) -> None:
        self.count = sum(task.sizes.values())
        self.output = _Linearised(task, model.output_functional, None, basis)
        self.chunk_size = dense_chunk(model.order)

    def observed(
        self, output: tuple[BoundOperator, dict[int, BoundOperator]], Z: np.ndarray, S: np.ndarray
    ) -> np.ndarray:
        """The outputs, and behind them their derivatives, on the axes of the sensitivities."""
        op, slopes = output
        changes = op.apply_linear(S.reshape(-1, *Z.shape[1:])).reshape(*S.shape[:2], -1, Z.shape[2])
        if op.terms:
            changes = changes + np.array([op.tangents(z, s, 0) for z, s in zip(Z, S, strict=True)])
        changes = _plus(changes, {i: slope.apply(Z) for i, slope in slopes.items()})
        return np.concatenate([op.apply(Z)[:, np.newaxis], changes], axis=1)


class _Stationary(_Tangent):
    """`J S = df - dA(z)`. The columns of a harmonic model's source stand in the place of times."""

    def __init__(self, task: GradientTask) -> None:
        super().__init__(task, task.rom, None)
        self.kernel = kernel_for(task.rom)
        self.system, self.rhs = (_Linearised(task, op, None, None) for op in (task.rom.operator, task.rom.rhs))

    def outputs(self, batch: Batch) -> np.ndarray:
        ((_, Z),), (system, slopes) = self.kernel.blocks(batch), self.system.at(batch)
        right = _plus(np.zeros((len(Z), self.count, *Z.shape[1:])), {i: -op.apply(Z) for i, op in slopes.items()})
        right = _plus(right, {i: op.assemble().T for i, op in self.rhs.at(batch)[1].items()})
        jacobians = system.assemble() + (system.jacobians(Z[0], 0) if system.terms else 0)
        S = solve_each(jacobians, right.reshape(len(Z) * self.count, *Z.shape[1:]).T).T.reshape(right.shape)
        return self.observed(self.output.at(batch), Z, S)


class _Marching(_Tangent):
    """The derivative of each step, in the coordinates of the kernel that takes it."""

    def __init__(self, task: GradientTask) -> None:
        model = standard_form(task.rom)
        self.kernel = kernel_for(model.with_(num_values=None))
        self.plain = cast(SteppingKernel, getattr(self.kernel, "plain", self.kernel))
        X = self.kernel.basis
        super().__init__(task, model, X)
        XH, inverse = (None, None) if X is None else (X.conj().T, np.linalg.inv(X))
        self.mass, self.system = (_Linearised(task, op, XH, X) for op in (model.mass, model.operator))
        self.rhs, self.initial = (
            _Linearised(task, model.rhs, XH, None),
            _Linearised(task, model.initial_data, inverse, None),
        )
        is_system = isinstance(task.rom, LTIModel)
        self.feedthrough = _Linearised(task, LinearInputOperator(task.rom.D), None, None) if is_system else None
        self.stored = stored_steps(self.plain.nt, model.num_values, model.T)
        self.is_explicit = SCHEMES[type(model.time_stepper)].nonlinear_at is not None
        chunk = min(self.plain.chunk_size, CACHED_STATES // max(model.order * self.count, 1))
        self.chunk_size = bounded(max(chunk, FEWEST), len(self.stored) * (1 + self.count) * model.dim_output)

    def outputs(self, batch: Batch) -> np.ndarray:
        output, parts, repeats = self.output.at(batch), [], np.bincount(self.stored, minlength=self.plain.nt + 1)
        for steps, Z, S in self._blocks(batch):
            kept = np.repeat(np.arange(len(steps)), repeats[steps])
            if len(kept):
                parts.append(self.observed(output, *((Z, S) if (repeats == 1).all() else (Z[kept], S[kept]))))
        values = np.concatenate(parts)
        if self.feedthrough is None:
            return values
        op, slopes = self.feedthrough.at(batch, self.kernel.times)
        return _plus(values, {i + 1: part.vectors(self.stored) for i, part in ({-1: op} | slopes).items()})

    def _blocks(self, batch: Batch) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Steps, their states and their sensitivities."""
        plain, dt, weight = self.plain, self.plain.dt, self.plain.weight
        (mass, masses), (system, slopes) = (op.at(batch, plain.linear_times) for op in (self.mass, self.system))
        nonlinear, late = self.system.at(batch, plain.nonlinear_times) if self.is_explicit else (system, slopes)
        sources, last, previous = self.rhs.at(batch, plain.linear_times)[1], None, np.zeros(0)
        is_new = mass.varies or system.varies or (system.terms and not self.is_explicit)
        for places, Z in self.kernel.blocks(batch):
            before = np.concatenate([Z[:1] if last is None else last, Z[:-1]])
            steps, at = np.maximum(places - 1, 0), before if self.is_explicit else Z
            middle = Z if weight == 1 else weight * Z + (1 - weight) * before
            S = np.zeros((len(Z), self.count, *Z.shape[1:]), dtype=Z.dtype)  # at first, what drives them
            S = _plus(
                S,
                {
                    i: op.apply_linear(middle, steps) * -dt
                    for i, op in slopes.items()
                    if op.op.width or op.op.fixed.any()
                },
            )
            S = _plus(S, {i: -dt * op.apply_nonlinear(at, steps) for i, op in late.items() if op.terms})
            S = _plus(S, {i: op.apply(before - Z, steps) for i, op in masses.items()})
            S = _plus(S, {i: dt * op.vectors(steps) for i, op in sources.items()})
            for k, step in enumerate(steps):
                if not places[k]:
                    S[k] = 0
                    S[:1] = _plus(S[:1], {i: op.vectors() for i, op in self.initial.at(batch)[1].items()})
                else:
                    if places[k] == 1 or is_new:
                        old, inverse = self._matrices(mass, system, Z[k], step)
                    S[k] += _times(old, previous)
                    if system.terms and self.is_explicit:
                        S[k] -= dt * nonlinear.tangents(before[k], previous, step)
                    S[k] = S[k] * inverse if inverse.ndim == 2 else _times(inverse, S[k])
                previous = S[k]
            yield places, Z, S
            last = Z[-1:]

    def _matrices(
        self, mass: BoundOperator, system: BoundOperator, Z: np.ndarray, step: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """That of the old state, and the inverse for the new one: only its diagonal, if the kernel has made it so."""
        M, A, dt, weight = mass.assemble(step), system.assemble(step), self.plain.dt, self.plain.weight
        new = M + weight * dt * A
        if system.terms and not self.is_explicit:
            new = new + dt * system.jacobians(Z, step)
        old = M if weight == 1 else M - (1 - weight) * dt * A
        if isinstance(self.plain, DiagonalKernel):
            return old, 1 / np.diagonal(new, axis1=1, axis2=2).T
        return old, solve_each(new, np.eye(len(Z))[np.newaxis])


def _times(matrices: np.ndarray, S: np.ndarray) -> np.ndarray:
    """Each parameter's matrix, or one for all, times the sensitivities of one time."""
    return matrices[0] @ S if len(matrices) == 1 else (matrices @ np.ascontiguousarray(S.T)).T


def _plus(total: np.ndarray, parts: dict[int, np.ndarray]) -> np.ndarray:
    """With each part added at its place on the second axis; in place, unless `total` has to become complex."""
    total = total.astype(np.result_type(total, *parts.values()), copy=False)
    for i, part in parts.items():
        total[:, i] += part
    return total
