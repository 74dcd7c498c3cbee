"""The interface of kernels: solvers that take a ROM through a whole chunk of parameters."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from pymor.operators.interface import Operator

from .coefficients import Batch
from .operators import FIRST, BatchedOperator


class Kernel(ABC):
    """Solves one model for batches of parameters."""

    #: The steps whose states the model returns, and the time of every step (`None` if stationary).
    steps: np.ndarray = FIRST
    times: np.ndarray | None = None
    basis: np.ndarray | None = None  #: States are handed out as coordinates in this basis; `None` is the identity.
    chunk_size: int  #: A batch size that keeps the working set in the cache.

    @abstractmethod
    def blocks(self, batch: Batch) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The solution, in pieces: positions in `steps`, and coordinates with axes (time, component, parameter).

        The pieces depend only on the batch size and `steps`, so two models can be zipped.
        """

    def operator(self, op: Operator) -> BatchedOperator:
        """`op`, acting on this kernel's coordinates."""
        return BatchedOperator.of(op).transformed(None, self.basis)

    def states(self, Z: np.ndarray) -> np.ndarray:
        return Z if self.basis is None else self.basis @ Z
