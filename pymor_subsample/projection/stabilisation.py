"""The choice of the test space, by the evidence of the snapshots."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Self, TypedDict

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.models.interface import Model
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.solvers.newton import NewtonSolver

from .._tools.quiet import quiet
from ..basis.snapshots import Snapshots
from ..basis.store import LeftBasis, Span, Store
from ..hyper.expansion import RICHER
from ..operators.guesses import NEAREST, SECOND, ZERO, Guesses, GuessingSolver
from ..operators.harmonic import HarmonicModel
from ..operators.solvers import solver_of
from ..parameters import ParameterSet
from ..solving import solve_rom
from ..vectorarrays.coordinates import joined, remainder
from .galerkin import Galerkin
from .petrov_galerkin import ENERGY, GALERKIN, PRECONDITIONED, SCALED, available, left_basis

TOLERATED = 30  # a ROM may be this much worse than the best approximation in its basis
GAIN = 3  # another test space must be this much better
RELUCTANCE = 1000  # and so many times more in the frequency domain
GROWTH = 1.25  # of the basis, between two reviews
TRIALS = 4  # snapshots at which a test space is tried, of the latest four times as many
EXACT = 1e-11  # a relative error that the compression of the snapshots could have caused
DIVERGED = 1e16  # stands for an infinite loss, so that a mean still ranks
UNSOLVABLE = (InversionError, NotImplementedError, np.linalg.LinAlgError)  # a singular centre, or no adjoint solve


class StoredProjection(TypedDict):
    kind: str
    compared: int
    centre: np.ndarray | None


class Stabilisation:
    """Begins with Galerkin's method, and changes the test space if the ROM falls far short of its basis.

    Attributes
    ----------
    kind
        The test space in use.
    centre
        The parameter at which a preconditioner is taken.
    compared
        The basis size at the last review.
    """

    def __init__(self, galerkin: Galerkin, snapshots: Snapshots) -> None:
        self.galerkin, self.snapshots = galerkin, snapshots
        self.kind, self.compared = GALERKIN, 0
        # Only Galerkin's method keeps a linear system symmetric and dissipative, so there it is left as a last resort.
        self.reluctant = isinstance(snapshots.model, HarmonicModel)
        self.tolerated = TOLERATED * (RELUCTANCE if self.reluctant else 1)
        self.centre: Mu | None = None
        self._tests: dict[tuple[str, Store], LeftBasis | None] = {}

    def tests(self, kind: str | None = None) -> LeftBasis | None:
        snapshots, kind = self.snapshots, kind or self.kind
        if not snapshots.solved:
            return None
        key = (kind, snapshots.store)
        if key not in self._tests:
            U = snapshots.store.vectors(snapshots.solved[0].states[:, -1:])
            mu = snapshots.solved[0].mu if self.centre is None else self.centre
            self._tests[key] = left_basis(kind, self.galerkin, snapshots.store, snapshots.fields, mu, U)
        return self._tests[key]

    def rom(self, basis: Span, points: Sequence[int], kind: str | None = None, richer: bool = False) -> Model:
        """The ROM on `basis`, without an estimator."""
        return self.galerkin.build(self.operators(basis, points, kind, richer))

    def operators(
        self, basis: Span, points: Sequence[int], kind: str | None = None, richer: bool = False
    ) -> dict[str, Operator]:
        """Those of that ROM."""
        operators = self.galerkin.operators(basis, self.tests(kind), points, richer)
        is_linear = self.galerkin.model.operator.linear or operators["operator"].linear
        if self.snapshots.used and not (self.galerkin.instationary or is_linear):
            guesses = self._guesses(basis, richer)
            operators["operator"] = operators["operator"].with_(solver=GuessingSolver(guesses))
        return operators

    def _guesses(self, basis: Span, richer: bool) -> Guesses:
        """A richer ROM starts elsewhere: as the FOM, if that is known. So two solutions show in the estimate."""
        model, snapshots = self.galerkin.model, self.snapshots.in_use
        sizes = dict(model.parameters)
        centres = np.array([np.concatenate([snapshot.mu[name] for name in sizes]) for snapshot in snapshots])
        states = joined(basis.coordinates, *(snapshot.states for snapshot in snapshots))
        own, others = np.hsplit(states, [len(basis)])
        other_start = ZERO if type(solver_of(model)) in (type(None), NewtonSolver) else SECOND
        return Guesses(sizes, centres.real, own.conj().T @ others, other_start if richer else NEAREST)

    def inherit(self, parent: Self) -> None:
        """Begin with the test space that has proven itself on a larger domain."""
        self.kind, self.centre, self._tests = parent.kind, parent.centre, dict(parent._tests)

    def begin(self) -> None:
        """Leave Galerkin's method at once where the matrices show that it will fail."""
        fields = self.snapshots.fields
        kind = PRECONDITIONED if fields.saddle else SCALED if fields.penalised else GALERKIN
        if fields.multipliers is not None and self.galerkin.instationary and not self.galerkin.model.operator.linear:
            kind = ENERGY
        if kind in available(self.galerkin, fields) and not self.reluctant and self.snapshots.whole is None:
            with suppress(*UNSOLVABLE), quiet():
                tests = self.tests(kind)
                if tests is not None:
                    tests.vectors(np.zeros((0, 0)))
                self.kind = kind

    def review(self, points: Sequence[int], doubtful: Sequence[Span] = ()) -> bool:
        """Take a clearly better test space, if the present one is poor; tell whether it changed.

        `doubtful` are bases whose ROMs have failed at a snapshot that they hold.
        """
        snapshots, size = self.snapshots, len(self.snapshots.basis)
        others = [kind for kind in available(self.galerkin, snapshots.fields) if kind != self.kind]
        due = size > GROWTH * self.compared and (snapshots.model.operator.linear or snapshots.fields.rows is not None)
        if not (others and (due or doubtful)):
            return False
        self.compared = size
        before, loss = self.kind, self.loss(points, doubtful)
        for kind in others:
            with suppress(*UNSOLVABLE), quiet():
                other = self.loss(points, doubtful, kind) if loss > self.tolerated else np.inf
                if GAIN * other < loss:
                    self.kind, loss = kind, other
        self._tests = {key: tests for key, tests in self._tests.items() if key[0] in (self.kind, SCALED)}
        return self.kind != before

    def loss(
        self, points: Sequence[int], more: Sequence[Span] = (), kind: str | None = None, size: int | None = None
    ) -> float:
        """The state error over that of the best approximation, for `size` basis vectors or the worst of `more` bases.

        A stationary ROM is exact at the snapshots in its basis, so it is tried without its latest vectors.
        """
        size = len(self.snapshots.basis) if size is None else size
        basis = self.snapshots.span(size if self.galerkin.instationary else 2 * size // 3)
        return max(self._loss(span, points, kind) for span in (basis, *more))

    def _loss(self, basis: Span, points: Sequence[int], kind: str | None) -> float:
        """The geometric mean over the latest snapshots; if possible, over ones that the basis does not hold."""
        snapshots = self.snapshots
        sizes = {s: np.linalg.norm(s.states) for s in snapshots.in_use[-4 * TRIALS :] if np.linalg.norm(s.states)}
        best = {s: float(np.linalg.norm(remainder(s.states, basis.coordinates)) / size) for s, size in sizes.items()}
        if not (sizes and len(basis)):
            return 1.0
        rom, ratios = self.rom(basis, points, kind, richer=True), []
        for snapshot in ([s for s in best if best[s] > EXACT] or list(best))[-TRIALS:]:
            u = solve_rom(rom, snapshot.mu)
            error = np.inf if u is None else np.linalg.norm(snapshots.state_error(snapshot, u, basis.coordinates))
            ratios.append(np.clip(error / sizes[snapshot] / max(best[snapshot], self._floor), 1, DIVERGED))
        return float(np.exp(np.log(ratios).mean()))

    @property
    def _floor(self) -> float:
        """No test space undoes the error of an expansion."""
        expansions = [accuracy / RICHER for accuracy in self.galerkin.summands.accuracies]
        return max([EXACT, *(snapshot.accuracy for snapshot in self.snapshots.solved), *expansions])

    def state(self, points: ParameterSet) -> StoredProjection:
        centre = None if self.centre is None else points.row_of(self.centre)
        return {"kind": self.kind, "compared": self.compared, "centre": centre}

    def restore(self, state: StoredProjection, points: ParameterSet) -> None:
        self.kind, self.compared = state["kind"], state["compared"]
        self.centre = None if state["centre"] is None else points.mu_of(state["centre"])
