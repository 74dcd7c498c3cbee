"""How the basis and the interpolants grow: the offline side of an error estimator."""

import math
from typing import Any, Self

import numpy as np
from pymor.models.interface import Model

from ..basis.snapshots import Snapshot, Snapshots
from ..basis.store import Span
from ..fom.adjoint import adjoint_varies
from ..hyper.deim import EXACT
from ..hyper.quadratic import Quadratic
from ..parameters import ParameterSet
from ..projection.galerkin import Galerkin
from ..projection.stabilisation import Stabilisation

UNTRAINED = "GoalOrientedReductor has no error estimate yet: train it with SubsampledGreedy().run(..., reductor=...)"
#: DEIM takes at least so many points beyond the basis size, and at most so many beyond twice that.
FEWEST_SPARE_POINTS, MOST_SPARE_POINTS = 3, 10
LARGEST_TENSOR = 120  # basis vectors: the cost of an exact quadratic term grows with their cube
NEARLY = 0.8  # of the tolerance: with a smaller true error, only the estimate was too high, and the basis need not grow
MOST_DECADES = 8  # a larger excess says nothing of how many modes are missing
DIVERGED_DECADES = 2  # nor does a ROM that diverges
ROUNDING = 3  # about the root of ten: an excess is rounded to the nearest decade
GROWTH_SHARE = 10  # far from the tolerance the basis grows by this part at least, for singular values that fall slowly


class Enrichment:
    """The POD-greedy, which serves any estimator. A subclass keeps what its estimator needs beside the basis.

    Attributes
    ----------
    points
        The number of DEIM points for each interpolated summand.
    revision
        Changes whenever the ROM or its estimator may have changed.
    """

    #: Whether the estimate for an empty basis says where the output is largest.
    ranks_empty_basis = False
    #: Whether the estimate is a proven bound, so that no FOM solve need check it.
    is_bound = False
    #: Trajectories are computed as for a relative tolerance of at most this.
    loosest = 1.0
    #: How many more vectors the estimator needs than the snapshots so far have given.
    shortfall = 0
    #: The attributes that a checkpoint stores.
    stored: tuple[str, ...] = ("extra_points",)

    def __init__(self, galerkin: Galerkin, snapshots: Snapshots) -> None:
        self.galerkin, self.summands, self.snapshots = galerkin, galerkin.summands, snapshots
        self.stabilisation = Stabilisation(galerkin, snapshots)
        self.basis_size = self.revision = self.extra_points = 0
        self.points = [0] * len(self.summands.interpolated)

    @property
    def wants_adjoint(self) -> bool:
        """Whether the next snapshot that is put to use needs its adjoint solution."""
        return False

    def admit(self, points: ParameterSet) -> bool:
        """Before the first solve of a run: refuse a training set that the estimator cannot serve, or get ready for it.

        Tells whether the estimator has changed.
        """
        return False

    def inherit(self, parent: Self) -> None:
        """Take over what holds on any part of the domain."""
        self.stabilisation.inherit(parent.stabilisation)

    def cover(self, points: ParameterSet) -> bool:
        """Make all approximations hold at `points`; tell whether one has changed."""
        return self.summands.cover(points)

    def floor(self, points: ParameterSet, rom: Model) -> float:
        """What the estimate on `points` allows for round-off."""
        return 0.0

    def enrich(self, snapshot: Snapshot, rom: Model, tol: float) -> bool:
        """Improve `rom` or its estimator at the parameter of `snapshot`; tell whether anything changed."""
        before = self._sizes()
        failed = self._grow(snapshot, rom, tol)
        return self.use_snapshots(failed) or self._sizes() != before

    def use_snapshots(self, failed: bool = False) -> bool:
        """Let the ROM rest on all snapshots, and review the test space; tell whether that changed anything.

        `failed` says that a ROM was wrong at a snapshot on which it rests.
        """
        snapshots, used = self.snapshots, self.snapshots.used
        snapshots.used = len(snapshots.solved)
        if snapshots.used > used:
            self.summands.interpolate(snapshots.in_use)
        if not used:
            self.stabilisation.begin()
        self.update()
        changed = self.stabilisation.review(self.points, self._bases() if failed else [])
        if changed:
            self.update()
        return snapshots.used > used or changed

    def update(self) -> None:
        """Catch up with the snapshots, the basis and the expansions."""
        self._update()
        self.basis_size = len(self.snapshots.basis)
        self.revision += 1

    def rom(self, size: int, richer: bool = False) -> Model:
        """The ROM on the first `size` basis vectors, without an estimator."""
        return self.stabilisation.rom(self.snapshots.span(size), self.points, richer=richer)

    def rom_on(self, coordinates: np.ndarray) -> Model:
        """The same on another basis."""
        points = self._matching_points(coordinates, [0] * len(self.points))
        return self.stabilisation.rom(Span(self.snapshots.store, coordinates), points)

    def residual_limit(self, points: ParameterSet) -> float:
        """The sketched residual above which an estimate on `points` means nothing."""
        return np.inf

    def own_error(self, snapshot: Snapshot) -> float:
        """How far the estimate can be off at this snapshot, where the estimator has such a notion."""
        return 0.0

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.stored}

    def restore(self, state: dict[str, Any]) -> None:
        """Take over a `state`, after the snapshots have been restored."""
        for name in self.stored:
            setattr(self, name, state[name])
        self.update()

    def _grow(self, snapshot: Snapshot, rom: Model, tol: float) -> bool:
        """Add what is missing at `snapshot`; tell whether the ROM failed there though it rests on it."""
        error = self.snapshots.error(snapshot, rom, self.snapshots.coordinates)
        grown = self.snapshots.learn(snapshot, mode_count(error, tol, rom.order))
        failed = snapshot in self.snapshots.in_use and (error == np.inf or not grown)
        if failed:
            self._refine(snapshot, rom)
        return failed

    def _refine(self, snapshot: Snapshot, rom: Model) -> None:
        """Improve the hyper-reduction, since the ROM fails where its basis does not."""
        self.extra_points += 2 + rom.order // 4
        self.summands.refine(snapshot.mu)

    def _update(self) -> None:
        self.points = self._matching_points(self.snapshots.coordinates, [0] * len(self.points))

    def _bases(self) -> list[Span]:
        return [self.snapshots.span(len(self.snapshots.basis))]

    def _sizes(self) -> list[float]:
        return [len(self.snapshots.basis), *self.points, *self.summands.accuracies]

    def _matching_points(self, coordinates: np.ndarray, least: list[int]) -> list[int]:
        """Enough DEIM points to represent the nonlinear snapshots as well as this basis represents the states."""
        size, counts = coordinates.shape[1], []
        for interpolation, fewest in zip(self.summands.interpolations, least, strict=True):
            matching = interpolation.size_for(self.snapshots.projection_error(coordinates))
            count = int(np.clip(matching, size + FEWEST_SPARE_POINTS, 2 * size + MOST_SPARE_POINTS)) + self.extra_points
            count = min(max(count, fewest), interpolation.rank)
            counts.append(EXACT if self._is_exact_better(interpolation.quadratic, size, count) else count)
        return counts

    def _is_exact_better(self, quadratic: Quadratic | None, size: int, points: int) -> bool:
        """DEIM upsets the energy balance of a flow. Elsewhere a tensor is the remedy once DEIM has failed."""
        if quadratic is None:
            return False
        is_safer = self.snapshots.fields.saddle or self.extra_points > 0
        return quadratic.is_cheaper(size, points) or (is_safer and size <= LARGEST_TENSOR)


def has_new_adjoint(model: Model, known: list[np.ndarray]) -> bool:
    """Whether the adjoint solution at one more parameter adds to the `known` ones."""
    return bool(model.dim_output and model.operator.linear and (not known or adjoint_varies(model)))


def mode_count(error: float, tol: float, size: int) -> int:
    """The POD modes to add to a basis of this size: one, and one for each decade of excess."""
    return max(1 + decades(ROUNDING * error, tol), size // GROWTH_SHARE if error > 2 * tol > 0 else 0)


def decades(error: float, tol: float) -> int:
    """`floor(log10(error / tol))`, but not below 0. Without a tolerance it is 0."""
    if not math.isfinite(error):
        return DIVERGED_DECADES
    return min(math.floor(math.log10(error) - math.log10(tol)), MOST_DECADES) if 0 < tol < error else 0
