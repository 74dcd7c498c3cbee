"""When to leave the fine training set for the subsample."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._tools.checks import check_integer, check_number

PILOT = 1000  # a batched sweep of so many costs about as much as a FOM solve


@dataclass
class FirstStage:
    """What a switch rule sees after each sweep of stage 1.

    Attributes
    ----------
    max_errs
        The largest estimate of each sweep so far, from the initial ROM to the present one.
    basis_size
        The size of the present ROM.
    previous_selection
        The `selection` of the iteration before, if the rule asked for it then.
    """

    max_errs: list[float]
    basis_size: int
    previous_selection: np.ndarray | None
    _select: Callable[[], np.ndarray]

    @cached_property
    def selection(self) -> np.ndarray:
        """The training indices that the selector picks with the present ROM. Computed only when asked for."""
        return self._select()


class SwitchRule(ABC):
    """Ends stage 1. Subclasses write `ready`; it should keep no state, so that runs can resume.

    Attributes
    ----------
    pilot
        Stage 1 sweeps at most this many training parameters, half of them near the boundary of the set and half
        at random; `None` sweeps all. The selection at the switch always sees the whole set.
    """

    pilot: int | None = PILOT

    @abstractmethod
    def ready(self, stage: FirstStage) -> bool:
        """Whether to switch now. Never asked while the basis is empty."""


@dataclass(frozen=True)
class CoarseTolerance(SwitchRule):
    """The paper's Scheme 1: switch once the largest estimate is at most the absolute tolerance `tol`."""

    tol: float
    pilot: int | None = PILOT

    def __post_init__(self) -> None:
        check_number("tol", self.tol)
        check_pilot(self)

    def ready(self, stage: FirstStage) -> bool:
        return stage.max_errs[-1] <= self.tol


@dataclass(frozen=True)
class StableSelection(SwitchRule):
    """The paper's Scheme 2: switch once the selector picks as many parameters as in the iteration before.

    On the states of a stationary model the selection grows with the basis, so this rule switches late or never.
    """

    pilot: int | None = PILOT

    def __post_init__(self) -> None:
        check_pilot(self)

    def ready(self, stage: FirstStage) -> bool:
        return len(stage.selection) == (-1 if stage.previous_selection is None else len(stage.previous_selection))


class ShortFirstStage(SwitchRule):
    """The default: switch after two extensions. It needs no scale, and re-admission mends a poor selection."""

    def ready(self, stage: FirstStage) -> bool:
        return len(stage.max_errs) > 2


def check_pilot(rule: SwitchRule) -> None:
    if rule.pilot is not None:
        check_integer("pilot", rule.pilot)
