"""The box of parameters, times and frequencies on which a ROM was trained."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..operators.harmonic import FREQUENCY
from ..parameters import ParameterSet, component_names

#: The chance that an end of the distribution from which the training set was drawn lies beyond the margin.
RISK = 1e-3
WIDEST_MARGIN = 0.5  # of the range, however few the points are
EVEN = 0.87  # three standard deviations of a uniform number: a sample with less skew may be uniform
ROUND_OFF = 1e-9  # the least margin, for values that went through a file
_WORDS = {"t": "the end time", FREQUENCY: "the frequency"}


@dataclass(frozen=True, eq=False)
class TrainedRange:
    """Outside it, a ROM and its estimate may be wrong together."""

    #: For each name, a column per component: the lowest and the highest value, and both again with their margins.
    bounds: dict[str, np.ndarray]
    _named: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, points: ParameterSet, end: float | None, frequencies: np.ndarray | None) -> TrainedRange:
        """A parameter that is a function of time has no known range."""
        varying = {name for mu in points.mus or [] for name in mu.time_dependent_values}
        columns = {name: points.values[:, place].real for name, place in points.slices().items() if name not in varying}
        if frequencies is not None:
            columns[FREQUENCY] = frequencies[:, np.newaxis]
        bounds = {name: np.column_stack([_ends(column) for column in values.T]) for name, values in columns.items()}
        if end is not None and frequencies is None:
            ends = sorted([0, end])
            bounds["t"] = np.outer([*ends, *ends], [1]) * [[1], [1], [1 + ROUND_OFF], [1 + ROUND_OFF]]
        return cls(bounds)

    def joined(self, other: TrainedRange | None) -> TrainedRange:
        bounds = dict(self.bounds)
        for name, theirs in other.bounds.items() if other else ():
            both = np.array([bounds.get(name, theirs), theirs])
            bounds[name] = np.where([[True], [False]] * 2, both.min(axis=0), both.max(axis=0))
        return TrainedRange(bounds)

    def warn_outside(self, values: Mapping[str, np.ndarray], estimator: object, once: bool = False) -> None:
        """`values` have a row for each point. With `once`, a component that has been named is not named again."""
        faults = self._faults(values)
        if once:
            faults = {label: fault for label, fault in faults.items() if label not in self._named}
            self._named.update(faults)
        if faults:
            is_bound = getattr(estimator, "is_bound", False)
            risk = "may be wrong, but its error bound holds" if is_bound else "and its error estimate may both be wrong"
            message = f"{'; '.join(faults.values())}. There the ROM {risk}"

            warnings.warn(message, RuntimeWarning, stacklevel=4)

    def _faults(self, values: Mapping[str, np.ndarray]) -> dict[str, str]:
        faults = {}
        for name, (low, high, lowest, highest) in self.bounds.items():
            table = np.atleast_2d(values.get(name, low)).real
            outside = (table < lowest) | (table > highest)
            for i in np.flatnonzero(outside.any(axis=0)):
                label = _WORDS.get(name) or component_names({name: len(low)})[i]
                value, others = table[outside[:, i], i][0], outside[:, i].sum() - 1
                subject = f"{label} = {value:g}" + (f", like {others:,} more," if others else "")
                faults[label] = f"{subject} is outside the trained range [{low[i]:g}, {high[i]:g}]"
        return faults


def _ends(column: np.ndarray) -> np.ndarray:
    """The margin is the gap that a random sample may leave at an end, on any scale on which it looks uniform."""
    low, high = column.min(), column.max()
    if high < 0:
        return -_ends(-column)[[1, 0, 3, 2]]
    share = min(RISK ** (-1 / max(len(column) - 1, 1)) - 1, WIDEST_MARGIN)
    margin = max(share * (high - low), ROUND_OFF * abs(high))
    margins = np.array([[max(low - margin, 0) if low >= 0 else low - margin, high + margin]])
    if 0 < low < high:
        factor = (high / low) ** share
        margins = np.vstack([margins, [low / factor, high * factor]])
        skews = np.array([_skew(column), _skew(np.log(column))])
        margins = margins[skews <= max(skews.min(), EVEN / np.sqrt(len(column)))]
    return np.array([low, high, margins[:, 0].min(), margins[:, 1].max()])


def _skew(column: np.ndarray) -> float:
    """How far the mean is from the middle, as a share of the range."""
    return abs((column.mean() - column.min()) / np.ptp(column) - 0.5)
