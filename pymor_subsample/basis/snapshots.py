"""Everything that was learned from the full model, and the reduced basis made of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymor.models.interface import Model
from pymor.operators.constructions import IdentityOperator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ..fom.accuracy import Demand, ToleranceOf
from ..fom.krylov import has_krylov_trajectories
from ..fom.solver import ADJOINT_ACCURACY, FullSolver, Request, Solution
from ..fom.source import Source
from ..operators.matrices import scaled_entries
from ..parameters import ParameterSet
from ..projection.galerkin import Galerkin
from ..solving import Measure, output_change, output_of, solve_rom
from ..sweep.pool import Sweeper
from ..vectorarrays.coordinates import joined, padded, remainder
from ..vectorarrays.orthogonal import ACCURACY
from .fields import Fields
from .split_store import SplitStore
from .store import Span, Store


@dataclass(eq=False)
class Snapshot:
    """One FOM solve, compressed.

    Attributes
    ----------
    modes
        POD modes of the states at all steps, times their singular values, as coordinates in the store.
    weights
        `modes @ weights` are the states that the model returns.
    output
        The model's output.
    nonlinear
        Like `modes`, for the values of each interpolated summand, in that summand's store.
    novelty
        The share of the states that lay outside the store when they came.
    accuracy
        The relative accuracy of the states.
    """

    mu: Mu
    modes: np.ndarray
    weights: np.ndarray
    output: np.ndarray
    nonlinear: list[np.ndarray]
    novelty: float = 0.0
    accuracy: float = ACCURACY

    @property
    def states(self) -> np.ndarray:
        return self.modes @ self.weights


class Snapshots:
    """Solves the FOM at most once per parameter, and builds the reduced basis from the solutions.

    Attributes
    ----------
    solved
        All snapshots, in order. The ROM and its estimator rest on the first `used`; the others only checked it.
    coordinates, basis
        The reduced basis, in the store and as vectors.
    fields
        What the first solution has shown of the unknowns. It decides on the kind of store.
    measure
        The error that the present run controls.
    """

    def __init__(self, galerkin: Galerkin) -> None:
        self.galerkin = galerkin
        self.model, self.interpolations = galerkin.model, galerkin.summands.interpolations
        self.solved: list[Snapshot] = []
        self.used = 0
        self.coordinates = np.zeros((0, 0))
        self.basis = self.model.solution_space.empty()
        self.measure = Measure(outputs=self.model.dim_output > 0)
        self._changes: dict[Snapshot, np.ndarray] = {}
        self._adjoints: dict[Snapshot, VectorArray | None] = {}
        self._source: Source
        self._adopt(Fields())

    @property
    def in_use(self) -> list[Snapshot]:
        return self.solved[: self.used]

    def span(self, size: int) -> Span:
        """The leading part of the reduced basis."""
        span = Span(self.store, self.coordinates[:, :size])
        span.vectors = self.basis[:size]
        return span

    def find(self, mu: Mu) -> Snapshot | None:
        return next((snapshot for snapshot in self.solved if snapshot.mu == mu), None)

    def begin_run(self, mu: Mu, tolerance_of: ToleranceOf, adjoint: bool, loosest: float) -> float:
        """Make sure of a first snapshot, at `mu` if there is none; and return the tolerance relative to its size.

        Trajectories that are too coarse for the tolerance are computed anew.
        """
        if self.solved:
            self._demand = Demand(self.model, self.fields.sizes, tolerance_of, loosest)
            for old in self.solved:
                self._note(old.mu, old.output, self.store.basis[: len(old.modes)], old.states)
            self._source = Source(self._source.solver, self._demand.accuracy)
            for old in self.solved:
                if self._is_coarse(old.accuracy) or old.accuracy > max(ACCURACY, 100 * self._demand.accuracy):
                    vars(old).update(vars(self._snapshot(old.mu, self._source.solution(old.mu, Request()))))
            return self._demand.share
        every, returned = self._source.solver.states(mu)
        self._adopt(Fields.of(self.model, mu, every))
        self._demand = Demand(self.model, self.fields.sizes, tolerance_of, loosest)
        states = every[returned]
        self._note(mu, output_of(self.model, states, mu), self.store.mirror.pack(states), None)
        self._source = Source(self._source.solver, self._demand.accuracy)
        solution = self._source.solution(mu, Request(None, adjoint, self.measure.units), (every, returned))
        self.solved.append(self._snapshot(mu, solution))
        return self._demand.share

    def _note(self, mu: Mu, output: np.ndarray, vectors: VectorArray, weights: np.ndarray | None) -> None:
        """Tell the demand of a solution: `vectors` are its states, or combine to them. They are the mirror's."""
        unpack = self.store.mirror.unpack
        if not self.model.dim_output:
            states = unpack(vectors if weights is None else vectors.lincomb(weights))
            self._demand.note(states.norm(self.galerkin.product)[np.newaxis], mu, None)
            return
        largest = None
        if has_krylov_trajectories(self.model):
            lengths = vectors.norm() if weights is None else np.linalg.norm(vectors.norm() * weights.T, axis=1)
            place = int(np.argmax(lengths))
            largest = unpack(vectors[place] if weights is None else vectors.lincomb(weights[:, place]))
        self._demand.note(output_change(self.model, output, mu), mu, largest)

    def _is_coarse(self, accuracy: float) -> bool:
        return accuracy > ACCURACY and not self._demand.is_met_by(accuracy)

    def solve(self, mu: Mu, adjoint: bool = False) -> Snapshot:
        """The snapshot at `mu`. With `adjoint`, that equation is solved while the factorisation is at hand."""
        if (snapshot := self.find(mu)) is None:
            solution = self._source.solution(mu, request := Request(None, adjoint, self.measure.units))
            if solution.accuracy > ACCURACY:
                self._note(mu, solution.output, solution.modes, solution.weights[:, solution.returned])
            if self._is_coarse(solution.accuracy):  # this solution is far larger than the earlier ones
                self._source = Source(self._source.solver, self._demand.accuracy)
                solution = self._source.solution(mu, request)
            self.solved.append(snapshot := self._snapshot(mu, solution))
        return snapshot

    def prefetch(self, mus: list[Mu], adjoint: bool, sweeper: Sweeper) -> list[Mu]:
        """Solve at all of `mus` at the same time, for `solve` to find. Returns them with those that failed last."""
        new = [mu for mu in mus if self.find(mu) is None]
        failed = self._source.prefetch(new, Request(None, adjoint, self.measure.units), sweeper)
        return sorted(mus, key=lambda mu: mu in failed)

    def adjoint(self, snapshot: Snapshot) -> np.ndarray:
        """POD modes of the adjoint solution in the store, of length 1 together; none if they cannot be had."""
        if snapshot not in self._adjoints:
            self._adjoints[snapshot] = self._source.adjoint(snapshot.mu, Request(units=self.measure.units))
        if (modes := self._adjoints.pop(snapshot)) is None:
            return np.zeros((0, 0))
        coordinates = self.store.insert(modes, ADJOINT_ACCURACY)
        return coordinates / (np.linalg.norm(coordinates) or 1)

    def _snapshot(self, mu: Mu, solution: Solution) -> Snapshot:
        before, nonlinear = len(self.store.basis), []
        modes = self.store.insert(solution.modes, solution.accuracy)
        novelty = float(np.linalg.norm(modes[before:]) / (np.linalg.norm(modes) or 1))
        if self.interpolations:
            nonlinear = self._nonlinear(self.store.mirror.unpack(solution.modes.lincomb(solution.weights)), mu)
        weights = solution.weights[:, solution.returned]
        snapshot = Snapshot(mu, modes, weights, solution.output, nonlinear, novelty, solution.accuracy)
        if solution.adjoint is not None:
            self._adjoints[snapshot] = solution.adjoint
        return snapshot

    def use_all(self) -> bool:
        """Let the ROM and its estimator rest on all snapshots; tell whether any was new."""
        news, self.used = self.used < len(self.solved), len(self.solved)
        if news:
            self._fit()
        return news

    def extend(self, modes: np.ndarray, count: int) -> int:
        """Add up to `count` POD modes of what the basis lacks of `modes`, and return how many."""
        new = self.store.modes(modes, self.coordinates, count)
        self.basis.append(self.store.vectors(new))
        self.coordinates = joined(self.coordinates, new)
        return new.shape[1]

    def projection_error(self, coordinates: np.ndarray, snapshots: list[Snapshot] | None = None) -> float:
        """The relative error with which a basis represents these snapshots, by default those in use."""
        modes = joined(*(snapshot.modes for snapshot in snapshots or self.in_use))
        return float(np.linalg.norm(remainder(modes, coordinates)) / (np.linalg.norm(modes) or 1))

    def error(self, snapshot: Snapshot, rom: Model | None, coordinates: np.ndarray) -> float:
        """The true error of `rom`, whose basis has these `coordinates`; of the outputs if there are any."""
        u = None if rom is None else solve_rom(rom, snapshot.mu)
        if u is None:
            return np.inf
        with np.errstate(all="ignore"):
            if self.model.dim_output:
                return self.measure(snapshot.output - output_of(rom, u, snapshot.mu))
            return self.measure(self._in_norm(self.state_error(snapshot, u, coordinates)))

    def change(self, snapshot: Snapshot) -> np.ndarray:
        """The error of the empty ROM, with a column per time."""
        if not self.model.dim_output:
            return self._in_norm(snapshot.states)
        if snapshot not in self._changes:
            self._changes[snapshot] = output_change(self.model, snapshot.output, snapshot.mu)
        return self._changes[snapshot]

    def state_error(self, snapshot: Snapshot, u: VectorArray, coordinates: np.ndarray) -> np.ndarray:
        """The full minus the reduced states, as coordinates in the store."""
        rows = max(len(snapshot.modes), len(coordinates))
        return padded(snapshot.modes, rows) @ snapshot.weights - padded(coordinates[:, : u.dim], rows) @ u.to_numpy()

    def norm(self, coordinates: np.ndarray) -> np.ndarray | None:
        """`R` such that `|R c|` is the user's norm of `coordinates @ c`; `None` if the store has the user's product."""
        if self.fields.sizes is None:
            return None
        gram = self.store.matrix(self._user_product)[: len(coordinates), : len(coordinates)]
        squares, axes = np.linalg.eigh(coordinates.conj().T @ gram @ coordinates)
        return np.sqrt(np.maximum(squares, 0))[:, np.newaxis] * axes.conj().T

    def state(self, points: ParameterSet) -> dict[str, Any]:
        """Plain data from which `restore` rebuilds this object."""
        return {
            "library": self.store.basis.to_numpy(),
            "nonlinear_libraries": [i.store.basis.to_numpy() for i in self.interpolations],
            "coordinates": self.coordinates,
            "fields": vars(self.fields),
            "expansions": self.galerkin.summands.state(),
            "used": self.used,
            "solved": [vars(snapshot) | {"mu": points.row_of(snapshot.mu)} for snapshot in self.solved],
        }

    def restore(self, state: dict[str, Any], points: ParameterSet) -> None:
        if state["used"] > len(state["solved"]):
            raise ValueError("more snapshots are in use than were solved")
        del self.basis[:]
        self._adopt(Fields(**state["fields"]))
        self.store.restore(state["library"])
        self.solved = [Snapshot(**entry | {"mu": points.mu_of(entry["mu"])}) for entry in state["solved"]]
        if len(state["nonlinear_libraries"]) == len(self.interpolations):
            for interpolation, array in zip(self.interpolations, state["nonlinear_libraries"], strict=True):
                interpolation.store.restore(array)
        else:  # the release that wrote the file interpolated fewer summands
            for snapshot in self.solved:
                snapshot.nonlinear = self._nonlinear(self.store.vectors(snapshot.states), snapshot.mu)
        self.galerkin.summands.restore(state["expansions"])
        self.used, self.coordinates = state["used"], state["coordinates"]
        self.basis.append(self.store.vectors(self.coordinates))
        self._fit()

    def _adopt(self, fields: Fields) -> None:
        """Begin the store that suits `fields`, with the vectors that the user may have put into the basis."""
        space, own = self.model.solution_space, self.basis.copy()
        self.fields, self._user_product = fields, self.galerkin.product or IdentityOperator(space)
        if fields.sizes is None:
            self.store = Store(space, self.galerkin.product, self.galerkin.real)
        elif fields.halves is None:
            self.store = Store(space, scaled_entries(fields.sizes**-2.0, space), self.galerkin.real)
        else:
            self.store = SplitStore(space, fields.halves, fields.sizes, self.galerkin.real)
        self._source = Source(FullSolver(self.model, self.store.mirror, self.store.inner_product))
        del self.basis[:]
        self.coordinates = np.zeros((0, 0))
        for vector in own:
            self.extend(self.store.add(vector)[0], 1)

    def _in_norm(self, states: np.ndarray) -> np.ndarray:
        norm = None if self.fields.sizes is None else self.norm(np.eye(len(states)))
        return states if norm is None else norm @ states

    def _fit(self) -> None:
        for i, interpolation in enumerate(self.interpolations):
            interpolation.fit([snapshot.nonlinear[i] for snapshot in self.in_use])

    def _nonlinear(self, U: VectorArray, mu: Mu) -> list[np.ndarray]:
        if self.galerkin.instationary:
            return [interpolation.add_trajectory(U, mu, self.model.T) for interpolation in self.interpolations]
        others = self.store.vectors(joined(*(snapshot.states for snapshot in self.solved[-6:])))
        return [interpolation.add_solution(U, mu, others) for interpolation in self.interpolations]
