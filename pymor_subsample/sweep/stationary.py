"""The kernel of stationary models."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from pymor.models.basic import StationaryModel

from .coefficients import Batch, NotBatchableError
from .kernel import Kernel
from .newton import Newton
from .operators import FIRST, BatchedOperator
from .stacks import dense_chunk, solve_each


class StationaryKernel(Kernel):
    """One LU decomposition per parameter, or Newton's method from zero, as in pyMOR."""

    def __init__(self, model: StationaryModel) -> None:
        self.system, self.rhs = BatchedOperator.of(model.operator), BatchedOperator.of(model.rhs)
        if model.operator.range.dim != model.order:
            raise NotBatchableError("the operator is not square")
        self.chunk_size = dense_chunk(model.order)

    def blocks(self, batch: Batch) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        right, system = self.rhs.at(batch).vectors(), self.system.at(batch)
        if self.system.nonlinear:
            start = np.zeros((right.shape[1], batch.size))
            Z = Newton(system, 1.0).solve(system.assemble(), right[0], start, 0)[np.newaxis]
        else:
            Z = solve_each(system.assemble(), right.T).T
        yield FIRST, np.broadcast_to(Z, (1, Z.shape[1], batch.size))
