"""The tolerance that a user asks for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._tools.checks import check_number, unknown_name
from ..solving import Measure

#: One number, or one for each output.
Level: TypeAlias = float | Sequence[float] | np.ndarray | None
NONE_KNOWN = 1e-100  # as a unit, so that any error fails


@dataclass(frozen=True, eq=False)
class Tolerance:
    """`atol` and `rtol`; both are arrays if either was given per output. What was not given is 0."""

    atol: np.ndarray
    rtol: np.ndarray
    over_time: str

    @classmethod
    def of(cls, atol: Level, rtol: Level, over_time: str, outputs: int) -> Tolerance:
        """Check the arguments of a run, for a model with so many `outputs`."""
        if over_time not in ("mean", "max"):
            raise unknown_name("over_time", over_time, ("mean", "max"))
        levels = np.broadcast_arrays(_checked("atol", atol, outputs), _checked("rtol", rtol, outputs))
        given = np.maximum(*levels) > 0
        if given.ndim and not given.all():
            raise ValueError(f"output {np.argmin(given)} has the tolerance 0; give it an atol or an rtol")
        return cls(levels[0], levels[1], over_time)

    @property
    def per_output(self) -> bool:
        return self.atol.ndim > 0

    def absolute(self, size: float | np.ndarray) -> np.ndarray:
        """The looser of both, for outputs of this size.

        Where that is 0 for one output, because it was zero in every snapshot, the tightest of the others stands in.
        """
        level = np.maximum(self.atol, self.rtol * np.nan_to_num(size, posinf=0))
        if not self.per_output or level.all():
            return level
        return np.where(level > 0, level, level[level > 0].min() if level.any() else NONE_KNOWN)

    def for_output(self, over_time: str, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The tolerance for an output that is given as in pyMOR, and that output's size; or those of each."""
        measure = Measure(True, over_time)
        size = measure.in_time(np.abs(change).T) if self.per_output else np.array(measure(change))
        return self.absolute(size), size


def _checked(name: str, level: Level, outputs: int) -> np.ndarray:
    if isinstance(level, str) or not np.iterable(level):
        return np.array(0.0 if level is None else check_number(name, level))
    values = np.array([check_number(f"each entry of {name}", entry) for entry in level])
    if len(values) != outputs or not outputs:
        raise ValueError(f"{name} has {len(values)} entries, but the model has {outputs} outputs")
    return values
