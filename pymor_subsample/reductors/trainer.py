"""The one door from the greedy to all that `GoalOrientedReductor` is made of."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np
from pymor.core.exceptions import ExtensionError
from pymor.models.interface import Model
from pymor.parameters.base import Mu

from .._tools.quiet import quiet
from .._tools.timing import phase
from ..basis.snapshots import NO_LIMIT, Snapshot, StoredSnapshots
from ..estimators.enrichment import Enrichment, has_new_adjoint
from ..estimators.estimates import Estimates
from ..fom.accuracy import Goal
from ..hyper.summands import StoredSummands
from ..operators.affine import standard_form
from ..operators.harmonic import HarmonicModel, feedthrough, harmonic_form
from ..parameters import ParameterSet
from ..projection.stabilisation import StoredProjection
from ..solving import Measure
from ..sweep.outputs import OutputTask
from ..sweep.pool import Sweeper
from ..vectorarrays.coordinates import joined
from .diagnosis import Diagnosis, better_size, diagnose, helpful_modes
from .sizing import fewest_modes, size_for_one
from .spot_checks import largest_residual, loose_bounds, positions_to_check, solved_positions

#: The share of the tolerance by which an estimate may be off at the points that are checked.
SLACK = 0.1
#: Expansions begin at a tenth of the relative tolerance, which counts within these ends; without one, at the last.
EXPANSION_GAIN, EXPANSION_SHARES, PLAIN_EXPANSION = 10, (1e-10, 1e-2), 1e-7
SHARPER_FOR_A_BOUND = 10  # which measures residuals in another norm than a shared space, and may find them larger
EXPLORED = 3  # solves, so that the hardest of the known parameters is near the hardest of all
HUGE = 1e100  # stands for an infinite error, whose product with a zero residual would be NaN
PEAK_EVERY, HIGHER_PEAK = 3, 1.25  # snapshots between searches for a peak, and by how much one must be higher


class StoredSolves(StoredSnapshots, StoredSummands):
    pass


class StoredReductor(TypedDict):
    snapshots: StoredSolves
    projection: StoredProjection
    estimator: dict[str, Any]


class Trainer:
    """Trains one reductor in one run, with `batch` FOM solves at a time. `reduce` gives the reductor's ROMs.

    Attributes
    ----------
    rom, model
        The present ROM, and the same as the stationary or instationary model that is solved.
    """

    def __init__(
        self, fom: Model, enrichment: Enrichment, reduce: Callable[[int | None], Model], sweeper: Sweeper, batch: int
    ) -> None:
        self._fom, self._reduce, self._sweeper, self._batch = fom, reduce, sweeper, batch
        self._enrichment, self._snapshots, self._summands = enrichment, enrichment.snapshots, enrichment.summands
        self._is_harmonic = isinstance(self._snapshots.model, HarmonicModel)
        self.ranks_empty_basis, self.is_bound = enrichment.ranks_empty_basis, enrichment.is_bound
        self._refresh()

    @property
    def solved(self) -> list[Mu]:
        return [snapshot.mu for snapshot in self._snapshots.solved]

    @property
    def responses(self) -> list[np.ndarray]:
        """What `rtol` is relative to, at each snapshot in use: the error of the empty ROM, or the transfer function."""
        if self._is_harmonic:
            return [snapshot.output + feedthrough(self._fom, snapshot.mu) for snapshot in self._snapshots.in_use]
        return [self._snapshots.change(snapshot) for snapshot in self._snapshots.in_use]

    @property
    def least_accurate(self) -> Mu | None:
        """Of the parameters at which the present ROM has been checked."""
        return max(self._errors, key=lambda snapshot: max(self._errors[snapshot])).mu if self._errors else None

    @property
    def is_of_full_size(self) -> bool:
        """Whether the ROM evaluates a summand on the whole mesh. The user has been told."""
        return bool(self._summands.costly)

    @property
    def has_dual_modes(self) -> bool:
        """Whether the model has any. They would upset a basis in two halves."""
        return has_new_adjoint(self._snapshots.model, []) and self._snapshots.fields.halves is None

    @property
    def uses_dual_modes(self) -> bool:
        return self._snapshots.dual

    @property
    def all_solved(self) -> list[Mu]:
        """In all parts of the domain."""
        return [snapshot.mu for snapshot in (self._snapshots.whole or self._snapshots).solved]

    @phase("reduction")
    def can_expand(self, points: ParameterSet) -> bool:
        return self._summands.can_expand(points)

    def warn_if_costly(self) -> None:
        self._summands.warn_if_costly()

    def explore(self, points: ParameterSet) -> None:
        """Solve at a few of `points` that are far from all solved ones."""
        for _ in range(EXPLORED):
            self._snapshots.solve(points.mu(points.remotest(self.solved)))

    @phase("reduction")
    def size_for_one(self, tol: float) -> tuple[int, Mu]:
        """The most basis vectors that one of the solved parameters needs for itself, and that parameter."""
        with quiet():
            size, snapshot = size_for_one(self._enrichment, tol, [False, True][: 1 + self.has_dual_modes])
        return size, snapshot.mu

    @phase("reduction")
    def begin_basis(self, tol: float) -> None:
        """From the snapshots at hand, so that no solve is spent on what they show."""
        snapshots = self._snapshots
        with quiet():
            modes = fewest_modes(self._enrichment, snapshots.solved, tol, snapshots.limit)
        snapshots.append(modes)
        self._enrichment.use_snapshots()
        self._refresh()

    def control(self, measure: Measure) -> None:
        self._snapshots.measure = measure

    @phase("reduction")
    def admit(self, points: ParameterSet) -> None:
        """Refuse a training set that the estimator cannot serve, before any solve."""
        if self._enrichment.admit(points) and self._snapshots.used:
            self._enrichment.update()
            self._refresh()

    @phase("reduction")
    def start(self, mu: Mu, points: ParameterSet, tolerance_of: Callable) -> None:
        """Get ready for the first estimate on `points`, with a first solve at `mu` if there is none."""
        enrichment, is_new = self._enrichment, not self._snapshots.used
        if enrichment.stabilisation.centre is None:
            enrichment.stabilisation.centre = points.mu(points.central())
        goal = Goal(tolerance_of, enrichment.loosest, SHARPER_FOR_A_BOUND if self.is_bound else 1.0)
        share = self._snapshots.begin_run(mu, points, goal, enrichment.wants_adjoint)
        accuracy = np.clip(share, *EXPANSION_SHARES) / EXPANSION_GAIN if share else PLAIN_EXPANSION
        if self._summands.expand(points, accuracy, self._snapshots.whole is None) or is_new:
            enrichment.use_snapshots()
            self._feed(points, [])
            self._refresh()

    @phase("reduction")
    def prepare(self, points: ParameterSet, is_relative: bool) -> float:
        """Before `points` and others are swept. Returns the sketched residual above which no estimate counts."""
        revision = self._enrichment.revision
        limit = self._enrichment.residual_limit(points)
        if revision != self._enrichment.revision:
            self._refresh()
        if self._is_harmonic and is_relative and self.rom.order and self._snapshots.used % PEAK_EVERY == 0:
            self._solve_at_peak(points)
        return limit

    @phase("reduction")
    def cover(self, points: ParameterSet) -> bool:
        """Make expansions and stability constants hold at `points`; tell whether that changed the ROM."""
        changed = self._enrichment.cover(points)
        if changed:
            self._enrichment.update()
            self._refresh()
        return changed

    @phase("reduction")
    def check(self, estimates: Estimates, tol: float) -> Estimates:
        """Check estimates that passed against the full model, and return them, or ones that fail."""
        snapshots, points = self._snapshots, estimates.points
        # The true error is at most the estimate plus the estimate's own error, so room below the tolerance is slack.
        slack = max(SLACK * tol, min(tol - estimates.error, estimates.error) / 2)
        if self._batch > 1 and not self.is_bound:
            self._prefetch([points.mu(i) for i in {*largest_residual(snapshots, estimates), estimates.worst}])
        for position in (
            solved_positions(snapshots, points) if self.is_bound else positions_to_check(snapshots, estimates)
        ):
            error, own_error = self._true_errors(snapshots.solve(points.mu(position)))
            if error > tol or own_error > slack:
                # The estimate may be as far off wherever the residual is alike.
                alike = estimates.residuals * min(own_error, HUGE) > slack * estimates.residuals[position]
                alike[position] = False
                others = np.flatnonzero(alike)[np.argsort(-estimates.residuals[alike], kind="stable")]
                return replace(estimates, failing=np.append(position, others), error=max(error, estimates.error))
        return replace(estimates, failing=loose_bounds(snapshots, estimates, tol)) if self.is_bound else estimates

    @phase("reduction")
    def extend(self, estimates: Estimates, tol: float, points: ParameterSet) -> None:
        """Improve the ROM at the worst points, or raise `ExtensionError`. More can be learned at `points`."""
        enrichment, snapshots, mu_at = self._enrichment, self._snapshots, estimates.points.mu
        is_free = self._batch > 1 and snapshots.find(mu_at(estimates.worst)) is not None  # and leaves a whole batch
        grown = False
        for i, mu in enumerate(self._prefetch(list(map(mu_at, estimates.spread(self._batch + is_free, tol))))):
            if i:  # each snapshot adds only what the ROM still lacks
                self._refresh()
            snapshot = snapshots.renewed(snapshots.solve(mu, enrichment.wants_adjoint))
            grown |= enrichment.enrich(snapshot, self.model, tol)
        if not (grown or enrichment.use_snapshots(failed=True)):
            raise ExtensionError("the basis holds the FOM's solution up to round-off")
        self._feed(points, list(map(mu_at, largest_residual(snapshots, estimates))))
        self._refresh()

    @phase("reduction")
    def diagnose(self, trained: ParameterSet, sizes: list[int], tol: float) -> Diagnosis:
        return diagnose(self._enrichment, self.model, trained, sizes, tol)

    @phase("reduction")
    def add_spare_modes(self, tol: float) -> bool:
        """Add more modes of the snapshots at hand, if those are known to help; tell whether it did."""
        snapshots = self._snapshots
        if snapshots.used < len(snapshots.solved):
            self._enrichment.use_snapshots()
            self._refresh()
        with quiet():
            count = helpful_modes(self._enrichment, self.model, tol)
        if count:
            snapshots.extend(joined(*(snapshot.modes for snapshot in snapshots.solved)), count)
            self._enrichment.use_snapshots()
            self._refresh()
        return count > 0

    @phase("reduction")
    def fall_back(self, sizes: list[int]) -> bool:
        """Return to the ROM of one of these basis sizes, if it is known to be better; tell whether it did."""
        size = better_size(self._enrichment, self.model, sizes)
        if size is not None:
            self._refresh(size)
        return size is not None

    def state(self, points: ParameterSet) -> StoredReductor:
        return {
            "snapshots": {**self._snapshots.state(points), **self._summands.state()},
            "projection": self._enrichment.stabilisation.state(points),
            "estimator": self._enrichment.state(),
        }

    def restore(self, state: StoredReductor, points: ParameterSet) -> None:
        self._snapshots.restore(state["snapshots"], points)
        self._summands.restore(state["snapshots"], self._snapshots)
        self._enrichment.stabilisation.restore(state["projection"], points)
        self._enrichment.restore(state["estimator"])
        self._refresh()

    @phase("reduction")
    def _refresh(self, size: int | None = None) -> None:
        with quiet():
            self.rom = self._reduce(size)
            self.model = (harmonic_form if self._is_harmonic else standard_form)(self.rom)
        if self._snapshots.used and self._snapshots.limit == NO_LIMIT:  # or else this ROM may not be the last
            self.warn_if_costly()
        self._errors: dict[Snapshot, tuple[float, float]] = {}

    def _true_errors(self, snapshot: Snapshot) -> tuple[float, float]:
        """That of the ROM, and that of its estimate."""
        if snapshot not in self._errors:
            with quiet():
                error = self._snapshots.error(snapshot, self.model, self._snapshots.coordinates)
                self._errors[snapshot] = error, self._enrichment.own_error(snapshot)
        return self._errors[snapshot]

    def _prefetch(self, mus: list[Mu]) -> list[Mu]:
        return self._snapshots.prefetch(mus, self._enrichment.wants_adjoint, self._sweeper)

    def _feed(self, points: ParameterSet, hints: list[Mu]) -> None:
        """Solve at more points while the estimator has too little to compare with, and while that brings news."""
        enrichment, before = self._enrichment, np.inf
        while 0 < enrichment.shortfall < before:
            before = enrichment.shortfall
            mus, hints = hints[: self._batch], []
            while len(mus) < min(self._batch, max(len(points) - len(self.solved), 1)):
                mus.append(points.mu(points.remotest(self.solved + mus)))
            for mu in self._prefetch(mus):
                self._snapshots.solve(mu, enrichment.wants_adjoint)
            enrichment.use_snapshots()

    @phase("sweep")
    def _solve_at_peak(self, pairs: ParameterSet) -> None:
        """`rtol` is relative to the largest response that the FOM has shown. Missing a peak would tighten it."""
        sizes = np.linalg.norm(OutputTask(self.model).run(pairs)[:, 1:], axis=1)
        if sizes.max() > HIGHER_PEAK * max(np.linalg.norm(snapshot.output) for snapshot in self._snapshots.solved):
            self._snapshots.solve(pairs.mu(int(sizes.argmax())))
