"""The batched form of an online estimator."""

from abc import ABC, abstractmethod

import numpy as np
from pymor.models.interface import Model

from ..solving import Measure
from ..sweep.coefficients import Batch
from ..sweep.kernels import kernel_for


class BatchedEstimator(ABC):
    """Computes for a batch what a ROM's estimator computes for one parameter.

    Parameters
    ----------
    rom
        The ROM, with its estimator.
    measure
        The error to estimate.
    """

    def __init__(self, rom: Model, measure: Measure) -> None:
        self.estimator, self.measure = rom.error_estimator, measure
        self.kernel = kernel_for(rom)
        self.chunk_size = self.kernel.chunk_size

    @abstractmethod
    def estimate(self, batch: Batch) -> tuple[np.ndarray, np.ndarray | None]:
        """The estimate, as `Measure.norms` gives it; and the sketched residual of each parameter, if any."""


def previous_states(Z: np.ndarray, last: np.ndarray | None) -> np.ndarray:
    """For a block of states, those one step earlier; `last` is the block before. Step 0 is its own predecessor."""
    return np.concatenate([Z[:1] if last is None else last[-1:], Z[:-1]])
