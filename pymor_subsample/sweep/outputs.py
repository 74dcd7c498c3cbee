"""A sweep of outputs, or of reduced states."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as spla
from pymor.models.interface import Model
from pymor.models.iosys import LTIModel
from pymor.operators.constructions import LinearInputOperator
from pymor.parameters.base import Mu

from ..operators.affine import standard_form
from ..solving import compute_of, unless_diverged
from .coefficients import Batch, NotBatchableError
from .kernels import kernel_for
from .operators import BatchedOperator
from .stacks import bounded
from .tasks import Batched, Task

MOST_TIMES = 101  # that a selector sees by default: more hardly change its choice


@dataclass(frozen=True)
class OutputTask(Task):
    """Rows of a 1, and then the values at one time after another. Where the ROM diverges, the row is zero."""

    rom: Model
    outputs: bool = True  #: Or else reduced states.
    stride: int | None = 1  #: Between the stored times that are taken; `None` takes up to `MOST_TIMES`.
    columns: int | None = None  #: Longer rows are `shortened`.
    units: np.ndarray | None = None
    combined: np.ndarray | None = None  #: A matrix by which the values are multiplied.

    def one(self, mu: Mu) -> np.ndarray:
        values = unless_diverged(self._values, mu)
        return np.zeros(0) if values is None else self._rows(values.T[:: self._stride(values.shape[1]), :, None])[0]

    def for_piece(self, index: int) -> Task:
        task = super().for_piece(index)
        if self.outputs:
            return task
        whole = np.eye(self.rom.solution_space.dim) if self.combined is None else self.combined
        return replace(task, combined=whole[:, self.rom.unknowns_of(index)])

    def batched(self) -> Batched:
        is_system = isinstance(self.rom, LTIModel)
        if is_system and compute_of(self.rom) is not LTIModel:
            raise NotBatchableError(f"{type(self.rom).__name__} has its own way to solve")
        model = standard_form(self.rom)
        kernel = kernel_for(model)
        output = kernel.operator(model.output_functional) if self.outputs else None
        feedthrough = BatchedOperator.of(LinearInputOperator(self.rom.D)) if is_system and self.outputs else None
        stride = self._stride(len(kernel.steps))

        def rows(batch: Batch) -> np.ndarray:
            observe = kernel.states if output is None else output.at(batch).apply
            blocks = (Z[-places[0] % stride :: stride] for places, Z in kernel.blocks(batch))
            values = np.concatenate([observe(Z) for Z in blocks if len(Z)])
            if feedthrough is not None:
                values = values + feedthrough.at(batch, kernel.times).vectors(kernel.steps[::stride])
            return self._rows(values)

        width = model.dim_output if self.outputs else model.order
        return rows, bounded(kernel.chunk_size, width * math.ceil(len(kernel.steps) / stride))

    def _values(self, mu: Mu) -> np.ndarray:
        if not self.outputs:
            return self.rom.solve(mu).to_numpy()
        return self.rom.output(mu) if self.rom.dim_output else np.zeros((0, len(self.rom.solve(mu))))

    def _stride(self, count: int) -> int:
        return self.stride or max(1, math.ceil((count - 1) / (MOST_TIMES - 1)))

    def _rows(self, values: np.ndarray) -> np.ndarray:
        """From the axes (time, component, parameter)."""
        values = values if self.combined is None else self.combined @ values
        values = values if self.units is None else values / self.units[:, np.newaxis]
        rows = values.reshape(-1, values.shape[2]).T
        is_sound = np.isfinite(rows).all(axis=1, keepdims=True)
        return np.hstack([is_sound, shortened(rows if is_sound.all() else np.where(is_sound, rows, 0), self.columns)])


def shortened(rows: np.ndarray, columns: int | None) -> np.ndarray:
    """By one fixed random projection, which nearly keeps lengths and angles."""
    if columns is None or rows.shape[1] <= columns:
        return rows
    return spla.clarkson_woodruff_transform(rows.T, columns, rng=np.random.default_rng(0)).T
