"""What a run was asked for, and where it stands, apart from its reductor."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass, field, replace
from typing import Any

import numpy as np

from ..parameters import ParameterSet
from ..selectors.interface import ParameterSelector
from .result import Iteration
from .switch import SwitchRule
from .tolerance import Tolerance


@dataclass(frozen=True)
class Settings:
    selector: ParameterSelector
    switch: SwitchRule
    verify: bool
    seed: int
    stride: int | None
    tolerance: Tolerance
    max_extensions: int | None


def _no_indices() -> np.ndarray:
    return np.zeros(0, dtype=int)


@dataclass
class LoopState:
    """All arrays are indices into the training set, except for `labels`."""

    first: int  #: The random parameter to start at.
    #: What each iteration sweeps: the fine set or its pilot in stage 1, then the subsample and those readmitted.
    active: np.ndarray
    #: The pilot, and all that ever failed. Where that is not the whole set, it must pass before the whole is tried.
    pilot: np.ndarray
    stage: int = 1
    subsample: np.ndarray = field(default_factory=_no_indices)
    labels: np.ndarray | None = None
    failed: np.ndarray = field(default_factory=_no_indices)  #: The failures of the last check.
    selection: np.ndarray | None = None  #: What the switch rule had selected in the last iteration.
    #: The largest error of the initial ROM, and at the last look beyond the subsample.
    first_error: float | None = None
    outside_error: float = math.inf
    #: The parameters that validation added, and its batches that failed.
    added: int = 0
    failed_rounds: int = 0
    history: list[Iteration] = field(default_factory=list)

    @classmethod
    def initial(cls, points: ParameterSet, pilot: int | None, seed: int) -> LoopState:
        active = np.sort(points.outside_in(seed)[:pilot])
        return cls(int(np.random.default_rng(seed).choice(active)), active, active)

    def to_data(self) -> dict[str, Any]:
        """A copy as plain data. The arrays are shared: the loop replaces them, but never changes them."""
        data = vars(self) | {"history": np.array([astuple(i) for i in self.history], dtype=float).reshape(-1, 6)}
        return {"screen" if name == "pilot" else name: value for name, value in data.items()}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> LoopState:
        history = [Iteration(int(s), int(n), float(e), int(i), int(v), int(r)) for s, n, e, i, v, r in data["history"]]
        return replace(cls(**{"pilot" if k == "screen" else k: v for k, v in data.items()}), history=history)
