"""A model together with the task to be done on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymor.models.interface import Model

from ...parameters import Input
from ...sampling import Sampler


@dataclass(frozen=True, eq=False)
class Benchmark:
    """What `pymor-subsample run` needs to know of a problem.

    Attributes
    ----------
    fom
        The full-order model.
    sampler
        The parameter domain.
    training_set, test_set
        The usual parameters. Without a test set, random points of the domain are taken.
    atol, rtol
        The usual tolerance, as in `SubsampledGreedy.run`; so is `over_time`.
    input
        The model's input, if it has one.
    frequencies
        For a task in the frequency domain.
    dofs
        The node and the direction of each unknown, as rows, where the matrix files have named them.
    max_basis_size
        As in `SubsampledGreedy.run`.

    """

    fom: Model
    sampler: Sampler
    training_set: Any = None
    test_set: Any = None
    atol: float | Sequence[float] | None = None
    rtol: float | Sequence[float] | None = None
    input: Input = None
    over_time: str = "mean"
    frequencies: Sequence[float] | np.ndarray | None = None
    dofs: np.ndarray | None = None
    max_basis_size: int | None = None
