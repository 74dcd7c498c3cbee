"""The classes of ROMs that solve on plain arrays."""

from contextlib import suppress
from typing import Literal

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.models.basic import InstationaryModel, StationaryModel
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorSpace

from .._tools.workload import expected_solves
from ..sweep.coefficients import Batch, NotBatchableError
from ..sweep.kernel import Kernel
from ..sweep.kernels import kernel_for


class _SolvedByKernel:
    """Solves through a kernel where there is one, with the same result as the stock class.

    In a small model, pyMOR's bookkeeping in each step costs ten times as much as the arithmetic.
    """

    solves_as_stock = True
    solution_space: VectorSpace
    _kernel: Kernel | Literal[False] | None = None
    _queried = False  # a user's first query may compile a kernel, which those of a run do not

    def _compute(self, quantities: set[object], data: dict[object, object], mu: Mu) -> None:
        states = self._states(mu) if "solution" in quantities else None
        if states is not None:
            if not np.isfinite(states).all():
                raise InversionError(f"the ROM diverges at mu = {mu}")
            data["solution"] = self.solution_space.make_array(states)
            quantities.remove("solution")
        super()._compute(quantities, data, mu=mu)  # type: ignore[misc]

    def _states(self, mu: Mu) -> np.ndarray | None:
        with suppress(NotBatchableError):
            if self._kernel is None or (expected_solves() is None and not self._queried):
                self._kernel, self._queried = False, expected_solves() is None  # stays so if there is none
                self._kernel = kernel_for(self)
            if self._kernel:
                with np.errstate(all="ignore"):
                    Z = np.concatenate([block for _, block in self._kernel.blocks(Batch.of_mu(mu))])
                    return self._kernel.states(Z[:, :, 0].T)
        return None

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key not in ("_kernel", "_queried")}


class ReducedInstationaryModel(_SolvedByKernel, InstationaryModel):
    """`rom.with_(new_type=InstationaryModel)` gives the stock model."""


class ReducedStationaryModel(_SolvedByKernel, StationaryModel):
    """For a nonlinear ROM. `rom.with_(new_type=StationaryModel)` gives the stock model."""
