"""Compiled twins of the kernels that take every step."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..coefficients import Batch, NotBatchableError
from ..kernel import Kernel
from ..newton import CONVERGED
from ..operators import FIRST
from ..stacks import solve_each
from ..stepping import DiagonalKernel, NewtonKernel, SteppingKernel
from .policy import run_loop
from .program import Program, real

LANES = 128  # parameters whose buffer stays in the cache


class CompiledKernel(Kernel):
    """Computes what `plain` computes, in the same coordinates, and leaves to it the batches that it cannot take."""

    def __init__(self, plain: SteppingKernel) -> None:
        if plain.weight != 1 or plain.mass.width:
            raise NotBatchableError("only implicit Euler steps with a fixed mass are compiled")
        self.plain = plain
        self.steps, self.times, self.basis = plain.steps, plain.times, plain.basis
        self.chunk_size = min(plain.chunk_size, LANES)


class MarchingKernel(CompiledKernel):
    """IMEX steps, with a parameter in each vector lane."""

    def __init__(self, plain: SteppingKernel) -> None:
        super().__init__(plain)
        self.newton = isinstance(plain, NewtonKernel)
        self.program = Program(plain.system, plain.dt if self.newton else -plain.dt, with_slopes=self.newton)
        old = plain.old if isinstance(plain, DiagonalKernel) else plain.mass.fixed
        old = np.zeros((0, 0)) if old is None else old
        self.matrices = [real(matrix.T) for matrix in (self.program.lift, self.program.spread, old)]

    def blocks(self, batch: Batch) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        try:
            pieces = self._pieces(batch)
            first = next(pieces)
        except NotBatchableError:
            yield from self.plain.blocks(batch)
            return
        if not self.newton:
            yield from itertools.chain([first], pieces)
            return
        done = [first, *pieces]
        yield from done if np.isfinite(done[-1][1]).all() else self.plain.blocks(batch)

    def _pieces(self, batch: Batch) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        plain, program, shape = self.plain, self.program, (len(self.plain.mass.fixed), batch.size)
        linear, rhs = self._linear_part(batch), plain.rhs.at(batch, plain.linear_times)
        values = program.values(batch, plain.linear_times if self.newton else plain.nonlinear_times)
        Z = real(np.broadcast_to(plain.initial.at(batch).vectors()[0], shape))
        buffer, reached = np.repeat(program.constants[:, np.newaxis], 1 if self.newton else batch.size, axis=1), 0
        for places in plain.pieces(batch):
            wanted = self.steps[places]
            steps = np.arange(reached, wanted[-1])
            out = np.empty((1 + len(steps), *shape))
            out[0] = Z
            if len(steps):
                sources = plain.dt * rhs.vectors(steps if rhs.varies else FIRST)
                sources = real(np.broadcast_to(sources, (len(sources), *shape)))
                shared = (*self.matrices, linear, sources, buffer, program.instructions, program.variables)
                now = values[steps[0] : steps[-1] + 1] if len(values) > 1 else values
                if self.newton:
                    run_loop("newton_steps", Z, out[1:], *shared, now, program.slopes, CONVERGED)
                else:
                    run_loop("imex_steps", Z, out[1:], *shared, now)
            every = len(self.steps) == plain.nt + 1
            yield places, out[wanted[0] - reached :] if every else out[wanted - reached]
            reached = wanted[-1]

    def _linear_part(self, batch: Batch) -> np.ndarray:
        """As the loops take it: the inverses of `M + dt A`, or for Newton's method those matrices."""
        plain = self.plain
        system = plain.system.linear.at(batch, plain.linear_times)
        if system.varies:
            raise NotBatchableError("the matrices change in time")
        if isinstance(plain, DiagonalKernel):
            inverses = 1 / (1 + np.outer(plain.eigenvalues, system.thetas[0][0]))[np.newaxis]
        else:
            matrices = plain.mass.fixed + plain.dt * system.assemble()
            if self.newton:
                return real(np.broadcast_to(matrices.swapaxes(1, 2), (batch.size, *matrices.shape[1:])))
            inverses = solve_each(matrices, np.eye(matrices.shape[1])[np.newaxis]).T
        return real(np.broadcast_to(inverses, (*inverses.shape[:2], batch.size)))
