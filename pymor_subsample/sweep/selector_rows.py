"""The snapshot matrix from which parameters are selected."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as spla
from pymor.models.basic import StationaryModel
from pymor.models.interface import Model
from pymor.parameters.base import Mu

from ..parameters import ParameterSet
from ..solving import Measure, output_of, solve_rom
from .coefficients import Batch
from .kernels import kernel_for
from .pool import Sweeper
from .stacks import bounded
from .tasks import Batched, Task

MAX_ENTRIES = 2**24  # of the matrix: 128 MB
COLUMNS = (64, 512)  # a selector picks far fewer rows than these
MOST_TIMES = 101  # more hardly change the selection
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
        rows = sweeper.run(SnapshotTask(rom, True, stride, columns, measure.units), points)
        if rows.size and not (stationary and np.linalg.matrix_rank(rows, rtol=RANK_CUT_OFF) < useful):
            return rows
    rows = sweeper.run(SnapshotTask(rom, False, stride, columns), points)
    return rows if rows.size else np.zeros((len(points), 1))


@dataclass(frozen=True)
class SnapshotTask(Task):
    """Rows of the snapshot matrix: outputs or reduced states, at every `stride`-th stored time.

    Without a stride, at most 101 times are taken. Rows longer than `columns` are shortened by one fixed random
    projection, which nearly keeps lengths and angles. Where the ROM diverges, the row is zero.
    """

    rom: Model
    outputs: bool
    stride: int | None
    columns: int
    units: np.ndarray | None = None

    def one(self, mu: Mu) -> np.ndarray:
        u = solve_rom(self.rom, mu)
        if u is None:
            return np.zeros(0)
        values = output_of(self.rom, u, mu) if self.outputs else u.to_numpy()
        return self._shorten(values.T[:: self._stride(len(u))].reshape(1, -1))[0]

    def batched(self) -> Batched:
        kernel = kernel_for(self.rom)
        output = kernel.operator(self.rom.output_functional) if self.outputs else None
        stride = self._stride(len(kernel.steps))

        def rows(batch: Batch) -> np.ndarray:
            observe, parts = kernel.states if output is None else output.at(batch).apply, []
            for places, Z in kernel.blocks(batch):
                kept = places % stride == 0
                if kept.any():
                    parts.append(observe(Z[kept]))
            return self._shorten(np.concatenate(parts).reshape(-1, batch.size).T)

        width = self.rom.dim_output if self.outputs else self.rom.order
        return rows, bounded(kernel.chunk_size, width * math.ceil(len(kernel.steps) / stride))

    def _stride(self, count: int) -> int:
        return self.stride or max(1, math.ceil((count - 1) / (MOST_TIMES - 1)))

    def _shorten(self, rows: np.ndarray) -> np.ndarray:
        rows = rows if self.units is None else rows / np.tile(self.units, rows.shape[1] // len(self.units))
        rows = np.where(np.isfinite(rows).all(axis=1, keepdims=True), rows, 0)
        return shortened(rows, self.columns)


def column_limit(points: ParameterSet) -> int:
    return int(np.clip(MAX_ENTRIES // len(points), *COLUMNS))


def shortened(rows: np.ndarray, columns: int) -> np.ndarray:
    if rows.shape[1] <= columns:
        return rows
    return spla.clarkson_woodruff_transform(rows.T, columns, rng=np.random.default_rng(0)).T
