"""The compiled kernel of symmetric linear models, which takes no steps at all."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache

import numpy as np
from scipy.fft import dct

from ...solving import norms
from ..coefficients import Batch, NotBatchableError
from ..stacks import DEFINITE, is_hermitian
from ..stepping import SteppingKernel
from .marching import CompiledKernel
from .policy import run_loop
from .program import real

LANES = 32  # parameters whose Cholesky factors stay in the cache together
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
        system, lower = system.transformed(X.T, X), np.tril_indices(len(M))
        parts = [np.eye(len(M)) / (self.ratio * plain.dt) + system.fixed, *system.matrices]
        self.packed = real(self.ratio * plain.dt * np.array([part[lower] for part in parts]).T)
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
        starts = real(starts)
        vectors = np.empty((*weights.shape[1:], size, batch.size))
        for lanes in (slice(start, start + LANES) for start in range(0, batch.size, LANES)):
            out = np.empty(vectors[..., lanes].shape)
            run_loop("chebyshev_vectors", self.packed @ thetas_[:, lanes], real(starts[..., lanes]), out)
            vectors[..., lanes] = out
        if not (norms(vectors[:, -1]) <= GROWTH * norms(vectors[:, 0])).all():
            raise NotBatchableError("the operator is not semidefinite")
        return weights.reshape(len(weights), -1), vectors.reshape(-1, size, batch.size)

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
