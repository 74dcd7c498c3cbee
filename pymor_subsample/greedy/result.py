"""What a run returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymor.models.interface import Model
from pymor.parameters.base import Mu

from .._tools.table import Table
from ..local_models import PiecewiseModel


@dataclass(frozen=True)
class Iteration:
    """One ROM of a run.

    Attributes
    ----------
    stage
        1 up to and including the iteration that switches, then 2.
    basis_size
        The size of the ROM.
    max_err, index
        The largest error among the parameters that were looked at, and the training index at which the run went on.
        It is an estimate, or a true error where a FOM solve contradicted the estimate.
    evaluations
        The parameters estimated with this ROM.
    readmitted
        The parameters that rejoined the subsample after a failed check.
    """

    stage: int
    basis_size: int
    max_err: float
    index: int
    evaluations: int
    readmitted: int


@dataclass(frozen=True)
class Validation:
    """The outcome of `validation=`.

    Attributes
    ----------
    passed
        The size of the last batch, all of which passed.
    added
        The parameters of earlier batches that failed and joined the training set.
    failure_rate
        With 95% confidence, the estimate exceeds the tolerance on less than this share of the distribution.
        `None` for a fixed set of which some points joined the training set: it is no longer independent.
    """

    passed: int
    added: int
    failure_rate: float | None

    def __str__(self) -> str:
        bound = "" if self.failure_rate is None else f"; failure rate below {self.failure_rate:.2%} (95% confidence)"
        return f"{self.passed:,} passed after {self.added:,} were added{bound}"


@dataclass(frozen=True, eq=False, repr=False)
class GreedyResult:
    """The ROM, and how far it can be trusted.

    Attributes
    ----------
    rom, reductor
        The best ROM, and the reductor that made it.
    stop_reason
        `'converged'`; `'unverified'` (`verify=False`, and the subsample meets the tolerance); `'max_extensions'`;
        `'stagnation'`; `'round_off'`; `'non_finite'`; `'blind_estimator'`; `'fom_failure'`; `'callback'`;
        `'max_basis_size'`; `'interrupted'`; `'error'` (on an exception's `result`); or `'running'` (in a callback).
    message
        The same in a sentence.
    tolerance
        The absolute tolerance that `atol` and `rtol` amount to. If it is an array, with an entry for each output,
        all errors are in these units: the largest over the outputs, of the error divided by its tolerance.
    over_time
        Whether errors are the `'mean'` or the `'max'` over time.
    training_set
        The (N, p) parameter values, followed by those that `validation=` added.
    subsample
        The training indices that the selector chose at the switch.
    labels
        The selector's cluster of each training parameter, if it has any.
    history
        An `Iteration` for each ROM, from the initial to the returned one.
    max_err_mus
        The parameter of each entry of the history.
    phase_times
        Seconds of this call in `fom` (adjoint solves too), `reduction`, `sweep`, `selection` and `other`.
    validation
        A `Validation`, if one was asked for and passed.
    error
        The exception behind `'fom_failure'`.
    fom_solves
        The parameters, or pairs of parameter and frequency, at which this call solved the FOM.
    frequencies
        Those of a run in the frequency domain.
    certified
        Whether `converged` rests on a proven bound, that of `CertifiedEstimator`.
    dual_modes
        Whether a basis holds modes of the adjoint solutions. The states are then less accurate than the outputs.

    """

    rom: Model
    reductor: Any
    stop_reason: str
    message: str
    tolerance: float | np.ndarray
    training_set: np.ndarray
    subsample: np.ndarray
    labels: np.ndarray | None
    history: list[Iteration]
    max_err_mus: list[Mu]
    phase_times: dict[str, float]
    validation: Validation | None = None
    error: BaseException | None = None
    over_time: str = "mean"
    fom_solves: int = 0
    frequencies: np.ndarray | None = None
    certified: bool = False
    dual_modes: bool = False

    @property
    def converged(self) -> bool:
        """Whether `rom`'s estimate is within the tolerance on every training parameter, and the FOM agreed."""
        return self.stop_reason == "converged"

    @property
    def max_errs(self) -> list[float]:
        """The `max_err` of each entry of the history."""
        return [iteration.max_err for iteration in self.history]

    @property
    def extensions(self) -> int:
        """The steps that improved the ROM or its estimator."""
        return max(len(self.history) - 1, 0)

    @property
    def evaluations(self) -> int:
        """The parameters estimated, in all sweeps."""
        return sum(iteration.evaluations for iteration in self.history)

    @property
    def time(self) -> float:
        """The seconds that this call took."""
        return sum(self.phase_times.values())

    def _table(self) -> Table:
        phases = ", ".join(f"{name} {seconds:.2f}" for name, seconds in self.phase_times.items())
        row = {
            "basis size": self.rom.order,
            "largest estimate" + " / tolerance" * np.ndim(self.tolerance): self.max_errs[-1] if self.history else None,
            "tolerance": self.tolerance,
            "subsample": f"{len(self.subsample):,} of {len(self.training_set):,}",
            "extensions": self.extensions,
            "estimates": self.evaluations,
            "time": f"{self.time:.2f} s ({phases})",
        }
        if isinstance(self.rom, PiecewiseModel):
            row["pieces"] = ", ".join(str(piece.order) for piece in self.rom.pieces)
        if self.validation is not None:
            row["validation"] = str(self.validation)
        return Table([row], title=f"{self.stop_reason}: {self.message}")

    def __repr__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()
