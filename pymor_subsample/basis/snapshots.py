"""The solutions of the full model, and the reduced basis made of them."""

from __future__ import annotations

import sys
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np
from pymor.models.basic import InstationaryModel
from pymor.models.interface import Model
from pymor.operators.constructions import IdentityOperator
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ..fom.accuracy import Goal, KrylovAccuracy
from ..fom.adjoint import adjoint_varies
from ..fom.direct import with_direct_solver
from ..fom.shared_space import may_share_a_space
from ..fom.solver import ADJOINT_ACCURACY, FOMSolver, Solution
from ..operators.matrices import scaled_entries
from ..parameters import ParameterSet
from ..solving import BasisFullError, Measure, output_change, output_of, solve_rom
from ..sweep.pool import Sweeper
from ..vectorarrays.coordinates import joined, padded, remainder
from ..vectorarrays.orthogonal import ACCURACY
from .fields import Fields
from .split_store import SplitStore
from .store import Span, Store

NO_LIMIT = sys.maxsize
DUAL_STEP = 2  # modes of each kind at a time: errors fall twice as fast, and larger steps overshoot


class StoredSnapshots(TypedDict):
    """In a checkpoint. `fields` and `solved` hold the attributes of `Fields` and of each `Snapshot`."""

    library: np.ndarray
    coordinates: np.ndarray
    fields: dict[str, Any]
    used: int
    solved: list[dict[str, Any]]
    shared_space: dict[str, Any] | None


@dataclass(eq=False)
class Snapshot:
    """One FOM solve, compressed."""

    mu: Mu
    #: POD modes of the states at all steps, times their singular values, as coordinates in the store.
    modes: np.ndarray
    weights: np.ndarray  #: `modes @ weights` are the states that the model returns.
    output: np.ndarray  #: The model's output.
    nonlinear: list[np.ndarray]  #: Like `modes`, for the values of each interpolated summand, in that summand's store.
    novelty: float = 0.0  #: The share of the states that lay outside the store when they came.
    accuracy: float = ACCURACY  #: The relative accuracy of the states; from a shared space, of the outputs.

    @property
    def states(self) -> np.ndarray:
        return self.modes @ self.weights


#: Keeps the values of the nonlinear summands at these states, and gives their modes.
Recorder = Callable[[VectorArray, Mu, "Snapshots"], list[np.ndarray]]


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
    limit, dual
        The most vectors that the basis may have, and whether it takes modes of the adjoint solutions too.
    whole
        For a `part`, the snapshots of the whole domain. They make all solves.

    """

    def __init__(self, model: Model, product: Operator | None, real: bool, record: Recorder | None) -> None:
        """`product` is the norm of state errors. If `real`, the basis is so though the solutions are not."""
        self.model, self.product, self.real, self.record = model, product, real, record
        self.solved: list[Snapshot] = []
        self.used, self.limit, self.dual = 0, NO_LIMIT, False
        self.whole: Snapshots | None = None
        self.coordinates = np.zeros((0, 0))
        self.basis = self.model.solution_space.empty()
        self._measure = Measure(outputs=self.model.dim_output > 0)
        self._changes: dict[Snapshot, np.ndarray] = {}
        self._adjoints: dict[Snapshot, VectorArray] = {}
        self._stored_adjoints: dict[Snapshot, np.ndarray] = {}
        self._accuracy: KrylovAccuracy

        self._solvable = with_direct_solver(model)
        self._adopt(Fields())

    @property
    def measure(self) -> Measure:
        """The error that the present run controls."""
        return self._measure

    @measure.setter
    def measure(self, measure: Measure) -> None:
        self._measure = measure
        self._solver.units = measure.units

    @property
    def in_use(self) -> list[Snapshot]:
        return self.solved[: self.used]

    def part(self, solved: list[Snapshot], dual: bool) -> Snapshots:
        """Some of these snapshots, in the same store, with an empty basis of their own."""
        part = copy(self)
        part.whole, part.solved, part.used, part.dual = self.whole or self, solved, 0, dual
        part.coordinates, part.basis = np.zeros((0, 0)), self.model.solution_space.empty()
        return part

    def span(self, size: int) -> Span:
        """The leading part of the reduced basis."""
        span = Span(self.store, self.coordinates[:, :size])
        span.vectors = self.basis[:size]
        return span

    def find(self, mu: Mu) -> Snapshot | None:
        return next((snapshot for snapshot in self.solved if snapshot.mu == mu), None)

    def begin_run(self, mu: Mu, points: ParameterSet, goal: Goal, adjoint: bool) -> float:
        """Make sure of a first snapshot, at `mu` if there is none; and return the tolerance relative to its size.

        Trajectories that are too coarse for the tolerance are computed anew.
        """
        if self.whole is not None:
            self.solve(self.solved[0].mu if self.solved else mu, adjoint)
            return self._accuracy.share
        if may_share_a_space(self._solvable):  # whose preconditioner is best in the middle
            mu = points.mu(points.central())
        first = None if self.solved else self._solver.states(mu)
        if first is not None:
            self._adopt(Fields.of(self.model, mu, first[0]))
        self._accuracy = KrylovAccuracy(self.model, self.product, self.fields.sizes, goal)
        if first is not None:
            states = first[0][first[1]]
            self._accuracy.note(mu, output_of(self.model, states, mu), self.store.conversion.pack(states))
        for old in self.solved:
            self._accuracy.note(old.mu, old.output, self.store.basis[: len(old.modes)], old.states)
        self._solver.aim_at(self._accuracy.accuracy)
        for i, old in enumerate(self.solved):
            if self._accuracy.rejects(old.accuracy, is_old=True):
                self.solved[i] = self._snapshot(old.mu, self._solution(old.mu, adjoint=False))
        if first is not None:
            self.solved.append(self._snapshot(mu, self._solver.solve(mu, adjoint, first)))
            self._solver.share_space(mu, points)
        return self._accuracy.share

    def solve(self, mu: Mu, adjoint: bool = False) -> Snapshot:
        """The snapshot at `mu`. With `adjoint`, that equation is solved while the factorisation is at hand."""
        snapshot = self.find(mu)
        if snapshot is not None:
            return snapshot
        if self.whole is not None:
            self.solved.append(self.whole.solve(mu, adjoint))
            return self.solved[-1]
        solution = self._solution(mu, adjoint)
        if solution.accuracy > ACCURACY or self._solver.space:
            self._accuracy.note(mu, solution.output, solution.modes, solution.weights[:, solution.returned])
        if self._accuracy.rejects(solution.accuracy):  # this solution is far larger than the earlier ones
            self._solver.aim_at(self._accuracy.accuracy)
            solution = self._solution(mu, adjoint)
        self.solved.append(self._snapshot(mu, solution))
        return self.solved[-1]

    def renewed(self, snapshot: Snapshot) -> Snapshot:
        """`snapshot`, with its state from the shared space as that is now.

        Galerkin's method gives back an inexact state only within the space that it came from. The basis has left that.
        """
        if snapshot.accuracy > ACCURACY and snapshot in self.in_use and not isinstance(self.model, InstationaryModel):
            # The space is gone after pickling, and where a checkpoint is resumed with a faster solver.
            solution = self._solver.within_space(snapshot.mu) or self._solver.solve(snapshot.mu, adjoint=False)
            snapshot.modes, snapshot.weights = self.store.insert(solution.modes, ACCURACY), solution.weights
        return snapshot

    def prefetch(self, mus: list[Mu], adjoint: bool, sweeper: Sweeper) -> list[Mu]:
        """Solve at all of `mus` at the same time, for `solve` to find. Returns them with those that failed last."""
        failed = self._solver.prefetch([mu for mu in mus if not (self.whole or self).find(mu)], adjoint, sweeper)
        return sorted(mus, key=lambda mu: mu in failed)

    def adjoint(self, snapshot: Snapshot) -> np.ndarray:
        """POD modes of the adjoint solution in the store, of length 1 together; none if they cannot be had."""
        if self.whole is not None and snapshot in self._stored_adjoints and not self._solver.space:
            return self._stored_adjoints[snapshot]
        modes = self._adjoints.pop(snapshot) if snapshot in self._adjoints else self._new_adjoint(snapshot.mu)
        if modes is None:
            return np.zeros((0, 0))
        coordinates = self.store.insert(modes, ADJOINT_ACCURACY)
        self._stored_adjoints[snapshot] = coordinates / (np.linalg.norm(coordinates) or 1)
        return self._stored_adjoints[snapshot]

    def candidates(self, snapshot: Snapshot) -> np.ndarray:
        """What the basis takes its modes from. Primal and dual ones weigh alike."""
        if not self.dual:
            return snapshot.modes
        owner = snapshot if adjoint_varies(self.model) else (self.whole or self).solved[0]
        adjoint = self._stored_adjoints[owner] if owner in self._stored_adjoints else self.adjoint(owner)
        return joined(snapshot.modes / (np.linalg.norm(snapshot.modes) or 1), adjoint)

    def _new_adjoint(self, mu: Mu) -> VectorArray | None:
        shared = self._solver.within_space(mu)
        return self._solver.adjoint(mu) if shared is None else shared.adjoint

    def _solution(self, mu: Mu, adjoint: bool) -> Solution:
        return self._solver.from_space(mu, *self._accuracy.for_outputs) or self._solver.solve(mu, adjoint)

    def _snapshot(self, mu: Mu, solution: Solution) -> Snapshot:
        before, nonlinear = len(self.store.basis), []
        modes = self.store.insert(solution.modes, ACCURACY if self._solver.space else solution.accuracy)
        novelty = float(np.linalg.norm(modes[before:]) / (np.linalg.norm(modes) or 1))
        if self.record is not None:
            nonlinear = self.record(self.store.conversion.unpack(solution.modes.lincomb(solution.weights)), mu, self)
        weights = solution.weights[:, solution.returned]
        snapshot = Snapshot(mu, modes, weights, solution.output, nonlinear, novelty, solution.accuracy)
        if solution.adjoint is not None:
            self._adjoints[snapshot] = solution.adjoint
        return snapshot

    def learn(self, snapshot: Snapshot, count: int) -> int:
        """`extend` by the `candidates` of `snapshot`."""
        return self.extend(self.candidates(snapshot), 2 * min(count, DUAL_STEP) if self.dual else count)

    def extend(self, modes: np.ndarray, count: int) -> int:
        """Add up to `count` POD modes of what the basis lacks of `modes`, and return how many."""
        new, room = self.store.modes(modes, self.coordinates, count), max(self.limit - len(self.basis), 0)
        if new.shape[1] > room:
            if room < self.store.vectors_per_mode:
                raise BasisFullError(f"the tolerance needs more than {self.limit} basis vectors")
            new = self.store.modes(modes, self.coordinates, room // self.store.vectors_per_mode)

        self.append(new)
        return new.shape[1]

    def append(self, new: np.ndarray) -> None:
        """Add coordinates that are orthonormal, and orthogonal to the basis."""
        self.basis.append(self.store.vectors(new))
        self.coordinates = joined(self.coordinates, new)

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

    def state(self, points: ParameterSet) -> StoredSnapshots:
        space = self._solver.space
        return {
            "library": self.store.basis.to_numpy(),
            "coordinates": self.coordinates,
            "fields": vars(self.fields),
            "used": self.used,
            "solved": [vars(snapshot) | {"mu": points.row_of(snapshot.mu)} for snapshot in self.solved],
            "shared_space": None if space is None else {"basis": space.basis.to_numpy(), "credit": space.credit},
        }

    def restore(self, state: StoredSnapshots, points: ParameterSet) -> None:
        if state["used"] > len(state["solved"]):
            raise ValueError("more snapshots are in use than were solved")
        del self.basis[:]
        self._adopt(Fields(**state["fields"]))
        self.store.restore(state["library"])
        self.solved = [Snapshot(**entry | {"mu": points.mu_of(entry["mu"])}) for entry in state["solved"]]
        self.used, self.coordinates = state["used"], state["coordinates"]
        self.basis.append(self.store.vectors(self.coordinates))
        if state["shared_space"] is not None:
            self._solver.share_space(self.solved[0].mu)
            if self._solver.space is not None:
                self._solver.space.restore(**state["shared_space"])

    def _adopt(self, fields: Fields) -> None:
        """Begin the store that suits `fields`, with the vectors that the user may have put into the basis."""
        space, own = self.model.solution_space, self.basis.copy()
        self.fields, self._user_product = fields, self.product or IdentityOperator(space)
        if fields.sizes is None:
            self.store = Store(space, self.product, self.real)
        elif fields.halves is None:
            self.store = Store(space, scaled_entries(fields.sizes**-2.0, space), self.real)
        else:
            self.store = SplitStore(space, fields.halves, fields.sizes, self.real)
        self._solver = FOMSolver(self._solvable, self.store.conversion, self.store.inner_product)
        self._solver.units = self._measure.units
        del self.basis[:]
        self.coordinates = np.zeros((0, 0))
        for vector in own:
            self.extend(self.store.add(vector)[0], 1)

    def _in_norm(self, states: np.ndarray) -> np.ndarray:
        norm = None if self.fields.sizes is None else self.norm(np.eye(len(states)))
        return states if norm is None else norm @ states
