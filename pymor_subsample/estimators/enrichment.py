"""The offline side of an error estimator."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pymor.models.interface import Model

from ..basis.snapshots import Snapshot, Snapshots
from ..basis.store import Span
from ..parameters import ParameterSet
from ..projection.stabilisation import Stabilisation

UNTRAINED = "GoalOrientedReductor has no error estimate yet: train it with SubsampledGreedy().run(..., reductor=...)"


class Offline:
    """Decides how the basis and the interpolants grow, and keeps what an estimator needs beside them.

    As it stands it is the POD-greedy, which serves any estimator.

    Attributes
    ----------
    revision
        Changes whenever the ROM or its estimator may have changed.
    """

    #: Whether the estimate for an empty basis says where the output is largest.
    ranks_empty_basis = False
    #: Trajectories are computed as for a relative tolerance of at most this.
    loosest = 1.0
    #: The attributes that a checkpoint stores.
    stored: tuple[str, ...] = ("extra_points",)

    def __init__(self, snapshots: Snapshots) -> None:
        self.galerkin, self.snapshots = snapshots.galerkin, snapshots
        self.stabilisation = Stabilisation(snapshots)
        self.basis_size = self.revision = self.extra_points = 0
        self._points = [0] * len(snapshots.interpolations)

    @property
    def shortfall(self) -> int:
        """How many more vectors the estimator needs than the snapshots so far have given."""
        return 0

    @property
    def wants_adjoint(self) -> bool:
        """Whether the next snapshot that is put to use needs its adjoint solution."""
        return False

    def enrich(self, snapshot: Snapshot, rom: Model, tol: float) -> bool:
        """Improve `rom` or its estimator at the parameter of `snapshot`; tell whether anything changed."""
        snapshots, before = self.snapshots, self._sizes()
        error = snapshots.error(snapshot, rom, snapshots.coordinates)
        grown = snapshots.extend(snapshot.modes, mode_count(error, tol, rom.order))
        if failed := snapshot in snapshots.in_use and (error == np.inf or not grown):
            self.refine(snapshot, rom)
        return self.learn(failed) or self._sizes() != before

    def refine(self, snapshot: Snapshot, rom: Model) -> None:
        """Improve the hyper-reduction, since the ROM fails where its basis does not."""
        self.extra_points += 2 + rom.order // 4
        self.galerkin.summands.refine(snapshot.mu)

    def learn(self, failed: bool = False) -> bool:
        """Put all snapshots to use, and review the test space; tell whether that changed anything.

        `failed` says that a ROM was wrong at a snapshot on which it rests.
        """
        first, news = not self.snapshots.used, self.snapshots.use_all()
        if first:
            self.stabilisation.begin()
        self.catch_up()
        if changed := self.stabilisation.review(self.points(), self._bases() if failed else []):
            self.catch_up()
        return news or changed

    def rom(self, size: int) -> Model:
        """The ROM on the first `size` basis vectors, without an estimator."""
        return self.stabilisation.rom(self.snapshots.span(size), self.points())

    def catch_up(self) -> None:
        self.update()
        self.basis_size, self.revision = len(self.snapshots.basis), self.revision + 1

    def update(self) -> None:
        """Catch up with the snapshots and the basis."""
        self._points = self._matching_points(self.snapshots.coordinates, [0] * len(self._points))

    def points(self) -> list[int]:
        """The number of DEIM points for each interpolated summand."""
        return self._points

    def residual_limit(self, points: ParameterSet) -> float:
        """The sketched residual above which an estimate on `points` means nothing."""
        return np.inf

    def own_error(self, snapshot: Snapshot, rom: Model) -> float:
        """How far the estimate can be off at this snapshot, where the estimator has such a notion."""
        return 0.0

    def state(self) -> dict[str, Any]:
        """Plain data from which `restore` rebuilds this object."""
        return {name: getattr(self, name) for name in self.stored}

    def restore(self, state: dict[str, Any]) -> None:
        """Take over a `state`, after the snapshots have been restored."""
        vars(self).update({name: state[name] for name in self.stored})
        self.catch_up()

    def _bases(self) -> list[Span]:
        return [self.snapshots.span(len(self.snapshots.basis))]

    def _sizes(self) -> list[float]:
        return [
            len(self.snapshots.basis),
            *self.points(),
            *(e.accuracy for e in self.galerkin.summands.expansions.values()),
        ]

    def _matching_points(self, coordinates: np.ndarray, least: list[int]) -> list[int]:
        """Enough DEIM points to represent the nonlinear snapshots as well as this basis represents the states."""
        if not least:
            return []
        size, accuracy = coordinates.shape[1], self.snapshots.projection_error(coordinates)
        return [
            min(max(int(np.clip(i.size_for(accuracy), size + 3, 2 * size + 10)) + self.extra_points, count), i.rank)
            for i, count in zip(self.snapshots.interpolations, least, strict=True)
        ]


def mode_count(error: float, tol: float, size: int) -> int:
    """One mode, and one per decade of excess, rounded. A tenth of the basis, for singular values that fall slowly."""
    return max(1 + decades(3 * error, tol), size // 10 if error > 2 * tol > 0 else 0)


def decades(error: float, tol: float, most: int = 8) -> int:
    """`floor(log10(error / tol))`, from 0 to `most`. Without a tolerance it is 0, and for a diverged ROM 2."""
    if not math.isfinite(error):
        return 2
    return 0 if not 0 < tol < error else min(math.floor(math.log10(error) - math.log10(tol)), most)
