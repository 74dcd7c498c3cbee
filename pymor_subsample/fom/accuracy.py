"""How accurate the states of a FOM solve must be, for the tolerance of a run."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np
from pymor.models.interface import Model
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ..operators.matrices import scaled_entries
from ..vectorarrays.conversion import Mirror
from ..vectorarrays.orthogonal import random_vectors

#: From an output, as in pyMOR, to its tolerance and its size; with a tolerance per output, to those of each.
ToleranceOf: TypeAlias = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
KRYLOV_SHARE = 1e-3  # of the tolerance: the accuracy to ask of a trajectory from a Krylov space
COARSEST = 1e-6  # whatever the tolerance is, so that a tighter run can often keep the trajectories
MARGIN = 30  # the tolerance must stay so far above what the error of a trajectory can do to the output
PROBES = 8  # random vectors, which give the norm of an output to about a quarter
TINY = 1e-150


class Demand:
    """Follows the solutions of one run. An output may be tiny beside the state, whose error then swamps it.

    Attributes
    ----------
    share
        The tolerance, relative to the largest output so far.
    limit
        The relative error of states that would move the output by the tolerance.
    """

    def __init__(self, model: Model, sizes: np.ndarray | None, tolerance_of: ToleranceOf, loosest: float) -> None:
        """`sizes` are those of the unknowns' fields. The run counts as one of a relative tolerance up to `loosest`."""
        self.model, self.sizes, self.tolerance_of, self.loosest = model, sizes, tolerance_of, loosest
        self.share = self.limit = 0.0
        self._tolerance = self._size = self._reach = np.zeros(())

    def note(self, change: np.ndarray, mu: Mu, largest: VectorArray | None) -> None:
        """Take in a solution's output, less that of the zero state; and its largest state, if that is approximated."""
        tolerance, size = self.tolerance_of(change)
        self._tolerance, self._size = np.maximum(self._tolerance, tolerance), np.maximum(self._size, size)
        self._reach = np.maximum(self._reach, self._size)
        if largest is not None and self.model.dim_output:
            scaled = largest if self.sizes is None else scaled_entries(1 / self.sizes, largest.space).apply(largest)
            gains = self._gains(mu) * scaled.norm()[0]
            self._reach = np.maximum(self._reach, gains if size.ndim else np.linalg.norm(gains))
        self.share = float(np.min(self._tolerance / np.maximum(self._size, TINY)))
        self.limit = float(np.min(self._tolerance / np.maximum(self._reach, TINY)))

    @property
    def accuracy(self) -> float:
        """What to ask of the next trajectory. It leaves room for one that is three times as large."""
        return min(KRYLOV_SHARE * min(self.share, self.loosest), self.limit / (3 * MARGIN), COARSEST)

    def is_met_by(self, accuracy: float) -> bool:
        return MARGIN * accuracy <= self.limit

    def _gains(self, mu: Mu) -> np.ndarray:
        """The norm of each output functional."""
        if not len(self._probes):
            return np.full(self.model.dim_output, np.inf)
        images = self.model.output_functional.apply(self._probes, mu=mu).to_numpy()
        return np.linalg.norm(images, axis=1) / np.sqrt(PROBES)

    @cached_property
    def _probes(self) -> VectorArray:
        mirror = Mirror(self.model.solution_space)
        probes = mirror.unpack(random_vectors(mirror.inner, PROBES))
        return probes if self.sizes is None else scaled_entries(self.sizes, probes.space).apply(probes)
