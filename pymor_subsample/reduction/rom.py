"""The classes of ROMs: they know where they can be trusted, and solve on plain arrays."""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import Any, Literal, cast

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.models.basic import InstationaryModel, StationaryModel
from pymor.models.interface import Model
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.models.transfer_function import FactorizedTransferFunction
from pymor.parameters.base import Mu, Parameters
from pymor.vectorarrays.interface import VectorSpace

from .._tools.workload import expected_solves
from ..operators.harmonic import FREQUENCY
from ..sweep.coefficients import Batch, NotBatchableError
from ..sweep.kernel import Kernel
from ..sweep.kernels import kernel_for
from .time_grid import why_no_estimate
from .trained_range import TrainedRange


class _Trained:
    """Warns of a user's query outside the trained range, and gives no estimate that is known not to hold."""

    solves_as_stock = True
    parameters: Parameters
    _range: TrainedRange | None = None

    def with_(self, new_type: type | None = None, **changes: Any) -> Model:
        rom = super().with_(new_type, **changes)  # type: ignore[misc]
        if isinstance(rom, _Trained) and rom.parameters == self.parameters:
            rom._keep(self._range)
        return rom

    def _keep(self, range_: TrainedRange | None) -> None:
        self._range = range_

    def _compute(self, quantities: set[Any], data: dict[Any, Any], mu: Mu) -> None:
        rom = cast(Model, self)
        _check_query(self._range, mu, {"t": getattr(rom, "T", None) or 0})
        wanted = quantities & {"solution_error_estimate", "output_error_estimate"}
        reason = why_no_estimate(rom) if wanted else None
        if reason is not None:
            warnings.warn(reason, RuntimeWarning, stacklevel=2)
            self._compute_required_quantities({"solution"}, data, mu)  # type: ignore[attr-defined]
            for name in wanted:
                count = len(data["solution"])
                data[name] = np.full((rom.dim_output, count) if name.startswith("output") else count, np.inf)
            quantities -= wanted | {"solution"}
        super()._compute(quantities, data, mu=mu)  # type: ignore[misc]


class _TrainedSystem(_Trained):
    """The same for the transfer function."""

    def _keep(self, range_: TrainedRange | None) -> None:
        self._range = range_
        function = vars(self)["transfer_function"].with_(new_type=_TrainedTransferFunction)
        function._range = range_
        vars(self)["transfer_function"] = function  # pyMOR's constructor leaves no other way in


class _TrainedTransferFunction(FactorizedTransferFunction):
    _range: TrainedRange | None = None

    def eval_tf(self, s: complex, mu: Any = None) -> np.ndarray:
        mu = mu if isinstance(mu, Mu) else self.parameters.parse(mu)
        _check_query(self._range, mu, {} if self.sampling_time or not np.imag(s) else {FREQUENCY: np.imag(s)})
        return super().eval_tf(s, mu=mu)


def _check_query(range_: TrainedRange | None, mu: Mu, more: dict[str, Any]) -> None:
    if range_ is not None and expected_solves() is None:  # or else it is one of a sweep, which is checked as a whole
        range_.warn_outside(dict(mu.items()) | more, once=True)


class _SolvedByKernel:
    """Solves through a kernel where there is one, with the same result as the stock class.

    In a small model, pyMOR's bookkeeping in each step costs ten times as much as the arithmetic.
    """

    solves_as_stock = True
    solution_space: VectorSpace
    _kernel: Kernel | Literal[False] | None = None
    _queried = False  # a user's first query may compile a kernel, which those of a run do not

    def _compute(self, quantities: set[Any], data: dict[Any, Any], mu: Mu) -> None:
        if "solution" in quantities and (states := self._states(mu)) is not None:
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

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_kernel", "_queried")}


class ReducedInstationaryModel(_Trained, _SolvedByKernel, InstationaryModel):
    """`rom.with_(new_type=InstationaryModel)` gives the stock model."""


class ReducedStationaryModel(_Trained, _SolvedByKernel, StationaryModel):
    """`rom.with_(new_type=StationaryModel)` gives the stock model."""


class ReducedLTIModel(_TrainedSystem, LTIModel):
    """`rom.with_(new_type=LTIModel)` gives the stock model."""


class ReducedSecondOrderModel(_TrainedSystem, SecondOrderModel):
    """`rom.with_(new_type=SecondOrderModel)` gives the stock model."""


_OURS = {
    StationaryModel: ReducedStationaryModel,
    InstationaryModel: ReducedInstationaryModel,
    LTIModel: ReducedLTIModel,
    SecondOrderModel: ReducedSecondOrderModel,
}


def range_of(rom: Model) -> TrainedRange | None:
    return rom._range if isinstance(rom, _Trained) else None


def with_range(rom: Model, range_: TrainedRange | None) -> Model:
    """A copy of `rom` that knows this range. A model of a user's own class stays as it is."""
    if not (isinstance(rom, _Trained) or (range_ is not None and type(rom) in _OURS)):
        return rom
    rom = rom.with_(new_type=_OURS.get(type(rom)))
    rom._keep(range_)
    return rom
