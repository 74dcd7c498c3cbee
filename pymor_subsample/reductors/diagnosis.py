"""What the FOM solves at hand say of a run that makes no progress."""

import math
from dataclasses import dataclass

import numpy as np
from pymor.models.interface import Model
from pymor.parameters.base import Mu

from ..basis.snapshots import Snapshot, Snapshots
from ..estimators.enrichment import Enrichment
from ..estimators.estimates import EstimateTask
from ..parameters import ParameterSet
from ..vectorarrays.coordinates import joined

TRIED_SIZES = 20  # each costs a ROM solve at every snapshot
MORE_MODES = 1.5  # from one such trial to the next


@dataclass(frozen=True)
class Diagnosis:
    """Whether the ROM or its estimator is at fault."""

    #: The largest true error at the points that the ROM was trained on, and the largest estimate there.
    error: float
    estimate: float
    earlier: float  #: That true error, for the best of some earlier ROMs.
    approximation: float  #: The relative error with which the basis can represent the solutions there.
    floor: float  #: What the estimate allows for round-off.
    stable: bool  #: Whether the ROM is nearly as good as its basis allows.
    worst: Mu | None = None  #: Where `error` is.


def diagnose(enrichment: Enrichment, rom: Model, trained: ParameterSet, sizes: list[int], tol: float) -> Diagnosis:
    """`rom` at the points that it was `trained` on, beside the ROMs of earlier basis `sizes`."""
    snapshots, stabilisation = enrichment.snapshots, enrichment.stabilisation
    solved = [snapshots.solve(mu) for mu in trained]
    errors = [snapshots.error(snapshot, rom, snapshots.coordinates) for snapshot in solved]
    error, worst = max(errors), solved[int(np.argmax(errors))].mu
    estimate = float(EstimateTask(rom, snapshots.measure).run(trained)[:, 0].max())
    floor = enrichment.floor(trained, rom)
    if error <= tol:
        return Diagnosis(error, estimate, np.inf, 0, floor, True)
    earlier = min((largest_error(snapshots, enrichment.rom(size), solved) for size in sizes), default=np.inf)
    stable = stabilisation.loss(enrichment.points, size=rom.order) <= stabilisation.tolerated
    approximation = snapshots.projection_error(snapshots.coordinates[:, : rom.order], solved)
    return Diagnosis(error, estimate, earlier, approximation, floor, stable, worst)


def helpful_modes(enrichment: Enrichment, rom: Model, tol: float) -> int:
    """The fewest further POD modes of all snapshots that halve the true error of `rom` at those; 0 if none do."""
    snapshots = enrichment.snapshots
    error = largest_error(snapshots, rom, snapshots.solved)
    data, count = joined(*(snapshot.modes for snapshot in snapshots.solved)), 0
    while error > tol and count < len(data):
        count = max(count + 1, math.ceil(MORE_MODES * count))
        more = snapshots.store.modes(data, snapshots.coordinates, count)
        coordinates = joined(snapshots.coordinates, more)
        if (
            largest_error(snapshots, enrichment.rom_on(coordinates), snapshots.solved, error / 2, coordinates)
            < error / 2
        ):
            return count if more.size else 0
        if more.shape[1] < count:
            break
    return 0


def better_size(enrichment: Enrichment, rom: Model, sizes: list[int]) -> int | None:
    """The best of these basis sizes, if its ROM halves the true error of `rom` at the solved points."""
    snapshots, earlier = enrichment.snapshots, sorted(set(sizes) - {rom.order})
    bound, best = largest_error(snapshots, rom, snapshots.solved) / 2, None
    for size in earlier[:: -max(1, len(earlier) // TRIED_SIZES)]:
        error = largest_error(snapshots, enrichment.rom(size), snapshots.solved, bound)
        if error < bound:
            bound, best = error, size
    return best


def largest_error(
    snapshots: Snapshots, rom: Model, solved: list[Snapshot], enough: float = np.inf, basis: np.ndarray | None = None
) -> float:
    """`basis` is that of `rom`, unless it is a leading part of the reduced one."""
    largest = 0.0
    for snapshot in reversed(solved):
        largest = max(largest, snapshots.error(snapshot, rom, snapshots.coordinates if basis is None else basis))
        if largest >= enough:
            break
    return largest
