"""The snapshot matrix from which parameters are selected."""

import numpy as np
from pymor.models.basic import StationaryModel
from pymor.models.interface import Model

from ..parameters import ParameterSet
from ..solving import Measure
from .outputs import OutputTask
from .pool import Sweeper

MAX_ENTRIES = 2**24  # of the matrix: 128 MB
COLUMNS = (64, 512)  # a selector picks far fewer rows than these

RANK_CUT_OFF = 1e-6  # as the selectors' default


def snapshot_rows(
    rom: Model, points: ParameterSet, measure: Measure, stride: int | None, sweeper: Sweeper
) -> np.ndarray:
    """One row per point: the outputs over time, in their units, if `measure` is of outputs; else the reduced states.

    Stationary outputs serve only if their rank is at least 2 and at least the number of parameters: a selector
    picks about as many rows as the rank. The matrix has at most 2^24 entries, or else 64 columns.
    """
    columns = column_limit(points)
    stationary, useful = isinstance(rom, StationaryModel), max(2, points.parameters.dim)
    if measure.outputs and not (stationary and rom.dim_output < useful):
        rows = sweeper.run(OutputTask(rom, True, stride, columns, measure.units), points)[:, 1:]
        if rows.size and not (stationary and np.linalg.matrix_rank(rows, rtol=RANK_CUT_OFF) < useful):
            return rows
    rows = sweeper.run(OutputTask(rom, False, stride, columns), points)[:, 1:]
    return rows if rows.size else np.zeros((len(points), 1))


def column_limit(points: ParameterSet) -> int:
    return int(np.clip(MAX_ENTRIES // len(points), *COLUMNS))
