"""How many POD modes the snapshots at hand need."""

from bisect import bisect_left

import numpy as np

from ..basis.snapshots import Snapshot
from ..estimators.enrichment import Enrichment
from ..vectorarrays.coordinates import joined
from .diagnosis import largest_error

TRIED = 6  # snapshots, those that the leading modes hold worst, on which a size is tried
SINGLED_OUT = 3  # snapshots, those whose modes decay slowest, that are reduced alone


def fewest_modes(enrichment: Enrichment, solved: list[Snapshot], tol: float, most: int) -> np.ndarray:
    """As few leading POD modes of `solved` as give a ROM that meets `tol` at those; all up to `most` if none do."""
    snapshots, store = enrichment.snapshots, enrichment.snapshots.store
    data, none = joined(*map(snapshots.candidates, solved)), np.zeros((0, 0))
    modes = store.modes(data, none, most // store.vectors_per_mode)

    def leading(count: int) -> np.ndarray:
        return modes[:, :count] if store.vectors_per_mode == 1 else store.modes(data, none, count)

    def is_enough(count: int) -> bool:
        basis = leading(count)
        hardest = sorted(solved, key=lambda snapshot: snapshots.projection_error(basis, [snapshot]))[-TRIED:]
        return largest_error(snapshots, enrichment.rom_on(basis), hardest, tol, basis) < tol

    counts = range(1, modes.shape[1] // store.vectors_per_mode + 1)
    first = bisect_left(counts, True, key=is_enough)
    return leading(counts[first]) if first < len(counts) else modes


def size_for_one(enrichment: Enrichment, tol: float, kinds: list[bool]) -> tuple[int, Snapshot]:
    """The most that one snapshot needs for itself, with the better of these `kinds` of `dual`; and that snapshot."""
    snapshots = enrichment.snapshots

    def size(snapshot: Snapshot, dual: bool) -> int:
        alone = Enrichment(enrichment.galerkin.part(), snapshots.part([snapshot], dual))
        alone.inherit(enrichment)
        alone.use_snapshots()
        return fewest_modes(alone, [snapshot], tol, len(snapshots.store.basis)).shape[1]

    tails = sorted(snapshots.solved, key=lambda snapshot: np.linalg.norm(snapshot.modes[:, snapshots.limit // 2 :]))
    sizes = {snapshot: min(size(snapshot, dual) for dual in kinds) for snapshot in tails[-SINGLED_OUT:]}
    hardest = max(sizes, key=sizes.__getitem__)
    return sizes[hardest], hardest
