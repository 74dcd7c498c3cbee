"""Sweeps of parameters at all frequencies."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from pymor.parameters.base import Mu

from ..operators.harmonic import HarmonicModel, with_frequencies
from ..parameters import ParameterSet
from .outputs import OutputTask, shortened
from .pool import Sweeper
from .selector_rows import column_limit
from .tasks import Task, stack

PAIRS = 2**16  # of parameter and frequency at a time, which bounds the memory


@dataclass(frozen=True, eq=False)
class OverFrequencies(Task):
    """Runs `task` for a harmonic model. `join` makes a row per parameter of its (parameter, frequency, entry) array."""

    task: Task
    frequencies: np.ndarray
    join: Callable[[np.ndarray], np.ndarray]

    def one(self, mu: Mu) -> np.ndarray:
        return self.run(ParameterSet(mu.parameters(), mu.to_numpy()[np.newaxis]))[0]

    def run(self, points: ParameterSet, threads: int | None = None) -> np.ndarray:
        count, parts = len(self.frequencies), []
        for indices in np.array_split(np.arange(len(points)), min(len(points), math.ceil(len(points) * count / PAIRS))):
            rows = self.task.run(with_frequencies(points[indices], self.frequencies), threads)
            parts.append(self.join(rows.reshape(len(indices), count, -1)))
        return stack(parts)


def largest(rows: np.ndarray) -> np.ndarray:
    """A negative estimate must not hide behind a larger one."""
    return np.where(rows.min(axis=1) < 0, rows.min(axis=1), rows.max(axis=1))


def response_rows(
    rom: HarmonicModel, points: ParameterSet, frequencies: np.ndarray, units: np.ndarray | None, sweeper: Sweeper
) -> np.ndarray:
    """The matrix that selectors see: each parameter's transfer function over the frequencies."""
    task = OutputTask(rom, units=units)
    return sweeper.run(OverFrequencies(task, frequencies, partial(_side_by_side, column_limit(points))), points)


def _side_by_side(columns: int, rows: np.ndarray) -> np.ndarray:
    return shortened(rows[:, :, 1:].reshape(len(rows), -1), columns)
