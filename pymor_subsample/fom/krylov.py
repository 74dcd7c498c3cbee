"""Whole trajectories of a linear model from one rational Krylov space."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as spla
from pymor.models.basic import InstationaryModel
from pymor.models.interface import Model
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.vectorarrays.constructions import cat_arrays
from pymor.vectorarrays.interface import VectorArray

from ..operators.affine import depends_on_time, terms
from ..operators.solvers import AdjointSolver, SparseLUSolver
from ..operators.timestepping import SCHEMES, is_implicit, source_times
from ..solving import is_stock
from ..sweep.coefficients import Batch
from ..vectorarrays.conversion import NumpyConversion
from ..vectorarrays.coordinates import joined, padded
from ..vectorarrays.orthogonal import frobenius, inner

SHIFT = 1 / 30  # of the end time: about the best for diffusion, and the space is not sensitive to it
FEWEST_STEPS, FEWEST_UNKNOWNS = 30, 200  # below, the model's own steps are as fast
MOST_SOURCES = 6  # each needs a Krylov sequence of its own
SPACE_SIZES = (24, 120)  # within these, a space of more vectors than six tenths of the steps is given up
ADJOINT_STEPS = 25  # or a quarter of all: later adjoint states add little to the span
DEPENDENT = 1e-14  # a vector that keeps only this share of its length is in the space already
OUTPUT_NOISE = 1e-13  # of the state: an output cannot settle below its round-off
ADJOINT_CHANGE = 3e-2  # between two enlargements; the later space is some ten times better


def has_krylov_trajectories(model: Model) -> bool:
    """Whether `model` is linear, is solved in pyMOR's own way, and is large enough to gain."""
    if not (isinstance(model, InstationaryModel) and is_stock(model) and is_implicit(model.time_stepper)):
        return False
    gains = model.time_stepper.nt >= FEWEST_STEPS and model.order >= FEWEST_UNKNOWNS
    return gains and model.operator.linear and model.output_functional.linear


class Krylov:
    """The model at one parameter, multiplied by `S^-1 = (M + shift A)^-1`.

    With `B = S^-1 M` it reads `B u' + (u - B u) / shift = S^-1 f`. Arnoldi's method on `B`, started from the sources
    and the initial state, gives a small model that takes the FOM's own time steps. No row scaling changes it.
    """

    def __init__(self, model: InstationaryModel, mu: Mu, conversion: NumpyConversion, product: Operator | None) -> None:
        """`product` acts on `conversion.inner`. A model that changes in time is a `NotImplementedError`."""
        self.sources = terms(model.rhs)
        if any(depends_on_time(op, mu) for op in (model.mass, model.operator, *(op for _, op in self.sources))):
            raise NotImplementedError("the matrices change in time")
        self.model, self.mu, self.conversion, self.product = model, mu, conversion, product
        self.nt, self.weight = model.time_stepper.nt, SCHEMES[type(model.time_stepper)].weight
        self.dt, self.shift = model.T / self.nt, model.T * SHIFT
        self.mass = model.mass.assemble(mu)
        self.system = (model.mass + model.operator * self.shift).assemble(mu)
        self.solver = model.time_stepper.solver or self.system.solver
        if model.time_stepper.solver is None and getattr(self.system, "sparse", False):
            self.solver = SparseLUSolver()

    def trajectory(self, accuracy: float) -> tuple[VectorArray, np.ndarray]:
        """An orthonormal basis, and the coordinates of the states at all steps. Outputs are as accurate as states."""
        model, times = self.model, source_times(self.model)[1:]
        values = [np.broadcast_to(Batch.of_mu(self.mu).evaluate(c, times)[:, 0], self.nt) for c, _ in self.sources]
        vectors, signals = model.solution_space.empty(), np.zeros((0, self.nt))
        if values:  # sources with the same signal count as one
            vectors = cat_arrays([op.as_range_array(self.mu) for _, op in self.sources])
            lengths = np.linalg.norm(values, axis=1, keepdims=True)
            signals = spla.orth((values / np.where(lengths, lengths, 1)).T, DEPENDENT).T
            vectors = vectors.lincomb(np.array(values) @ signals.conj().T)
        if len(vectors) > MOST_SOURCES:
            raise NotImplementedError("too many sources")

        def solve(V: VectorArray) -> VectorArray:
            return self.system.apply_inverse(V, solver=self.solver) if len(V) else V

        starts, initial = solve(vectors), model.initial_data.as_range_array(self.mu)
        output = model.output_functional.assemble(self.mu) if model.dim_output else None
        forcing = signals.T[:, :, np.newaxis]
        basis, Z = self._march(
            lambda V: solve(self.mass.apply(V)), starts, initial, forcing, self.weight, accuracy, output
        )
        return basis, Z[:, :, 0].T

    def adjoint(self, sensors: VectorArray) -> tuple[VectorArray, np.ndarray]:
        """The same for the first implicit Euler steps of the adjoint equation, after an impulse at each sensor."""
        solve, mass = AdjointSolver(self.system, self.solver), self.mass.H
        impulses = np.zeros((min(self.nt, max(ADJOINT_STEPS, self.nt // 4)), len(sensors), len(sensors)))
        impulses[0] = np.eye(len(sensors))
        basis, Z = self._march(
            lambda V: solve(mass.apply(V)), solve(sensors), sensors.zeros(), impulses, 1, ADJOINT_CHANGE
        )
        return basis, np.hstack(list(Z))

    def _march(
        self,
        propagate: Callable[[VectorArray], VectorArray],
        sources: VectorArray,
        initial: VectorArray,
        forcing: np.ndarray,
        weight: float,
        accuracy: float,
        output: Operator | None = None,
    ) -> tuple[VectorArray, np.ndarray]:
        """Enlarge the space until the states settle. They and `forcing` have the axes (step, component, case)."""
        conversion = self.conversion
        most = int(np.clip(self.nt * 6 // 10, *SPACE_SIZES)) * forcing.shape[2]
        basis = conversion.inner.empty(reserve=most + 4 * MOST_SOURCES)
        starts = joined(*(self._orthogonalise(basis, v) for v in conversion.pack(cat_arrays([sources, initial]))))
        columns: list[np.ndarray] = []
        width = len(basis)
        last = np.zeros((0, 0, 0))
        sensed = np.zeros((output.range.dim if output else 0, 0))
        while True:
            for _ in range(2):
                new = basis[len(columns) :]
                if len(new):
                    columns += [
                        self._orthogonalise(basis, v) for v in conversion.pack(propagate(conversion.unpack(new)))
                    ]
            size = len(columns)
            Z = self._step(padded(joined(*columns), len(basis))[:size], padded(starts, size), forcing, weight)
            if output is not None and size:
                sensed = np.hstack([sensed, output.apply(conversion.unpack(basis[sensed.shape[1] : size])).to_numpy()])
            if size == len(basis) or (last.size and _settled(Z, last, sensed, accuracy)):
                return basis[:size], Z
            if size + 2 * width > most:
                raise NotImplementedError("the Krylov space grows as large as the trajectory")
            last = Z

    def _orthogonalise(self, basis: VectorArray, vector: VectorArray) -> np.ndarray:
        """Append what `basis` lacks of `vector`, and return the vector's coordinates as a column."""
        before = frobenius(vector, self.product)
        rest = vector
        coordinates = np.zeros((len(basis), 1))
        for _ in range(2 if len(basis) else 0):
            part = inner(basis, rest, self.product)
            rest, coordinates = rest - basis.lincomb(part), coordinates + part
        length = frobenius(rest, self.product)
        if not length > DEPENDENT * before:
            return coordinates
        basis.append(rest * (1 / length))
        return np.vstack([coordinates, length])

    def _step(self, B: np.ndarray, starts: np.ndarray, forcing: np.ndarray, weight: float) -> np.ndarray:
        """The last column of `starts` is the initial state."""
        A = (np.eye(len(B)) - B) * (self.dt / self.shift)
        both = np.linalg.solve(B + weight * A, np.hstack([B - (1 - weight) * A, self.dt * starts[:, :-1]]))
        propagator = both[:, : len(B)]
        states = [np.repeat(starts[:, -1:], forcing.shape[2], axis=1)]
        for push in both[:, len(B) :] @ forcing:
            states.append(propagator @ states[-1] + push)
        return np.array(states)


def _settled(Z: np.ndarray, last: np.ndarray, sensed: np.ndarray, accuracy: float) -> bool:
    change = Z.copy()
    change[:, : last.shape[1]] -= last
    size = np.abs(Z).max()
    if not np.abs(change).max() <= accuracy * size:
        return False
    if not sensed.size:
        return True
    allowed = np.maximum(
        accuracy * np.abs(sensed @ Z).max(axis=(0, 2)), OUTPUT_NOISE * size * np.abs(sensed).max(axis=1)
    )
    return bool((np.abs(sensed @ change).max(axis=(0, 2)) <= allowed).all())
