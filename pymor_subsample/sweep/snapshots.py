"""The snapshot matrix from which parameters are selected."""

from __future__ import annotations

import numpy as np
from pymor.models.basic import StationaryModel
from pymor.models.interface import Model

from ..parameters import ParameterSet
from .pool import Sweeper
from .tasks import SnapshotTask

MAX_ENTRIES = 2**24


def snapshot_rows(rom: Model, points: ParameterSet, outputs: bool, stride: int | None, sweeper: Sweeper) -> np.ndarray:
    """One row per point: the outputs over time if `outputs`, else the reduced states.

    Stationary outputs serve only if their rank is at least 2 and at least the number of parameters: a selector
    picks about as many rows as the rank. The matrix has at most 2^24 entries, or else 64 columns.
    """
    columns = int(np.clip(MAX_ENTRIES // len(points), 64, 512))
    stationary, useful = isinstance(rom, StationaryModel), max(2, points.parameters.dim)
    if outputs and not (stationary and rom.dim_output < useful):
        rows = sweeper.run(SnapshotTask(rom, True, stride, columns), points)
        if rows.size and not (stationary and np.linalg.matrix_rank(rows, rtol=1e-6) < useful):
            return rows
    rows = sweeper.run(SnapshotTask(rom, False, stride, columns), points)
    return rows if rows.size else np.zeros((len(points), 1))
