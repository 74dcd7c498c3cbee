"""The class of time-dependent ROMs."""

from __future__ import annotations

from typing import Any

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.models.basic import InstationaryModel
from pymor.parameters.base import Mu

from ..sweep.coefficients import Batch, NotBatchableError
from ..sweep.kernels import kernel_for


class ReducedInstationaryModel(InstationaryModel):
    """An `InstationaryModel` that steps on plain arrays where it can, with the same result.

    In a small model, pyMOR's bookkeeping in each step costs ten times as much as the arithmetic.
    `rom.with_(new_type=InstationaryModel)` gives the stock model.
    """

    solves_as_stock = True
    _kernel: Any = None

    def _compute(self, quantities: set[Any], data: dict[Any, Any], mu: Mu) -> None:
        if "solution" in quantities and (states := self._step(mu)) is not None:
            if not np.isfinite(states).all():
                raise InversionError(f"the ROM diverges at mu = {mu}")
            data["solution"] = self.solution_space.make_array(states)
            quantities.remove("solution")
        super()._compute(quantities, data, mu=mu)

    def _step(self, mu: Mu) -> np.ndarray | None:
        try:
            if self._kernel is None:
                self._kernel = False  # stays so if there is none
                self._kernel = kernel_for(self)
            if self._kernel:
                with np.errstate(all="ignore"):
                    Z = np.concatenate([block for _, block in self._kernel.blocks(Batch.of_mu(mu))])
                    return self._kernel.states(Z[:, :, 0].T)
        except NotBatchableError:
            pass
        return None

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_kernel"}
