"""The estimator of a ROM that was trained on its transfer function."""

import numpy as np
from pymor.core.base import ImmutableObject
from pymor.models.interface import Model
from pymor.parameters.base import Mu
from pymor.vectorarrays.interface import VectorArray

from ..operators.affine import standard_form
from ..operators.harmonic import harmonic_form
from ..solving import Measure
from ..sweep.frequencies import OverFrequencies, largest
from ..sweep.tasks import Task
from .estimates import EstimateTask


class FrequencyEstimator(ImmutableObject):
    """Holds the online estimator of the ROM's harmonic form, and the frequencies at which the ROM was checked."""

    def __init__(self, at_one_frequency: object, frequencies: np.ndarray | None) -> None:
        self.at_one_frequency, self.frequencies = at_one_frequency, frequencies

    @property
    def is_bound(self) -> bool:
        return getattr(self.at_one_frequency, "is_bound", False)

    def estimate_output_error(self, U: VectorArray, mu: Mu, m: Model) -> np.ndarray:
        raise NotImplementedError("this ROM estimates the error of its transfer function: use evaluate(estimates=True)")

    estimate_error = estimate_output_error


def estimate_task(rom: Model, measure: Measure, frequencies: np.ndarray | None) -> Task:
    """The sweep of `rom`'s estimate: over time, or at its largest over `frequencies`."""
    if frequencies is None:
        return EstimateTask(standard_form(rom), measure)
    return OverFrequencies(EstimateTask(harmonic_form(rom), measure), frequencies, largest)
