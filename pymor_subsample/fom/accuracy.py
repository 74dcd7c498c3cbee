"""How accurate the states of a FOM solve must be, for the tolerance of a run."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pymor.models.interface import Model
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ..operators.matrices import scaled_entries
from ..solving import output_change
from ..vectorarrays.conversion import NumpyConversion
from ..vectorarrays.orthogonal import ACCURACY, random_vectors
from .krylov import has_krylov_trajectories

KRYLOV_SHARE = 1e-3  # of the tolerance: the accuracy to ask of a trajectory from a Krylov space
COARSEST = 1e-6  # whatever the tolerance is, so that a tighter run can often keep the trajectories
MARGIN = 30  # the tolerance must stay so far above what the error of a trajectory can do to the output
PROBES = 8  # random vectors, which give the norm of an output to about a quarter
KEPT = 100  # an earlier run's trajectory may be so much coarser than a new one would be
TINY = 1e-150  # stands for a size of zero


class Goal(NamedTuple):
    """What a run is for."""

    #: From an output, as in pyMOR, to its tolerance and its size; with a tolerance per output, to those of each.
    tolerance_of: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    loosest: float  #: Trajectories are computed as for a relative tolerance of at most this.
    sharper: float = 1.0  #: Solutions from a shared space are computed as for a tolerance so many times smaller.


class KrylovAccuracy:
    """Follows the solutions of one run. An output may be tiny beside the state, whose error then swamps it.

    Attributes
    ----------
    share
        The tolerance, relative to the largest output so far.
    limit
        The relative error of states that would move the output by the tolerance.
    """

    def __init__(self, model: Model, product: Operator | None, sizes: np.ndarray | None, goal: Goal) -> None:
        """`product` is the norm of state errors, and `sizes` are those of the unknowns' fields."""
        self.model, self.product, self.sizes, self.goal = model, product, sizes, goal
        self.conversion = NumpyConversion(model.solution_space)
        self.share = self.limit = 0.0
        self._tolerance = self._size = self._reach = np.zeros(())

    def note(self, mu: Mu, output: np.ndarray, vectors: VectorArray, weights: np.ndarray | None = None) -> None:
        """Take in a solution. `vectors`, in the inner space of the conversion, are its states or combine to them."""
        if self.model.dim_output:
            change = output_change(self.model, output, mu)
        else:
            states = self.conversion.unpack(vectors if weights is None else vectors.lincomb(weights))
            change = states.norm(self.product)[np.newaxis]
        tolerance, size = self.goal.tolerance_of(change)
        self._tolerance = np.maximum(self._tolerance, tolerance)
        self._size = np.maximum(self._size, size)
        self._reach = np.maximum(self._reach, self._size)
        if self.model.dim_output and has_krylov_trajectories(self.model):
            largest = self.conversion.unpack(_largest(vectors, weights))

            scaled = largest if self.sizes is None else scaled_entries(1 / self.sizes, largest.space).apply(largest)
            gains = self._gains(mu) * scaled.norm()[0]
            self._reach = np.maximum(self._reach, gains if size.ndim else np.linalg.norm(gains))
        self.share = float(np.min(self._tolerance / np.maximum(self._size, TINY)))
        self.limit = float(np.min(self._tolerance / np.maximum(self._reach, TINY)))

    @property
    def accuracy(self) -> float:
        """What to ask of the next trajectory. It leaves room for one that is three times as large."""
        return min(KRYLOV_SHARE * min(self.share, self.goal.loosest), self.limit / (3 * MARGIN), COARSEST)

    @property
    def for_outputs(self) -> tuple[np.ndarray, float]:
        """The error that the outputs of a stationary solution may have, and that as a share of their size."""
        part = 1 / (3 * MARGIN * self.goal.sharper)
        return part * self._tolerance * min(self.goal.loosest / (self.share or 1), 1), part * self.share

    def rejects(self, accuracy: float, is_old: bool = False) -> bool:
        """Whether a trajectory of this accuracy, from this run or an earlier one, must be computed anew."""
        fresh = self.accuracy if has_krylov_trajectories(self.model) else self.for_outputs[1]
        is_coarse = MARGIN * accuracy > self.limit or (is_old and accuracy > KEPT * fresh)
        return accuracy > ACCURACY and is_coarse

    def _gains(self, mu: Mu) -> np.ndarray:
        """The norm of each output functional."""
        if not len(self._probes):
            return np.full(self.model.dim_output, np.inf)
        images = self.model.output_functional.apply(self._probes, mu=mu).to_numpy()
        return np.linalg.norm(images, axis=1) / np.sqrt(PROBES)

    @cached_property
    def _probes(self) -> VectorArray:
        probes = self.conversion.unpack(random_vectors(self.conversion.inner, PROBES))
        return probes if self.sizes is None else scaled_entries(self.sizes, probes.space).apply(probes)


def _largest(vectors: VectorArray, weights: np.ndarray | None) -> VectorArray:
    """The longest state, if `vectors` that combine are about orthogonal."""
    if weights is None:
        return vectors[int(np.argmax(vectors.norm()))]
    return vectors.lincomb(weights[:, np.argmax(np.linalg.norm(vectors.norm() * weights.T, axis=1))])
