"""The kernel of symmetric linear models, which takes no steps at all."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache

import numpy as np
from scipy.fft import dct
from scipy.linalg import blas, lapack

from ...solving import norms
from ..coefficients import Batch, NotBatchableError
from ..stacks import DEFINITE, is_hermitian
from ..stepping import SteppingKernel
from .marching import CompiledKernel
from .policy import run_loop
from .program import real

LANES = 32  # parameters whose Cholesky factors stay in the cache together
BY_LAPACK = 160  # from this size they do not, and one parameter after another is faster, with nothing to compile
TOGETHER = 8  # so many of those matrices are summed in one pass over the summands
NODES, TAIL = 256, 8  # of the expansion, whose last coefficients must be below the cut-off
CUT_OFF = 1e-13  # the round-off of a projected matrix
CHUNK_ENTRIES, CHUNK_LANES = 2**13, (2, 16)  # the states of a chunk stay in the cache
GROWTH = 1 + 1e-6  # of a Chebyshev vector, if the spectrum is where it should be
SHIFTS, LARGEST_SHIFT = 8, 15  # are tried, up to this part of the end time


class ChebyshevKernel(CompiledKernel):
    """With the mass made the identity, every state is a fixed function of `B = (1 + shift A)^-1`, times the data.

    `B` has its spectrum in (0, 1] if `A` is semidefinite. So some 25 Chebyshev polynomials of it give all steps of any
    such model to round-off, and their coefficients are computed once.
    """

    def __init__(self, plain: SteppingKernel) -> None:
        super().__init__(plain)
        M, system = real(plain.mass.fixed), plain.system
        if (
            system.nonlinear
            or system.interpolated
            or not all(is_hermitian(X, CUT_OFF) for X in (M, system.fixed, *system.matrices))
        ):
            raise NotBatchableError("the model is not linear and symmetric")
        squares, axes = np.linalg.eigh(M)
        self.ratio, degree = _best_shift(plain.nt)
        if squares[0] <= DEFINITE * squares[-1] or 2 * degree > plain.nt:
            raise NotBatchableError("the mass is not safely definite, or there are few steps")
        self.basis = X = axes / np.sqrt(squares)
        self.inverse = X.T @ M
        system = system.transformed(X.T, X)
        parts = np.array([np.eye(len(M)) / (self.ratio * plain.dt) + system.fixed, *system.matrices])
        self.parts = real(self.ratio * plain.dt * parts)
        self.packed = real(self.parts[:, *np.tril_indices(len(M))].T)
        self.rhs = plain.rhs.transformed(X.T, None)
        self.initial = plain.initial.transformed(self.inverse, None)
        self.chunk_size = int(np.clip(CHUNK_ENTRIES // len(M) // LANES, *CHUNK_LANES)) * LANES

    def blocks(self, batch: Batch) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        try:
            weights, vectors = self._expand(batch)
        except NotBatchableError:
            yield from ((places, self.inverse @ Z) for places, Z in self.plain.blocks(batch))
            return
        for places in self.plain.pieces(batch):
            Z = np.tensordot(weights[self.steps[places]], vectors, 1)
            if not places[0]:
                Z[0] = self.initial.at(batch).vectors()[0]
            yield places, Z

    def _expand(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """Weights with a row for each step, and the vectors that they combine."""
        plain, size = self.plain, len(self.inverse)
        thetas = [batch.evaluate(c, plain.linear_times) for c in [1.0, *plain.system.coefficients]]
        if any(len(theta) > 1 for theta in thetas):
            raise NotBatchableError("the matrices change in time")
        starts, signals = self._data(batch)
        weights = _weights(self.ratio, real(signals).tobytes(), plain.nt)
        thetas_ = real(np.vstack(np.broadcast_arrays(np.zeros(batch.size), *thetas)[1:]))
        vectors = np.empty((*weights.shape[1:], size, batch.size))
        (self._one_by_one if size >= BY_LAPACK else self._in_lanes)(thetas_, real(starts), vectors)
        if not (norms(vectors[:, -1]) <= GROWTH * norms(vectors[:, 0])).all():
            raise NotBatchableError("the operator is not semidefinite")
        return weights.reshape(len(weights), -1), vectors.reshape(-1, size, batch.size)

    def _in_lanes(self, thetas: np.ndarray, starts: np.ndarray, vectors: np.ndarray) -> None:
        """Fill in `vectors[s, j] = T_j(2 B - 1) B starts[s]`. Each array has the parameters along its last axis."""
        for lanes in (slice(start, start + LANES) for start in range(0, thetas.shape[1], LANES)):
            out = np.empty(vectors[..., lanes].shape)
            run_loop("chebyshev_vectors", self.packed @ thetas[:, lanes], real(starts[..., lanes]), out)
            vectors[..., lanes] = out

    def _one_by_one(self, thetas: np.ndarray, starts: np.ndarray, vectors: np.ndarray) -> None:
        groups = np.array_split(thetas.T, math.ceil(thetas.shape[1] / TOGETHER))
        for lane, matrix in enumerate(matrix for group in groups for matrix in np.tensordot(group, self.parts, 1)):
            factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
            if failed:
                raise NotBatchableError("the operator is not semidefinite")
            for start, out in zip(starts[..., lane], vectors[..., lane], strict=True):
                sequence = [_cholesky_solve(factor, start)]
                while len(sequence) < len(out):
                    shifted = 2 * _cholesky_solve(factor, sequence[-1]) - sequence[-1]
                    sequence.append(2 * shifted - sequence[-2] if len(sequence) > 1 else shifted)
                out[:] = sequence

    def _data(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """Vectors, and the signal by which each enters the steps. The initial state is a push in the first."""
        nt, dt, rhs = self.plain.nt, self.plain.dt, self.rhs.at(batch, self.plain.linear_times)
        data = [(self.initial.at(batch).vectors()[0], np.eye(1, nt)[0])]
        if not rhs.varies:
            data.append((rhs.vectors()[0], np.full(nt, dt)))
        elif rhs.families or any(min(theta.shape) > 1 for theta in rhs.thetas):
            raise NotBatchableError("the source's signal depends on the parameters")
        else:
            data.append((self.rhs.fixed, np.full(nt, dt)))
            for theta, vector in zip(rhs.thetas, self.rhs.matrices, strict=True):
                data.append((vector, dt * theta[:, 0]) if len(theta) > 1 else (vector * theta, np.full(nt, dt)))
        data = [pair for pair in data if pair[0].any()] or data[:1]
        return np.array([np.broadcast_to(v, (len(v), batch.size)) for v, _ in data]), np.array([s for _, s in data])


def _cholesky_solve(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """LAPACK's own takes twice as long for one vector."""
    return blas.dtrsv(lower, blas.dtrsv(lower, right, lower=1), lower=1, trans=1)


@lru_cache(maxsize=16)
def _weights(ratio: float, signals: bytes, nt: int) -> np.ndarray:
    """Chebyshev coefficients in `b` of each state over `b`, for the shift `ratio * dt`; axes (step, signal, degree)."""
    b = (1 + np.cos(np.pi * (np.arange(NODES) + 0.5) / NODES)) / 2
    pushes = np.frombuffer(signals).reshape(-1, nt).T
    states = np.zeros((nt + 1, pushes.shape[1], NODES))
    for step, push in enumerate(pushes):
        states[step + 1] = (b * states[step] + push[:, np.newaxis]) / (b + (1 - b) / ratio)
    coefficients = dct(states) / NODES
    coefficients[..., 0] /= 2
    sizes = np.abs(coefficients).max(axis=0)
    needed = np.flatnonzero((sizes > CUT_OFF * sizes.max(axis=1, keepdims=True)).any(axis=0))
    if needed.max(initial=0) >= NODES - TAIL:
        raise NotBatchableError("the polynomials do not converge")
    return coefficients[..., : needed.max(initial=0) + 1].copy()


@cache
def _best_shift(nt: int) -> tuple[float, int]:
    """The shift, in steps, that needs the fewest polynomials for a constant source; and how many."""
    degrees = {1.0: nt}
    for ratio in np.geomspace(1, max(nt / LARGEST_SHIFT, 1.5), SHIFTS).tolist():
        with suppress(NotBatchableError):
            degrees[ratio] = _weights(ratio, np.ones(nt).tobytes(), nt).shape[2]
    return min(degrees.items(), key=lambda item: item[1])
