"""A sweep of outputs."""

from dataclasses import dataclass

import numpy as np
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


@dataclass(frozen=True)
class OutputTask(Task):
    """Rows of a 1, and then the outputs, with the time varying fastest. Where the ROM diverges, the row is zero."""

    rom: Model

    def one(self, mu: Mu) -> np.ndarray:
        output = unless_diverged(self.rom.output if self.rom.dim_output else self._no_output, mu)
        if output is None:
            return np.zeros(0)
        return _marked(output.reshape(1, -1))[0]

    def batched(self) -> Batched:
        if isinstance(self.rom, LTIModel) and compute_of(self.rom) is not LTIModel:
            raise NotBatchableError(f"{type(self.rom).__name__} has its own way to solve")
        model = standard_form(self.rom)
        kernel = kernel_for(model)
        output = kernel.operator(model.output_functional)
        direct = BatchedOperator.of(LinearInputOperator(self.rom.D)) if isinstance(self.rom, LTIModel) else None

        def rows(batch: Batch) -> np.ndarray:
            observe = output.at(batch).apply
            Y = np.concatenate([observe(Z) for _, Z in kernel.blocks(batch)])
            if direct is not None:
                Y = Y + direct.at(batch, kernel.times).vectors(kernel.steps)
            return _marked(Y.T.reshape(batch.size, -1))

        return rows, bounded(kernel.chunk_size, model.dim_output * len(kernel.steps))

    def _no_output(self, mu: Mu) -> np.ndarray:
        return np.zeros((0, len(self.rom.solve(mu))))


def _marked(rows: np.ndarray) -> np.ndarray:
    marked = np.hstack([np.ones((len(rows), 1)), rows])
    marked[~np.isfinite(rows).all(axis=1)] = 0
    return marked
